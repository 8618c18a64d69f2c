//! Orders the variables of a rule's test. Each gets its candidates as one set: the intersection of
//! the rows that the variables before it select, without those that a negation selects.

use super::ast::{Comparison, Order};
use super::rule::{DomainId, Goal, RelationId, Rule, SOURCE, Side, TARGET, Variable};
use crate::source::Diagnostic;
use crate::source::cursor::Result;

pub(super) struct Plan {
    pub(super) steps: Vec<Step>,
    /// The variable whose values are wanted. If the last step binds it, they come all at once.
    pub(super) tail: Option<Variable>,
}

pub(super) enum Step {
    Bind {
        variable: Variable,
        among: Vec<Source>,
        except: Vec<Source>,
    },
    /// That a variable's value is, or is not, in a set.
    Within(Variable, Source, bool),
    Order(Variable, Comparison, Variable),
    /// Each output with whether it has a value already.
    Call {
        predicate: usize,
        inputs: Vec<Variable>,
        outputs: Vec<(Variable, bool)>,
    },
    Absent(Plan),
    ForAll(Universal),
}

pub(super) enum Source {
    /// The neighbours of a node on this side.
    Row(RelationId, Side, Variable),
    Nodes(RelationId, Side),
    Domain(DomainId),
    New,
    Same(Variable),
    Ordered {
        relation: RelationId,
        order: Order,
        owner: Variable,
        anchor: Option<Variable>,
    },
    ForAll(Universal),
}

pub(super) struct Universal {
    pub(super) neighbours: (RelationId, Side, Variable),
    pub(super) each: Variable,
    pub(super) condition: Box<Plan>,
}

/// Plans the joins of one rule.
pub(super) struct Planner<'r> {
    pub(super) rule: &'r Rule,
    /// The relations that some plan reads from their targets.
    pub(super) reversed: &'r mut Vec<RelationId>,
}

impl Planner<'_> {
    /// A plan that satisfies `goals` and gives each of `wanted` a value, once `bound` have theirs.
    pub(super) fn plan(
        &mut self,
        goals: &[Goal],
        bound: &[Variable],
        wanted: &[Variable],
        tail: Option<Variable>,
    ) -> Result<Plan> {
        let (mut pending, mut bound, mut steps): (Vec<&Goal>, _, _) =
            (goals.iter().collect(), bound.to_vec(), Vec::new());
        loop {
            while let Some(position) = pending.iter().position(|goal| is_ready(goal, &bound)) {
                steps.push(self.check(pending.remove(position), &mut bound)?);
            }
            let mentioned =
                pending.iter().flat_map(|goal| goal.variables()).chain(wanted.iter().copied());
            let mut open: Vec<Variable> =
                mentioned.filter(|variable| !bound.contains(variable)).collect();
            open.sort_unstable();
            open.dedup();
            let Some(variable) = open
                .into_iter()
                .min_by_key(|&variable| (cost(variable, &pending, &bound), Some(variable) == tail))
            else {
                return Ok(Plan { steps, tail });
            };
            steps.push(self.bind(variable, &mut pending, &bound)?);
            bound.push(variable);
        }
    }

    fn row(&mut self, relation: RelationId, side: Side, of: Variable) -> Source {
        self.reversed.extend((side == TARGET).then_some(relation));
        Source::Row(relation, side, of)
    }

    /// A goal as the set that `variable` has to be in, or not in, given all its other variables.
    fn source(
        &mut self,
        goal: &Goal,
        variable: Variable,
        bound: &[Variable],
    ) -> Result<Option<(Source, bool)>> {
        Ok(Some(match *goal {
            Goal::Edge(relation, [from, to], is_wanted)
                if bound.contains(&from) && to == variable =>
            {
                (self.row(relation, SOURCE, from), is_wanted)
            }
            Goal::Edge(relation, [from, to], is_wanted) if from != to => {
                (self.row(relation, TARGET, to), is_wanted)
            }
            Goal::Ordered { relation, order, owner, anchor, element }
                if element == variable
                    && bound.contains(&owner)
                    && anchor.is_none_or(|anchor| bound.contains(&anchor)) =>
            {
                (Source::Ordered { relation, order, owner, anchor }, true)
            }
            Goal::Member(_, domain) => (Source::Domain(domain), true),
            Goal::New(_) => (Source::New, true),
            Goal::Compare(left, comparison @ (Comparison::Equal | Comparison::NotEqual), right) => {
                let Some(other) = [left, right]
                    .into_iter()
                    .rfind(|&other| bound.contains(&other) && (other != variable || left == right))
                else {
                    return Ok(None);
                };
                (Source::Same(other), comparison == Comparison::Equal)
            }
            Goal::ForAll { owner, .. } if owner != variable => {
                (Source::ForAll(self.universal(goal, bound, Some(variable))?), true)
            }
            _ => return Ok(None),
        }))
    }

    fn universal(
        &mut self,
        goal: &Goal,
        bound: &[Variable],
        tail: Option<Variable>,
    ) -> Result<Universal> {
        let &Goal::ForAll { relation, side, owner, each, ref goals, .. } = goal else {
            unreachable!("only called for a FORALL")
        };
        self.row(relation, side, owner);
        let condition =
            Box::new(self.plan(goals, &[bound, &[each]].concat(), tail.as_slice(), tail)?);
        Ok(Universal { neighbours: (relation, side, owner), each, condition })
    }

    fn check(&mut self, goal: &Goal, bound: &mut Vec<Variable>) -> Result<Step> {
        Ok(match goal {
            Goal::Call { predicate, inputs, outputs } => {
                let mut binds = |&output: &Variable| {
                    let has_value = bound.contains(&output);
                    bound.push(output);
                    (output, has_value)
                };
                Step::Call {
                    predicate: *predicate,
                    inputs: inputs.clone(),
                    outputs: outputs.iter().map(&mut binds).collect(),
                }
            }
            Goal::Absent { goals, .. } => Step::Absent(self.plan(goals, bound, &[], None)?),
            Goal::ForAll { .. } => Step::ForAll(self.universal(goal, bound, None)?),
            _ => {
                let variables = goal.variables();
                let last = variables[variables.len() - 1];
                match (self.source(goal, last, bound)?, goal) {
                    (Some((source, is_wanted)), _) => Step::Within(last, source, is_wanted),
                    (None, &Goal::Compare(left, comparison, right)) => {
                        Step::Order(left, comparison, right)
                    }
                    (None, _) => unreachable!("every other goal is a set"),
                }
            }
        })
    }

    fn bind(
        &mut self,
        variable: Variable,
        pending: &mut Vec<&Goal>,
        bound: &[Variable],
    ) -> Result<Step> {
        let (mut among, mut except, mut left) = (Vec::new(), Vec::new(), Vec::new());
        for goal in pending.drain(..) {
            match is_last_open(goal, variable, bound)
                .then(|| self.source(goal, variable, bound))
                .transpose()?
                .flatten()
            {
                Some((source, is_wanted)) => {
                    if is_wanted { &mut among } else { &mut except }.push(source)
                }
                None => left.push(goal),
            }
        }
        *pending = left;
        if among.iter().all(|source| matches!(source, Source::Domain(_))) {
            among.extend(pending.iter().find_map(|goal| superset(goal, variable, bound)));
        }
        if among.is_empty() {
            let (place, domain) = self.rule.variables[variable.index()];
            let error = || {
                Diagnostic::error("nothing says which nodes this variable ranges over")
                    .at(place)
                    .help("give it a range, such as `RANGE b <= Blocks;`")
            };
            among.push(Source::Domain(domain.ok_or_else(error)?));
        }
        among.sort_by_key(|source| matches!(source, Source::ForAll(_)));
        Ok(Step::Bind { variable, among, except })
    }
}

fn is_ready(goal: &Goal, bound: &[Variable]) -> bool {
    let needed =
        if let Goal::Call { inputs, .. } = goal { inputs.clone() } else { goal.variables() };
    needed.iter().all(|variable| bound.contains(variable))
}

fn is_last_open(goal: &Goal, variable: Variable, bound: &[Variable]) -> bool {
    let variables = goal.variables();
    variables.contains(&variable)
        && variables.iter().all(|other| *other == variable || bound.contains(other))
}

/// Nodes that a goal lets the variable be among, although it cannot be decided yet.
fn superset(goal: &Goal, variable: Variable, bound: &[Variable]) -> Option<Source> {
    match *goal {
        Goal::Edge(relation, ends, true) => {
            Some(Source::Nodes(relation, ends.iter().position(|&end| end == variable)?))
        }
        Goal::ForAll { relation, side, owner, .. } if owner == variable => {
            Some(Source::Nodes(relation, side))
        }
        Goal::Ordered { relation, owner, .. } if owner == variable => {
            Some(Source::Nodes(relation, SOURCE))
        }
        Goal::Ordered { relation, owner, .. } if goal.variables().contains(&variable) => {
            Some(if bound.contains(&owner) {
                Source::Row(relation, SOURCE, owner)
            } else {
                Source::Nodes(relation, TARGET)
            })
        }
        _ => None,
    }
}

/// Lower is better: first what follows an edge from a bound variable, and last what a predicate gives.
fn cost(variable: Variable, pending: &[&Goal], bound: &[Variable]) -> u8 {
    let of_goal = |goal: &&Goal| match **goal {
        _ if !goal.variables().contains(&variable) => 5,
        Goal::Edge(_, [from, to], true) | Goal::Compare(from, Comparison::Equal, to)
            if from != to && is_last_open(goal, variable, bound) =>
        {
            0
        }
        Goal::New(_) => 0,
        Goal::Ordered { owner, anchor, .. } if bound.contains(&owner) => {
            u8::from(anchor != Some(variable) && !is_last_open(goal, variable, bound))
        }
        Goal::ForAll { owner, .. } if owner != variable && is_last_open(goal, variable, bound) => 1,
        Goal::Edge(_, [from, _], true)
        | Goal::ForAll { owner: from, .. }
        | Goal::Ordered { owner: from, .. }
            if from == variable =>
        {
            2
        }
        Goal::Edge(_, _, true) | Goal::Member(..) => 3,
        _ => 4,
    };
    let is_output = pending
        .iter()
        .any(|goal| matches!(goal, Goal::Call { outputs, .. } if outputs.contains(&variable)));
    let cost = pending.iter().map(of_goal).min().unwrap_or(5);
    if is_output && cost > 3 { 6 } else { cost }
}
