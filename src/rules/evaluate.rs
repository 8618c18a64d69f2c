//! Runs the phases of a schedule.
//!
//! For rules that only add, the result is that of applying them all until nothing changes. Each new
//! edge is followed up only once, together with the others that are new in its row.

use std::cell::{Cell, RefCell};

use hashbrown::HashMap;
use indexmap::IndexMap;

use super::graph::{Graph, row_mut};
use super::join::Join;
use super::lower::Lowered;
use super::predicate::Predicates;
use super::rule::{RelationId, SOURCE, Variable};
use super::staleness::{Reads, Staleness};
use super::strata::{Derivation, Phase, Schedule, Walk};
use crate::bits::Set;
use crate::source::Diagnostic;

/// The 64-bit words of all rows, which comes to about 1 GiB.
const MAX_WORDS: usize = 1 << 26;
pub(super) const MAX_NODES: usize = 10_000_000;

/// Which limit was met.
pub(super) enum Overrun {
    Steps,
    Memory,
    Nodes,
    Rewrites,
}

pub(super) type Outcome<T = ()> = Result<T, Overrun>;

pub(super) struct Evaluator<'p> {
    pub(super) graph: Graph,
    pub(super) lowered: &'p Lowered,
    predicates: &'p Predicates,
    domains: Vec<Set>,
    pub(super) fuel: Cell<u64>,
    reads: RefCell<Reads>,
    pub(super) rewrites_left: u64,
    /// What the rows have grown by.
    words: usize,
    /// The edges that a join has found, and their sources.
    found: Vec<Set>,
    sources: Vec<u32>,
    values: Vec<u32>,
    /// The relations that rules have marked a node in, or taken one out of.
    pub(super) touched: Set,
}

impl<'p> Evaluator<'p> {
    pub(super) fn new(
        graph: Graph,
        lowered: &'p Lowered,
        predicates: &'p Predicates,
        steps: u64,
        rewrites: u64,
    ) -> Self {
        let (domains, found, sources, values) = Default::default();
        let fuel = Cell::new(steps.saturating_add(1));
        Evaluator {
            graph,
            lowered,
            predicates,
            domains,
            fuel,
            reads: RefCell::default(),
            rewrites_left: rewrites,
            words: 0,
            found,
            sources,
            values,
            touched: Set::EMPTY,
        }
    }

    pub(super) fn run(&mut self, schedule: &Schedule<'_>) -> Result<(), Diagnostic> {
        let (steps, rewrites) = (self.fuel.get() - 1, self.rewrites_left);
        schedule
            .reversed
            .iter()
            .for_each(|&relation| self.graph.edges_mut(relation).index_targets());
        let mut known_nodes = None;
        for (rule, phase) in &schedule.phases {
            if known_nodes.replace(self.graph.names.len()) != known_nodes {
                self.refresh_domains();
            }
            let outcome = match phase {
                Phase::Once(derivation) => self.apply(derivation, None, |_, _| {}).map(drop),
                Phase::Grow { first, follow_ups, walks } => self.grow(first, follow_ups, walks),
                Phase::Recompute(relations) => self.recompute(relations),
                Phase::Rewrite(steps) => self.rewrite(steps),
            };
            outcome.map_err(|overrun| {
                let limit = match overrun {
                    Overrun::Steps => format!("{steps} steps, which `--steps` sets"),
                    Overrun::Memory => "1 GiB of edges".to_owned(),
                    Overrun::Nodes => format!("{MAX_NODES} nodes, or matches of one rule"),
                    Overrun::Rewrites => format!("{rewrites} rewrites, which `--rewrites` sets"),
                };
                let place = self
                    .graph
                    .prefix
                    .strip_suffix('/')
                    .map(|name| format!(" in `{name}`"))
                    .unwrap_or_default();
                Diagnostic::error(format!(
                    "these rules have not finished{place} within the limit of {limit}"
                ))
                .at(rule.place)
            })?;
        }
        Ok(())
    }

    pub(super) fn refresh_domains(&mut self) {
        self.domains =
            self.lowered.domains.iter().map(|domain| self.graph.nodes_of(domain)).collect();
        self.join(const { &Set::EMPTY })
            .spend(self.domains.iter().map(|nodes| 1 + nodes.words()).sum());
    }

    pub(super) fn join<'j>(&'j self, new: &'j Set) -> Join<'j> {
        Join {
            graph: &self.graph,
            domains: &self.domains,
            predicates: self.predicates,
            new,
            fuel: &self.fuel,
            reads: &self.reads,
        }
    }

    pub(super) fn check_limits(&self) -> Outcome {
        match (self.fuel.get(), self.words > MAX_WORDS, self.graph.names.len() > MAX_NODES) {
            (0, ..) => Err(Overrun::Steps),
            (_, true, _) => Err(Overrun::Memory),
            (.., true) => Err(Overrun::Nodes),
            _ => Ok(()),
        }
    }

    /// Adds a derivation's edges to `found`, with one variable bound and some targets new if given.
    fn derive(&mut self, derivation: &Derivation, start: Option<(Variable, u32, &Set)>) -> Outcome {
        let Evaluator { graph, domains, predicates, fuel, reads, found, sources, values, .. } =
            self;
        values.resize(derivation.variables, 0);
        start.inspect(|&(variable, node, _)| values[variable.index()] = node);
        let join = Join {
            graph,
            domains,
            predicates,
            new: start.map_or(const { &Set::EMPTY }, |(.., new)| new),
            fuel,
            reads,
        };
        let mut words = 0;
        join.run(&derivation.plan, values, &mut |values, targets| {
            let source = values[derivation.effect.ends[SOURCE].index()];
            let row = row_mut(found, source);
            let before = row.words();
            if before == 0 {
                sources.push(source);
                row.clone_from(targets);
            } else {
                // Finding the place in a long row misses the cache at each probe.
                join.spend(2 * before.ilog2() as usize);
                row.absorb(targets);
            }
            words += row.words() - before;
            words <= MAX_WORDS && graph.names.len() <= MAX_NODES
        });
        if words > MAX_WORDS { Err(Overrun::Memory) } else { self.check_limits() }
    }

    /// Gives the targets that are new.
    pub(super) fn add(&mut self, relation: RelationId, source: u32, targets: &Set) -> Set {
        let edges = self.graph.edges_mut(relation);
        let (before, new) = (edges.words, edges.add(source, targets));
        self.words += edges.words - before;
        if edges.is_costly() {
            self.fuel.set(self.fuel.get().saturating_sub(8 * new.len() as u64));
        }
        new
    }

    pub(super) fn remove(&mut self, relation: RelationId, source: u32, targets: &Set) -> bool {
        let edges = self.graph.edges_mut(relation);
        self.fuel.set(self.fuel.get().saturating_sub(
            (edges.row(SOURCE, source).words() + edges.list(source).len() / 8) as u64,
        ));
        let (before, was_there) = (edges.words, edges.remove(source, targets));
        self.words = self.words.saturating_sub(before - edges.words);
        was_there
    }

    /// Carries out a derivation, tells `note` of the new edges, and says whether anything changed.
    pub(super) fn apply(
        &mut self,
        derivation: &Derivation,
        start: Option<(Variable, u32, &Set)>,
        mut note: impl FnMut(u32, Set),
    ) -> Outcome<bool> {
        self.derive(derivation, start)?;
        let (effect, mut has_changed) = (derivation.effect, false);
        for position in 0..self.sources.len() {
            let source = self.sources[position];
            let targets = std::mem::take(&mut self.found[source as usize]);
            if !effect.adds {
                has_changed |= self.remove(effect.relation, source, &targets);
            } else if let new = self.add(effect.relation, source, &targets)
                && !new.is_empty()
            {
                has_changed = true;
                note(source, new);
                self.check_limits()?;
            }
        }
        self.sources.clear();
        Ok(has_changed)
    }

    fn grow(
        &mut self,
        first: &[Derivation],
        follow_ups: &[(RelationId, Variable, Derivation)],
        walks: &[Walk],
    ) -> Outcome {
        let mut pending = Pending::default();
        let (mut by_relation, mut walkers) =
            (HashMap::<_, Vec<_>>::new(), IndexMap::<_, Vec<_>>::new());
        for (relation, variable, derivation) in follow_ups {
            by_relation.entry(*relation).or_default().push((*variable, derivation));
        }
        for walk in walks {
            walkers.entry(walk.step.effect.relation).or_default().push((walk, Vec::new()));
        }
        // The edges that were there before are new to a walk.
        for (&relation, edges) in
            walkers.keys().map(|relation| (relation, self.graph.edges(*relation)))
        {
            edges.nodes[SOURCE].iter().for_each(|source| {
                pending.add(relation, source, edges.row(SOURCE, source).clone())
            });
        }
        for derivation in first {
            self.apply(derivation, None, |source, new| {
                pending.add(derivation.effect.relation, source, new)
            })?;
        }
        while let Some((relation, source)) = pending.stack.pop() {
            let Some(mut new) = pending.rows.remove(&(relation, source)) else { continue };
            if let Some(walks) = walkers.get_mut(&relation) {
                let reached = self.walk(walks, relation, source, &new)?;
                new.absorb(&self.add(relation, source, &reached));
                self.check_limits()?;
            }
            for &(variable, derivation) in by_relation.get(&relation).into_iter().flatten() {
                self.apply(derivation, Some((variable, source, &new)), |source, new| {
                    pending.add(derivation.effect.relation, source, new)
                })?;
            }
        }
        Ok(())
    }

    /// The targets that the walks lead to from `new`, beyond those in the row. Each walk has beside
    /// it where it is known to lead in one step.
    fn walk(
        &mut self,
        walks: &mut [(&Walk, Vec<Option<Set>>)],
        relation: RelationId,
        source: u32,
        new: &Set,
    ) -> Outcome<Set> {
        let (mut reached, mut stack) = (Set::EMPTY, new.iter().collect::<Vec<_>>());
        let mut walks: Vec<_> = walks
            .iter_mut()
            .filter(|(walk, _)| {
                walk.ranges.iter().all(|range| self.domains[range.index()].contains(source))
            })
            .collect();
        while let Some(node) = stack.pop() {
            for (walk, steps) in &mut walks {
                if steps.len() <= node as usize {
                    steps.resize(node as usize + 1, None);
                }
                let targets = match &mut steps[node as usize] {
                    Some(known) => known,
                    unknown => {
                        let targets = self.row_from(std::slice::from_ref(&walk.step), node)?;
                        self.words += targets.words();
                        unknown.insert(targets)
                    }
                };
                let row = self.graph.edges(relation).row(SOURCE, source);
                targets.for_each_outside(row, &mut reached, |target| stack.push(target));
                if !self.join(new).spend(1 + targets.words()) {
                    return Err(Overrun::Steps);
                }
            }
        }
        Ok(reached)
    }

    /// What derivations that start from their source give for it.
    fn row_from(&mut self, derivations: &[Derivation], source: u32) -> Outcome<Set> {
        for derivation in derivations {
            self.derive(
                derivation,
                Some((derivation.effect.ends[SOURCE], source, const { &Set::EMPTY })),
            )?;
        }
        Ok(self
            .sources
            .pop()
            .map(|node| std::mem::take(&mut self.found[node as usize]))
            .unwrap_or_default())
    }

    /// Replaces each row by what the rules give for it now, until none changes. Sweeping up and
    /// down in turn carries a change a long way in each sweep, whichever way the edges run.
    fn recompute(&mut self, relations: &[(RelationId, Vec<Derivation>)]) -> Outcome {
        let mut nodes: Vec<u32> = (0..self.graph.names.len() as u32).collect();
        let mut staleness = Staleness::new(nodes.len());
        self.reads.get_mut().watched =
            relations.iter().map(|(relation, _)| relation.index() as u32).collect();
        loop {
            let mut is_settled = true;
            for &node in &nodes {
                if staleness.is_stale(node) {
                    let has_changed = self.recompute_rows(relations, node)?;
                    staleness.record(node, self.reads.get_mut(), has_changed);
                    is_settled &= !has_changed;
                }
            }
            if is_settled {
                self.reads.take();
                return Ok(());
            }
            self.join(const { &Set::EMPTY }).spend(nodes.len());
            nodes.reverse();
        }
    }

    fn recompute_rows(
        &mut self,
        relations: &[(RelationId, Vec<Derivation>)],
        node: u32,
    ) -> Outcome<bool> {
        let mut has_changed = false;
        for (relation, derivations) in relations {
            let row = self.row_from(derivations, node)?;
            let old = self.graph.edges(*relation).row(SOURCE, node);
            if *old != row {
                self.remove(*relation, node, &old.difference(&row));
                self.add(*relation, node, &row);
                has_changed = true;
            }
        }
        Ok(has_changed)
    }
}

/// The edges that have not been followed up.
#[derive(Default)]
struct Pending {
    rows: HashMap<(RelationId, u32), Set>,
    /// A row that grows again goes on top again, so that what it gained is passed on with the rest.
    stack: Vec<(RelationId, u32)>,
}

impl Pending {
    fn add(&mut self, relation: RelationId, source: u32, new: Set) {
        let row = self.rows.entry((relation, source)).or_default();
        if row.is_empty() {
            *row = new;
        } else {
            row.absorb(&new);
        }
        self.stack.push((relation, source));
    }
}
