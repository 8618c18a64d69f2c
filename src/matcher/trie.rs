//! Compiles rules to a trie.
//!
//! A pattern is a path: an opcode set, the tests that its operands complete, the next opcode set
//! with its gap, and so on. Paths share their common beginnings, and tests of one field against
//! different constants become a look-up. Each node knows where a depth-first walk goes on when it
//! fails, so that the walk needs no stack.

use hashbrown::{DefaultHashBuilder, HashMap};
use indexmap::IndexSet;

use super::alphabet::{Alphabet, Openings};
use super::cases::Cases;
use super::check::{Check, Difference, Same, Test};
use super::members::matches_at_start;
use super::{Options, Slot};
use crate::isa::{Opcode, OpcodeSet};
use crate::spec::expr::Expr;
use crate::spec::limits::MAX_STEPS;
use crate::spec::{Gap, Pattern, Rule};

/// With fewer cases, testing each is quicker than looking one up. A batch has 16 bits to number them.
const SWITCH_CASES: std::ops::Range<usize> = 3..1 << 16;
/// Bounds the builder's recursion; a path that divides more often shares no more.
const MAX_DIVISIONS: usize = 64;

/// The most branches on one path: its divisions, and then only its steps, each with its tests.
pub(super) const MAX_DEPTH: usize = 2 * (MAX_DIVISIONS + MAX_STEPS + 2);

/// An index into [`Trie::nodes`].
pub(super) type NodeId = u32;
/// The node that ends a walk.
pub(super) const STOP: NodeId = 0;
/// Ranks order the rules for selection, and lower is better.
pub(super) const NO_RANK: u32 = u32::MAX;

pub(super) struct Node {
    pub(super) action: Action,
    /// Where to go on failure, or when everything below is done.
    pub(super) otherwise: NodeId,
}

pub(super) enum Action {
    Stop,
    Same(Same, NodeId),
    Check(Check, NodeId),
    AnyOf(Box<[Check]>, NodeId),
    General(Box<Expr>, NodeId),
    /// Goes to the case whose key is the value of the difference.
    Switch(Difference, Box<Cases>),
    /// Binds the instruction that directly follows.
    Next(Step),
    /// Binds the first instruction after a gap. Everything below goes on to the given `Resume`.
    Skip(Step, Gap, NodeId),
    /// Binds the next instruction that the gap allows.
    Resume(Step, Gap),
    /// An index into [`Trie::accepts`].
    Accept(u32),
}

#[derive(Clone, Copy, Default)]
pub(super) struct Step {
    /// The number of the step being bound.
    pub(super) index: u8,
    /// The best rank of any rule below.
    pub(super) rank: u32,
    /// A row of [`Trie::targets`], indexed by letter. A non-zero entry plus `base` is a node.
    row: u32,
    base: Option<u32>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Accept {
    pub(super) rank: u32,
    pub(super) rule: u32,
    pub(super) pattern: u32,
    pub(super) members: u8,
    pub(super) refuses_hazards: bool,
    pub(super) yields: bool,
    /// Whether the rest of the walk can find nothing better.
    pub(super) is_final: bool,
    /// Whether the first gaps that lead here are sure to be the rule's best match.
    pub(super) first_is_best: bool,
}

pub(super) struct Trie {
    pub(super) alphabet: Alphabet,
    pub(super) openings: Openings,
    /// One for each pattern, best first.
    pub(super) accepts: Vec<Accept>,
    pub(super) nodes: Vec<Node>,
    targets: Vec<u32>,
    /// By rule, the patterns that it gives way to.
    rivals: HashMap<u32, Vec<Pattern>>,
    pub(super) root: NodeId,
    /// The most instructions that a walk looks at.
    pub(super) span: usize,
}

impl Step {
    pub(super) fn only_child(&self) -> Option<NodeId> {
        self.base.map(|base| base + 1)
    }
}

impl Trie {
    pub(super) fn new(rules: &[Rule], options: Options) -> Trie {
        let mut links = Links::default();
        let (paths, accepts): (Vec<_>, Vec<_>) = links.paths(rules, options).into_iter().unzip();
        let alphabet = Alphabet::new(links.sets.iter().copied());
        let cursors = (0..).zip(&paths).map(|(index, rest)| Cursor {
            rest,
            accept: index,
            rank: accepts[index as usize].rank,
            bound: 0,
        });
        let mut cursors: Vec<Cursor<'_>> = cursors.collect();
        cursors.sort_by_key(|cursor| cursor.rest);
        let mut builder = Builder::new(rules, &links, &alphabet, accepts);
        let mut openings = Openings::default();
        for path in &paths {
            let mut steps = path.iter().filter_map(|link| {
                if let Link::Step(gap, set) = link {
                    Some((gap, &builder.set_letters[*set as usize][..]))
                } else {
                    None
                }
            });
            let (first, second) = (
                steps.next().map_or(&[][..], |step| step.1),
                steps.next().filter(|(gap, _)| gap.max == 0),
            );
            openings.allow(first, second.map(|step| step.1));
        }
        let root = builder.subtree(&mut cursors, STOP, 0);
        let Builder { nodes, targets, accepts, .. } = builder;
        let longest = |patterns: &[Pattern]| patterns.iter().map(Pattern::span).max().unwrap_or(1);
        let span = rules
            .iter()
            .map(|rule| longest(&rule.patterns) + longest(&rule.yields_to) - 1)
            .max()
            .unwrap_or(1);
        let rivals = (0..)
            .zip(rules)
            .filter(|(_, rule)| !rule.yields_to.is_empty())
            .map(|(index, rule)| (index, rule.yields_to.clone()));
        Trie { alphabet, openings, accepts, nodes, targets, rivals: rivals.collect(), root, span }
    }

    /// False if the first two opcodes of `window` rule out every match.
    #[inline(always)]
    pub(super) fn may_start(&self, window: &[Slot]) -> bool {
        let letter = |at: usize| {
            window.get(at).map_or(0, |slot| self.alphabet.letter(slot.instruction().row()) as u16)
        };
        self.openings.contains(Openings::index(letter(0), letter(1)))
    }

    /// Whether a pattern that the rule yields to starts at the first of `window`.
    #[cold]
    pub(super) fn gives_way(&self, accept: &Accept, window: &[Slot]) -> bool {
        self.rivals[&accept.rule].iter().any(|pattern| matches_at_start(pattern, window))
    }

    /// By letter: 0 where `step` leads nowhere, and else the node, unless it has only one child.
    pub(super) fn targets(&self, step: &Step) -> &[u32] {
        &self.targets[step.row as usize..][..self.alphabet.len()]
    }

    #[inline(always)]
    pub(super) fn target(&self, step: &Step, opcode: Opcode) -> Option<NodeId> {
        let entry = self.targets[step.row as usize + self.alphabet.letter(opcode)];
        (entry != 0).then_some(entry + step.base.unwrap_or(0))
    }
}

/// One element of a path, by the number that [`Links`] gave to it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Link {
    Step(Gap, u32),
    Test(u32),
}

/// Numbers the distinct opcode sets and tests.
#[derive(Default)]
struct Links<'r> {
    sets: IndexSet<&'r OpcodeSet, DefaultHashBuilder>,
    tests: IndexSet<Test<'r>, DefaultHashBuilder>,
}

impl<'r> Links<'r> {
    /// Every pattern's path, in order of rank.
    fn paths(&mut self, rules: &'r [Rule], options: Options) -> Vec<(Vec<Link>, Accept)> {
        let mut order: Vec<usize> = (0..rules.len()).collect();
        order.sort_by_key(|&rule| std::cmp::Reverse(rules[rule].instruction_count()));
        let mut paths = Vec::new();
        for (rank, rule) in (0..).zip(order) {
            for (index, pattern) in (0..).zip(&rules[rule].patterns) {
                let (members, refuses_hazards) =
                    (pattern.steps.len() as u8, options.safe || rules[rule].safe);
                let yields = !rules[rule].yields_to.is_empty();
                paths.push((
                    self.path(pattern),
                    Accept {
                        rank,
                        rule: rule as u32,
                        pattern: index,
                        members,
                        refuses_hazards,
                        is_final: false,
                        yields,
                        first_is_best: !yields
                            && (!pattern.has_gaps()
                                || (rules[rule].patterns.len() == 1 && !refuses_hazards)),
                    },
                ));
            }
        }
        paths
    }

    fn path(&mut self, pattern: &'r Pattern) -> Vec<Link> {
        let numbered = pattern.conditions.iter().map(|condition| {
            let test = Test::new(&condition.expr);
            (condition.expr.last_step(), test.order(), self.tests.insert_full(test).0 as u32)
        });
        let mut tests: Vec<_> = numbered.collect();
        tests.sort_unstable();
        tests.dedup();
        let mut path = Vec::with_capacity(tests.len() + pattern.steps.len());
        for (index, step) in pattern.steps.iter().enumerate() {
            path.push(Link::Step(step.gap, self.sets.insert_full(&step.opcodes).0 as u32));
            path.extend(tests.iter().filter(|test| test.0 == index).map(|test| Link::Test(test.2)));
        }
        path
    }
}

/// What is left of a path. The builder keeps these sorted, so that equal beginnings are neighbours.
#[derive(Clone, Copy)]
struct Cursor<'p> {
    rest: &'p [Link],
    accept: u32,
    rank: u32,
    /// How many steps lie behind.
    bound: u8,
}

fn advance(cursors: &mut [Cursor<'_>]) {
    for cursor in cursors {
        cursor.bound += u8::from(matches!(cursor.rest[0], Link::Step(..)));
        cursor.rest = &cursor.rest[1..];
    }
}

fn best_rank(cursors: &[Cursor<'_>]) -> u32 {
    cursors.iter().map(|cursor| cursor.rank).min().unwrap_or(NO_RANK)
}

/// Builds from the leaves up, so that every node's successors exist before it does.
struct Builder<'b> {
    rules: &'b [Rule],
    links: &'b Links<'b>,
    letter_count: usize,
    set_letters: Vec<Vec<usize>>,
    accepts: Vec<Accept>,
    nodes: Vec<Node>,
    /// For each node, the best rank that a walk can still reach from it.
    reachable: Vec<u32>,
    targets: Vec<u32>,
    /// The row of ones and zeros of each set that has been the only one of a step.
    membership_rows: HashMap<usize, u32>,
}

impl<'b> Builder<'b> {
    fn new(
        rules: &'b [Rule],
        links: &'b Links<'b>,
        alphabet: &Alphabet,
        accepts: Vec<Accept>,
    ) -> Builder<'b> {
        Builder {
            rules,
            links,
            accepts,
            letter_count: alphabet.len(),
            set_letters: links.sets.iter().map(|set| alphabet.letters_of(set)).collect(),
            nodes: vec![Node { action: Action::Stop, otherwise: STOP }],
            reachable: vec![NO_RANK],
            targets: Vec::new(),
            membership_rows: HashMap::new(),
        }
    }

    fn add(&mut self, action: Action, rank: u32, otherwise: NodeId) -> NodeId {
        self.reachable.push(rank.min(self.reachable[otherwise as usize]));
        self.nodes.push(Node { action, otherwise });
        self.nodes.len() as NodeId - 1
    }

    /// The nodes that try all of `cursors` and then go on to `then`.
    fn subtree(&mut self, cursors: &mut [Cursor<'_>], then: NodeId, divisions: usize) -> NodeId {
        if divisions > MAX_DIVISIONS && cursors.len() > 1 {
            return cursors
                .chunks_mut(1)
                .rev()
                .fold(then, |then, single| self.subtree(single, then, divisions));
        }
        let mut shared = Vec::new();
        while let Some(&link @ Link::Test(test)) =
            cursors.first().and_then(|first| first.rest.first())
            && cursors[cursors.len() - 1].rest.first() == Some(&link)
        {
            shared.push(&self.links.tests[test as usize]);
            advance(cursors);
        }
        let rank = best_rank(cursors);
        let (ended, going_on) =
            cursors.split_at_mut(cursors.partition_point(|cursor| cursor.rest.is_empty()));
        let (steps, tests) = going_on.split_at_mut(
            going_on.partition_point(|cursor| matches!(cursor.rest[0], Link::Step(..))),
        );
        // Longer rules win, so the walk tries them first and can often stop there.
        let mut entry =
            ended.iter().rev().fold(then, |then, cursor| self.accept(cursor.accept, then));
        entry = self.branch_on_tests(tests, entry, divisions + 1);
        for same_gap in steps.chunk_by_mut(|a, b| a.gap() == b.gap()).rev() {
            entry = self.branch_on_opcodes(same_gap, entry, divisions + 1);
        }
        shared.iter().rev().fold(entry, |passed, test| self.test(test, rank, passed, then))
    }

    fn accept(&mut self, index: u32, then: NodeId) -> NodeId {
        let accept = &mut self.accepts[index as usize];
        // One pattern meets its own gaps shortest first, but another of the same rule may not have.
        let (rank, has_one_pattern) =
            (accept.rank, self.rules[accept.rule as usize].patterns.len() == 1);
        accept.is_final = rank + u32::from(!has_one_pattern) <= self.reachable[then as usize];
        self.add(Action::Accept(index), rank, then)
    }

    fn test(&mut self, test: &Test<'_>, rank: u32, passed: NodeId, failed: NodeId) -> NodeId {
        let action = match test {
            Test::Bound(bound) if let Some(same) = Same::new(bound) => Action::Same(same, passed),
            Test::Bound(bound) => {
                Check::new(bound).map_or(Action::Stop, |check| Action::Check(check, passed))
            }
            Test::AnyOf(bounds) => {
                Action::AnyOf(bounds.iter().filter_map(Check::new).collect(), passed)
            }
            Test::General(expr) => Action::General(Box::new((*expr).clone()), passed),
        };
        self.add(action, rank, failed)
    }

    fn branch_on_tests(
        &mut self,
        cursors: &mut [Cursor<'_>],
        mut then: NodeId,
        divisions: usize,
    ) -> NodeId {
        let links = self.links;
        let exact = |same_test: &[Cursor<'_>]| match same_test[0].rest[0] {
            Link::Test(test) if let Test::Bound(bound) = &links.tests[test as usize] => {
                Some(bound).filter(|bound| bound.low == bound.high && !bound.outside)
            }
            _ => None,
        };
        let key =
            |same_test: &[Cursor<'_>]| exact(same_test).map(|bound| (&bound.plus, &bound.minus));
        let mut by_test: Vec<&mut [Cursor<'_>]> =
            cursors.chunk_by_mut(|a, b| a.rest[0] == b.rest[0]).collect();
        by_test.sort_by_key(|same_test| key(same_test));
        for same_key in by_test.chunk_by_mut(|a, b| key(a) == key(b)).rev() {
            let Some(check) = exact(same_key[0])
                .and_then(Check::new)
                .filter(|_| SWITCH_CASES.contains(&same_key.len()))
            else {
                then = same_key
                    .iter_mut()
                    .rev()
                    .fold(then, |then, same_test| self.subtree(same_test, then, divisions));
                continue;
            };
            let rank =
                same_key.iter().map(|same_test| best_rank(same_test)).min().unwrap_or(NO_RANK);
            let case = |same_test: &mut &mut [Cursor<'_>]| {
                let value = Check::new(exact(same_test)?)?.range.first;
                advance(same_test);
                Some((value, self.subtree(same_test, then, divisions)))
            };
            let cases: Vec<_> = same_key.iter_mut().filter_map(case).collect();

            then =
                self.add(Action::Switch(check.difference, Box::new(Cases::new(cases))), rank, then);
        }
        then
    }

    /// Branches on the next instruction. Sets that share an opcode take a look-up each.
    fn branch_on_opcodes(
        &mut self,
        cursors: &mut [Cursor<'_>],
        mut then: NodeId,
        divisions: usize,
    ) -> NodeId {
        let (gap, index) = (cursors[0].gap(), cursors[0].bound);
        let mut layers: Vec<Vec<(usize, &mut [Cursor<'_>])>> = Vec::new();
        let mut layers_used = vec![0; self.letter_count];
        for same_set in cursors.chunk_by_mut(|a, b| a.rest[0] == b.rest[0]) {
            let Link::Step(_, set) = same_set[0].rest[0] else { continue };
            let letters = &self.set_letters[set as usize];
            let layer = letters.iter().map(|&letter| layers_used[letter]).max().unwrap_or(0);
            letters.iter().for_each(|&letter| layers_used[letter] = layer + 1);
            layers.resize_with(layers.len().max(layer + 1), Vec::new);
            layers[layer].push((set as usize, same_set));
        }
        for layer in layers.into_iter().rev() {
            let rank =
                layer.iter().map(|(_, same_set)| best_rank(same_set)).min().unwrap_or(NO_RANK);
            let resume = (gap.max != 0).then(|| self.add(Action::Stop, rank, then));
            let child = |(set, same_set): (usize, &mut [Cursor<'_>])| {
                advance(same_set);
                (set, self.subtree(same_set, resume.unwrap_or(then), divisions))
            };
            let children: Vec<_> = layer.into_iter().map(child).collect();
            let step = Step { index, rank, ..self.dispatch(&children) };
            if let Some(resume) = resume {
                self.nodes[resume as usize].action = Action::Resume(step, gap);
            }
            then = self.add(
                resume.map_or(Action::Next(step), |resume| Action::Skip(step, gap, resume)),
                rank,
                then,
            );
        }
        then
    }

    fn dispatch(&mut self, children: &[(usize, NodeId)]) -> Step {
        let mut new_row = |entries: &[(usize, u32)]| {
            let row = self.targets.len();
            self.targets.resize(row + self.letter_count, 0);
            for &(set, entry) in entries {
                self.set_letters[set].iter().for_each(|letter| self.targets[row + letter] = entry);
            }
            row as u32
        };
        match *children {
            [(set, child)] => Step {
                row: *self.membership_rows.entry(set).or_insert_with(|| new_row(&[(set, 1)])),
                base: Some(child - 1),
                ..Step::default()
            },
            _ => Step { row: new_row(children), ..Step::default() },
        }
    }
}

impl Cursor<'_> {
    fn gap(&self) -> Gap {
        if let Some(&Link::Step(gap, _)) = self.rest.first() { gap } else { Gap::default() }
    }
}
