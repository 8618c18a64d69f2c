//! Compiles rules to a trie.
//!
//! A pattern is a path: an opcode set, the tests that its operands complete, the next opcode set
//! with its gap, and so on. Paths share their common beginnings. Tests that do not divide paths
//! are kept in one node, and tests of one field against different constants become a look-up.

use std::ops::Range;

use hashbrown::HashMap;

use super::Options;
use super::check::{Check, Difference, Test};
use crate::isa::{Opcode, OpcodeSet};
use crate::spec::expr::Expr;
use crate::spec::{Gap, Pattern, Rule};

/// Below this many cases, testing each is quicker than looking one up.
const MIN_SWITCH_CASES: usize = 3;
/// Bounds the depth of the trie; a path's further tests are not shared with others.
const MAX_SHARED_LINKS: usize = 256;

/// An index into [`Trie::nodes`]. Zero is no node.
pub(super) type NodeId = u32;

#[derive(Clone, Copy, Default)]
pub(super) struct Slice {
    start: u32,
    end: u32,
}

impl Slice {
    fn from(start: usize, end: usize) -> Slice {
        Slice { start: start as u32, end: end as u32 }
    }

    #[inline(always)]
    pub(super) fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Node {
    /// The best rank of any rule at or below this node. Lower is better.
    pub(super) best_rank: u32,
    pub(super) checks: Slice,
    pub(super) general: Slice,
    /// In order of rank.
    pub(super) accepts: Slice,
    pub(super) forks: Slice,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Accept {
    pub(super) rank: u32,
    pub(super) rule: u32,
    pub(super) pattern: u32,
    pub(super) refuses_hazards: bool,
}

pub(super) enum Fork {
    /// More tests on the instructions bound so far.
    Always(NodeId),
    /// The child, among `cases`, whose key is the value of a difference.
    Switch { key: Difference, cases: Slice },
    /// A further instruction.
    Step { gap: Gap, dispatch: Dispatch },
}

/// A row of [`Trie::targets`], indexed by class. A non-zero entry plus `base` is a node.
#[derive(Clone, Copy, Default)]
pub(super) struct Dispatch {
    row: u32,
    base: u32,
}

#[derive(Default)]
pub(super) struct Trie {
    /// Numbers the opcodes that rules mention from 1, to keep the rows short.
    classes: Vec<u16>,
    class_count: usize,
    /// For each two classes, whether a match can start with the one and then the other.
    pairs: Vec<bool>,
    targets: Vec<u32>,
    pub(super) root: Dispatch,
    pub(super) nodes: Vec<Node>,
    pub(super) checks: Vec<Check>,
    pub(super) general: Vec<Expr>,
    pub(super) accepts: Vec<Accept>,
    pub(super) forks: Vec<Fork>,
    pub(super) cases: Vec<(i64, NodeId)>,
    /// The most instructions that a match covers.
    pub(super) span: usize,
}

impl Trie {
    pub(super) fn new(rules: &[Rule], options: Options) -> Trie {
        let mut order: Vec<usize> = (0..rules.len()).collect();
        order.sort_by_key(|&rule| std::cmp::Reverse(rules[rule].instruction_count()));
        let mut links = Links::default();
        let mut paths = Vec::new();
        for (rank, rule) in (0..).zip(order) {
            for (index, pattern) in (0..).zip(&rules[rule].patterns) {
                let refuses_hazards = options.safe || rules[rule].safe;
                let accept = Accept { rank, rule: rule as u32, pattern: index, refuses_hazards };
                paths.push((links.path(pattern), accept));
            }
        }
        let mut builder = Builder::new(&links);
        let mut cursors: Vec<Cursor<'_>> =
            paths.iter().map(|(rest, accept)| Cursor { rest, accept: *accept }).collect();
        cursors.sort_by_key(|cursor| cursor.rest);
        builder.trie.root = builder.dispatch(&cursors, 0);
        let mut trie = builder.trie;
        trie.span = 1;
        for pattern in rules.iter().flat_map(|rule| &rule.patterns) {
            trie.span = trie.span.max(pattern.span());
            trie.allow_pairs(pattern);
        }
        trie
    }

    fn allow_pairs(&mut self, pattern: &Pattern) {
        for first in pattern.steps[0].opcodes.iter() {
            let row = self.class(first) * self.class_count;
            match pattern.steps.get(1).filter(|second| second.gap.max == 0) {
                Some(second) => {
                    for opcode in second.opcodes.iter() {
                        let class = self.class(opcode);
                        self.pairs[row + class] = true;
                    }
                }
                None => self.pairs[row..row + self.class_count].fill(true),
            }
        }
    }

    #[inline(always)]
    pub(super) fn class(&self, opcode: Opcode) -> usize {
        self.classes.get(opcode.index()).map_or(0, |&class| class.into())
    }

    #[inline(always)]
    pub(super) fn may_start(&self, first_class: usize, next_class: usize) -> bool {
        self.pairs[first_class * self.class_count + next_class]
    }

    #[inline(always)]
    pub(super) fn target(&self, dispatch: Dispatch, opcode: Opcode) -> Option<NodeId> {
        let entry = self.targets[dispatch.row as usize + self.class(opcode)];
        (entry != 0).then_some(entry + dispatch.base)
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
    sets: Vec<&'r OpcodeSet>,
    set_numbers: HashMap<&'r OpcodeSet, u32>,
    tests: Vec<Test<'r>>,
    test_numbers: HashMap<Test<'r>, u32>,
}

impl<'r> Links<'r> {
    fn path(&mut self, pattern: &'r Pattern) -> Vec<Link> {
        let mut tests: Vec<(usize, Test<'r>)> = pattern
            .conditions
            .iter()
            .map(|condition| (condition.expr.last_step(), Test::new(&condition.expr)))
            .collect();
        tests.sort_unstable();
        tests.dedup();
        let mut path = Vec::with_capacity(tests.len() + pattern.steps.len());
        let mut tests = tests.into_iter().peekable();
        for (index, step) in pattern.steps.iter().enumerate() {
            let set = *self.set_numbers.entry(&step.opcodes).or_insert_with(|| {
                self.sets.push(&step.opcodes);
                self.sets.len() as u32 - 1
            });
            path.push(Link::Step(step.gap, set));
            while let Some((_, test)) = tests.next_if(|(last_step, _)| *last_step == index) {
                path.push(Link::Test(*self.test_numbers.entry(test).or_insert_with_key(|test| {
                    self.tests.push(test.clone());
                    self.tests.len() as u32 - 1
                })));
            }
        }
        path
    }
}

/// What is left of a path. The builder keeps these sorted, so that equal beginnings are neighbours.
#[derive(Clone, Copy)]
struct Cursor<'p> {
    rest: &'p [Link],
    accept: Accept,
}

fn advanced<'p>(cursors: &[Cursor<'p>]) -> Vec<Cursor<'p>> {
    cursors.iter().map(|cursor| Cursor { rest: &cursor.rest[1..], ..*cursor }).collect()
}

struct Builder<'l> {
    trie: Trie,
    links: &'l Links<'l>,
    /// The row of ones and zeros of each set that has been the only one of a step.
    membership_rows: HashMap<u32, u32>,
}

impl<'l> Builder<'l> {
    fn new(links: &'l Links<'l>) -> Builder<'l> {
        let mut trie = Trie { class_count: 1, nodes: vec![Node::default()], ..Trie::default() };
        for opcode in links.sets.iter().flat_map(|set| set.iter()) {
            trie.classes.resize(trie.classes.len().max(opcode.index() + 1), 0);
            if trie.classes[opcode.index()] == 0 {
                trie.classes[opcode.index()] = trie.class_count as u16;
                trie.class_count += 1;
            }
        }
        // Covering the whole table keeps the bounds test in `class` predictable.
        trie.classes.resize(trie.classes.len().max(Opcode::all().count() + 1), 0);
        trie.pairs = vec![false; trie.class_count * trie.class_count];
        Builder { trie, links, membership_rows: HashMap::new() }
    }

    fn node(&mut self, mut cursors: Vec<Cursor<'_>>, depth: usize) -> NodeId {
        let (checks, general) = (self.trie.checks.len(), self.trie.general.len());
        while let Some(&link @ Link::Test(test)) = cursors[0].rest.first()
            && cursors[cursors.len() - 1].rest.first() == Some(&link)
        {
            self.links.tests[test as usize].compile(&mut self.trie.checks, &mut self.trie.general);
            cursors.iter_mut().for_each(|cursor| cursor.rest = &cursor.rest[1..]);
        }
        let (ended, going_on) =
            cursors.split_at(cursors.partition_point(|cursor| cursor.rest.is_empty()));
        let node = Node {
            best_rank: cursors.iter().map(|cursor| cursor.accept.rank).min().unwrap_or(0),
            checks: Slice::from(checks, self.trie.checks.len()),
            general: Slice::from(general, self.trie.general.len()),
            accepts: append(&mut self.trie.accepts, ended.iter().map(|cursor| cursor.accept)),
            forks: Slice::default(),
        };
        let forks = self.forks(going_on, depth + 1);
        self.add(node, forks)
    }

    fn add(&mut self, node: Node, forks: Vec<Fork>) -> NodeId {
        let forks = append(&mut self.trie.forks, forks);
        self.trie.nodes.push(Node { forks, ..node });
        self.trie.nodes.len() as NodeId - 1
    }

    fn forks(&mut self, cursors: &[Cursor<'_>], depth: usize) -> Vec<Fork> {
        if depth > MAX_SHARED_LINKS && cursors.len() > 1 {
            return cursors
                .iter()
                .map(|&cursor| Fork::Always(self.node(vec![cursor], depth)))
                .collect();
        }
        let gap = |cursor: &Cursor<'_>| {
            if let Link::Step(gap, _) = cursor.rest[0] { Some(gap) } else { None }
        };
        let (steps, tests) =
            cursors.split_at(cursors.partition_point(|cursor| gap(cursor).is_some()));
        let mut forks = Vec::new();
        for same_gap in steps.chunk_by(|a, b| gap(a) == gap(b)) {
            forks.push(Fork::Step {
                gap: gap(&same_gap[0]).unwrap_or_default(),
                dispatch: self.dispatch(same_gap, depth),
            });
        }
        let links = self.links;
        let exact = |same_test: &[Cursor<'_>]| match same_test[0].rest[0] {
            Link::Test(test) if let Test::Exactly(bound) = links.tests[test as usize] => {
                Some(bound)
            }
            _ => None,
        };
        let key =
            |same_test: &[Cursor<'_>]| exact(same_test).map(|bound| (bound.plus, bound.minus));
        let mut by_test: Vec<&[Cursor<'_>]> =
            tests.chunk_by(|a, b| a.rest[0] == b.rest[0]).collect();
        by_test.sort_by_cached_key(|same_test| exact(same_test));
        for same_key in by_test.chunk_by(|a, b| key(a) == key(b)) {
            match exact(same_key[0]).and_then(|bound| Difference::new(&bound)) {
                Some(key) if same_key.len() >= MIN_SWITCH_CASES => {
                    let case = |same_test: &&[Cursor<'_>]| {
                        Some((exact(same_test)?.low, self.node(advanced(same_test), depth)))
                    };
                    let cases: Vec<_> = same_key.iter().filter_map(case).collect();
                    forks.push(Fork::Switch { key, cases: append(&mut self.trie.cases, cases) });
                }
                _ => forks.extend(
                    same_key
                        .iter()
                        .map(|same_test| Fork::Always(self.node(same_test.to_vec(), depth))),
                ),
            }
        }
        forks
    }

    /// Builds the children of cursors that all go on with an instruction, after the same gap.
    fn dispatch(&mut self, cursors: &[Cursor<'_>], depth: usize) -> Dispatch {
        let mut children: Vec<(u32, NodeId)> = Vec::new();
        for same_set in cursors.chunk_by(|a, b| a.rest[0] == b.rest[0]) {
            if let Link::Step(_, set) = same_set[0].rest[0] {
                children.push((set, self.node(advanced(same_set), depth)));
            }
        }
        if let [(set, child)] = children[..] {
            return Dispatch { row: self.membership_row(set), base: child - 1 };
        }
        let mut by_class: Vec<(usize, NodeId)> = Vec::new();
        for (set, child) in children {
            by_class.extend(
                self.links.sets[set as usize].iter().map(|opcode| (self.trie.class(opcode), child)),
            );
        }
        by_class.sort_unstable_by_key(|&(class, child)| {
            (class, self.trie.nodes[child as usize].best_rank)
        });
        let row = self.new_row();
        for same_class in by_class.chunk_by(|a, b| a.0 == b.0) {
            let (class, first) = same_class[0];
            self.trie.targets[row as usize + class] = match same_class.len() {
                1 => first,
                _ => {
                    let hub = Node {
                        best_rank: self.trie.nodes[first as usize].best_rank,
                        ..Node::default()
                    };
                    self.add(
                        hub,
                        same_class.iter().map(|&(_, child)| Fork::Always(child)).collect(),
                    )
                }
            };
        }
        Dispatch { row, base: 0 }
    }

    fn membership_row(&mut self, set: u32) -> u32 {
        if let Some(&row) = self.membership_rows.get(&set) {
            return row;
        }
        let row = self.new_row();
        for opcode in self.links.sets[set as usize].iter() {
            let class = self.trie.class(opcode);
            self.trie.targets[row as usize + class] = 1;
        }
        self.membership_rows.insert(set, row);
        row
    }

    fn new_row(&mut self) -> u32 {
        append(&mut self.trie.targets, std::iter::repeat_n(0, self.trie.class_count)).start
    }
}

fn append<T>(list: &mut Vec<T>, items: impl IntoIterator<Item = T>) -> Slice {
    let start = list.len();
    list.extend(items);
    Slice::from(start, list.len())
}
