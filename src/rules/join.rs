//! Runs a plan against a graph.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};

use super::ast::{Comparison, Order};
use super::graph::Graph;
use super::plan::{Plan, Source, Step, Universal};
use super::predicate::{Predicates, order};
use super::rule::SOURCE;
use super::staleness::Reads;
use crate::bits::Set;

/// Takes the variables' values, with those of the plan's tail apart. Says whether it wants more.
pub(super) type Sink<'s> = dyn FnMut(&[u32], &Set) -> bool + 's;

pub(super) struct Join<'g> {
    pub(super) graph: &'g Graph,
    pub(super) domains: &'g [Set],
    pub(super) predicates: &'g Predicates,
    /// The new targets of the row that is being followed up.
    pub(super) new: &'g Set,
    /// The steps that are left. At 0, every search stops short.
    pub(super) fuel: &'g Cell<u64>,
    pub(super) reads: &'g RefCell<Reads>,
}

impl<'g> Join<'g> {
    pub(super) fn spend(&self, steps: usize) -> bool {
        self.fuel.set(self.fuel.get().saturating_sub(steps as u64));
        self.fuel.get() > 0
    }

    /// Says whether it went through to the end.
    pub(super) fn run(&self, plan: &Plan, values: &mut [u32], sink: &mut Sink<'_>) -> bool {
        self.steps(plan, &plan.steps, values, sink)
    }

    fn has_solution(&self, plan: &Plan, values: &mut [u32]) -> bool {
        !self.run(plan, values, &mut |_, _| false)
    }

    fn steps(&self, plan: &Plan, steps: &[Step], values: &mut [u32], sink: &mut Sink<'_>) -> bool {
        if !self.spend(1) {
            return false;
        }
        let Some((step, rest)) = steps.split_first() else {
            return sink(
                values,
                &plan.tail.map_or(Set::EMPTY, |tail| Set::of(values[tail.index()])),
            );
        };
        let holds = match step {
            Step::Bind { variable, among, except } => {
                let candidates = self.candidates(among, except, values);
                if rest.is_empty() && plan.tail == Some(*variable) {
                    return candidates.is_empty()
                        || self.spend(candidates.words()) && sink(values, &candidates);
                }
                return candidates.iter().all(|node| {
                    values[variable.index()] = node;
                    self.steps(plan, rest, values, sink)
                });
            }
            Step::Within(variable, source, is_wanted) => {
                self.set(source, values).contains(values[variable.index()]) == *is_wanted
            }
            Step::Order(left, comparison, right) => {
                let ordering = order(
                    &self.graph.names.get(values[left.index()]),
                    &self.graph.names.get(values[right.index()]),
                );
                match comparison {
                    Comparison::Less => ordering.is_lt(),
                    Comparison::LessOrEqual => ordering.is_le(),
                    Comparison::Greater => ordering.is_gt(),
                    _ => ordering.is_ge(),
                }
            }
            Step::Call { predicate, inputs, outputs } => {
                self.spend(64);
                let names = &self.graph.names;
                let results = {
                    let list = names.list.borrow();
                    let inputs: Vec<&str> = inputs
                        .iter()
                        .map(|input| list[values[input.index()] as usize].as_str())
                        .collect();
                    (self.predicates.0[*predicate].function)(&inputs)
                };
                results.filter(|results| results.len() == outputs.len()).is_some_and(|results| {
                    outputs.iter().zip(results).all(|(&(output, has_value), name)| {
                        let node = names.find(&name).unwrap_or_else(|| names.add(name));
                        let value = &mut values[output.index()];
                        *value = if has_value { *value } else { node };
                        *value == node
                    })
                })
            }
            Step::Absent(inner) => !self.has_solution(inner, values),
            Step::ForAll(universal) => {
                let neighbours = self.neighbours(universal, values);
                !neighbours.is_empty()
                    && neighbours.iter().all(|node| {
                        values[universal.each.index()] = node;
                        self.has_solution(&universal.condition, values)
                    })
            }
        };
        !holds || self.steps(plan, rest, values, sink)
    }

    fn candidates(&self, among: &[Source], except: &[Source], values: &mut [u32]) -> Cow<'g, Set> {
        let mut candidates = self.set(&among[0], values);
        for (source, is_wanted) in among[1..]
            .iter()
            .map(|source| (source, true))
            .chain(except.iter().map(|source| (source, false)))
        {
            if candidates.is_empty() {
                break;
            }
            let other = self.set(source, values);
            self.spend(
                1 + if is_wanted {
                    candidates.words().min(other.words())
                } else {
                    candidates.words()
                },
            );
            candidates = Cow::Owned(if is_wanted {
                candidates.intersection(&other)
            } else {
                candidates.difference(&other)
            });
        }
        candidates
    }

    fn neighbours(
        &self,
        &Universal { neighbours: (relation, side, owner), .. }: &Universal,
        values: &[u32],
    ) -> &'g Set {
        self.graph.edges(relation).row(side, values[owner.index()])
    }

    fn set(&self, source: &Source, values: &mut [u32]) -> Cow<'g, Set> {
        match *source {
            Source::Row(relation, side, of) => {
                self.reads
                    .borrow_mut()
                    .note(relation, (side == SOURCE).then(|| values[of.index()]));
                Cow::Borrowed(self.graph.edges(relation).row(side, values[of.index()]))
            }
            Source::Nodes(relation, side) => {
                self.reads.borrow_mut().note(relation, None);
                Cow::Borrowed(&self.graph.edges(relation).nodes[side])
            }
            Source::Domain(domain) => Cow::Borrowed(&self.domains[domain.index()]),
            Source::New => Cow::Borrowed(self.new),
            Source::Same(other) => Cow::Owned(Set::of(values[other.index()])),
            Source::Ordered { relation, order, owner, anchor } => {
                let list = self.graph.edges(relation).list(values[owner.index()]);
                let position = anchor.and_then(|anchor| {
                    list.iter().position(|&element| element == values[anchor.index()])
                });
                let (before, after) = position.map_or((&[][..], &[][..]), |position| {
                    (&list[..position], &list[position + 1..])
                });
                let chosen = match order {
                    Order::First => &list[..list.len().min(1)],
                    Order::Last => &list[list.len().saturating_sub(1)..],
                    Order::Next => &after[..after.len().min(1)],
                    Order::Previous => &before[before.len().saturating_sub(1)..],
                    Order::Before => before,
                    Order::After => after,
                };
                self.spend(chosen.len() + anchor.map_or(0, |_| list.len() / 16));
                Cow::Owned(chosen.iter().copied().collect())
            }
            Source::ForAll(ref universal) => {
                let of_each = self.neighbours(universal, values).iter().map(|node| {
                    values[universal.each.index()] = node;
                    let mut found = Set::EMPTY;
                    self.run(&universal.condition, values, &mut |_, more| {
                        found.absorb(more);
                        true
                    });
                    found
                });
                Cow::Owned(of_each.reduce(|all, next| all.intersection(&next)).unwrap_or_default())
            }
        }
    }
}
