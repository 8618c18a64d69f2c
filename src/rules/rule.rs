//! Rules with their names resolved and their patterns taken apart.

use super::ast::{Comparison, Modes, Order};
use crate::bits::Set;
use crate::index::index_type;
use crate::source::Span;

index_type!(RelationId);
index_type!(Variable);
index_type!(DomainId);

/// The sources of a relation's edges, or their targets.
pub(super) type Side = usize;
pub(super) const SOURCE: Side = 0;
pub(super) const TARGET: Side = 1;

/// A set of nodes that is known only once there is a graph.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Domain {
    /// Those of these types, and those on these sides of relations.
    pub(super) kinds: Set,
    pub(super) columns: Vec<(RelationId, Side)>,
    /// Instead, those with these names.
    pub(super) given: Option<Vec<String>>,
}

#[derive(Clone)]
pub(super) enum Goal {
    /// With `false`, that there is no such edge.
    Edge(RelationId, [Variable; 2], bool),
    Ordered {
        relation: RelationId,
        order: Order,
        owner: Variable,
        anchor: Option<Variable>,
        element: Variable,
    },
    Member(Variable, DomainId),
    Compare(Variable, Comparison, Variable),
    Call {
        predicate: usize,
        inputs: Vec<Variable>,
        outputs: Vec<Variable>,
    },
    /// That these have no solution. Their variables beyond `free` are their own.
    Absent {
        goals: Vec<Goal>,
        free: Vec<Variable>,
    },
    /// That `owner`, on this side of the relation, has neighbours, and that each satisfies the goals.
    ForAll {
        relation: RelationId,
        side: Side,
        owner: Variable,
        each: Variable,
        goals: Vec<Goal>,
        free: Vec<Variable>,
    },
    /// That it is among the targets that are new in the row which is being followed up.
    New(Variable),
}

/// How a rule reads a relation.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reading {
    Positive,
    Universal,
    /// So that more edges can give fewer matches.
    Negative,
}

impl Goal {
    /// Those that it shares with the goals around it.
    pub(super) fn variables(&self) -> Vec<Variable> {
        match self {
            Goal::Edge(_, ends, _) => ends.to_vec(),
            &Goal::Ordered { owner, anchor, element, .. } => {
                [owner].into_iter().chain(anchor).chain([element]).collect()
            }
            &Goal::Member(variable, _) | &Goal::New(variable) => vec![variable],
            &Goal::Compare(left, _, right) => vec![left, right],
            Goal::Call { inputs, outputs, .. } => [&inputs[..], outputs].concat(),
            Goal::Absent { free, .. } | Goal::ForAll { free, .. } => free.clone(),
        }
    }

    pub(super) fn for_each_relation(
        &self,
        at_least: Reading,
        visit: &mut impl FnMut(RelationId, Reading),
    ) {
        match self {
            &Goal::Edge(relation, _, true) => visit(relation, at_least),
            &Goal::Edge(relation, _, false) | &Goal::Ordered { relation, .. } => {
                visit(relation, Reading::Negative)
            }
            Goal::Absent { goals, .. } => {
                goals.iter().for_each(|goal| goal.for_each_relation(Reading::Negative, visit))
            }
            Goal::ForAll { relation, goals, .. } => {
                visit(*relation, Reading::Negative);
                goals.iter().for_each(|goal| {
                    goal.for_each_relation(at_least.max(Reading::Universal), visit)
                });
            }
            _ => {}
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Effect {
    pub(super) relation: RelationId,
    pub(super) ends: [Variable; 2],
    /// With `false`, the edge is deleted.
    pub(super) adds: bool,
}

pub(super) struct Rule {
    pub(super) place: Span,
    /// For each variable, its name and the nodes that it ranges over, if anything says so.
    pub(super) variables: Vec<(Span, Option<DomainId>)>,
    pub(super) goals: Vec<Goal>,
    pub(super) effects: Vec<Effect>,
    pub(super) deleted: Vec<Variable>,
    pub(super) modes: Modes,
    /// Each new node with its type.
    pub(super) added: Vec<(Variable, u32)>,
    pub(super) is_fact: bool,
    pub(super) is_single_source: bool,
}

impl Rule {
    pub(super) fn only_adds_edges(&self) -> bool {
        self.deleted.is_empty()
            && self.added.is_empty()
            && self.effects.iter().all(|effect| effect.adds)
    }

    pub(super) fn readings(&self) -> Vec<(RelationId, Reading)> {
        let mut readings = Vec::new();
        self.goals.iter().for_each(|goal| {
            goal.for_each_relation(Reading::Positive, &mut |relation, how| {
                readings.push((relation, how))
            })
        });
        readings
    }

    /// The variables that a match gives values.
    pub(super) fn matched(&self) -> Vec<Variable> {
        let effects = self.effects.iter().flat_map(|effect| effect.ends);
        let mut variables: Vec<Variable> =
            self.goals.iter().flat_map(Goal::variables).chain(effects).collect();
        variables.retain(|variable| self.added.iter().all(|(new, _)| new != variable));
        variables.sort_unstable();
        variables.dedup();
        variables
    }
}
