//! Runs a stratum whose rules delete or create.
//!
//! The rules take turns in their written order until none changes anything. A rule's matches are
//! found first, and each is applied if it still stands. One that creates nodes is applied only once.

use hashbrown::HashSet;

use super::evaluate::{Evaluator, MAX_NODES, Outcome, Overrun};
use super::plan::Plan;
use super::rule::{RelationId, Rule};
use super::strata::Rewriting;
use crate::bits::Set;

/// The relation that holds the marks.
const MARKS: RelationId = RelationId::new(0);

impl Evaluator<'_> {
    pub(super) fn rewrite(&mut self, steps: &[Rewriting<'_>]) -> Outcome {
        let mut applied = vec![HashSet::new(); steps.len()];
        loop {
            let mut has_changed = false;
            for (step, applied) in steps.iter().zip(&mut applied) {
                has_changed |= match step {
                    Rewriting::Derive(derivation) => self.apply(derivation, None, |_, _| {})?,
                    Rewriting::Apply(rule, find, check) => {
                        self.apply_rule(rule, find, check, applied)?
                    }
                };
            }
            if !has_changed {
                return Ok(());
            }
        }
    }

    fn apply_rule(
        &mut self,
        rule: &Rule,
        find: &Plan,
        check: &Plan,
        applied: &mut HashSet<Vec<u32>>,
    ) -> Outcome<bool> {
        let (matched, mut matches, mut values) =
            (rule.matched(), Vec::new(), vec![0; rule.variables.len()]);
        let join = self.join(const { &Set::EMPTY });
        join.run(find, &mut values, &mut |values, _| {
            matches.extend(matched.iter().map(|variable| values[variable.index()]).chain([0]));
            join.spend(4 * matched.len()) && matches.len() / (matched.len() + 1) <= MAX_NODES
        });
        self.check_limits()?;
        let matches = Some(matches.chunks(matched.len() + 1))
            .filter(|all| all.len() <= MAX_NODES)
            .ok_or(Overrun::Nodes)?;
        let (mut has_changed, mut delayed, mut freed) = (false, Set::EMPTY, Set::EMPTY);
        for nodes in matches {
            matched.iter().zip(nodes).for_each(|(variable, &node)| values[variable.index()] = node);
            let is_whole = nodes[..matched.len()].iter().all(|&node| !freed.contains(node));
            let stands = is_whole
                && !self.join(const { &Set::EMPTY }).run(check, &mut values, &mut |_, _| false);
            self.check_limits()?;
            if !stands || !rule.added.is_empty() && !applied.insert(nodes.to_vec()) {
                continue;
            }
            let deleted: Set =
                rule.deleted.iter().map(|variable| values[variable.index()]).collect();
            if self.delete(rule, &deleted) | self.create(rule, &mut values) {
                self.rewrites_left = self.rewrites_left.checked_sub(1).ok_or(Overrun::Rewrites)?;
                has_changed = true;
            }
            delayed.extend(deleted.iter().filter(|_| rule.modes.delayed_remove));
            freed.extend(deleted.iter().filter(|_| rule.modes.free));
        }
        for node in delayed.iter() {
            has_changed |= self.take_out(node, tested(rule));
        }
        if has_changed && !(rule.deleted.is_empty() && rule.added.is_empty()) {
            self.refresh_domains();
        }
        Ok(has_changed)
    }

    fn take_out(&mut self, node: u32, relations: impl Iterator<Item = RelationId>) -> bool {
        let holders: Vec<RelationId> = relations
            .filter(|&relation| self.graph.edges_mut(relation).remove_node(node))
            .collect();
        self.touched.extend(holders.iter().map(|relation| relation.index() as u32));
        !holders.is_empty()
    }

    fn delete(&mut self, rule: &Rule, nodes: &Set) -> bool {
        let mut has_changed = false;
        for node in nodes.iter() {
            if rule.modes.mark || rule.modes.delayed_remove {
                self.touched.insert(MARKS.index() as u32);
                has_changed |= !self.add(MARKS, node, &Set::of(node)).is_empty();
            }
            if rule.modes.remove {
                has_changed |= self.take_out(node, tested(rule));
            }
            if rule.modes.free {
                has_changed |=
                    self.take_out(node, (0..self.graph.relations.len()).map(RelationId::new));
                self.graph
                    .members
                    .iter_mut()
                    .for_each(|members| has_changed |= members.remove(node));
            }
        }
        has_changed
    }

    /// Makes the new nodes, and then deletes and adds the edges in their written order.
    fn create(&mut self, rule: &Rule, values: &mut [u32]) -> bool {
        for &(variable, kind) in &rule.added {
            let (names, members) = (&self.graph.names, &mut self.graph.members[kind as usize]);
            values[variable.index()] =
                names.add(format!("{}#{}", self.lowered.schema.kinds[kind as usize], names.len()));
            members.insert(values[variable.index()]);
        }
        let edge = |effect: &super::rule::Effect| {
            (effect.relation, effect.ends.map(|end| values[end.index()]))
        };
        let presence = |evaluator: &Self| -> Vec<bool> {
            rule.effects
                .iter()
                .map(edge)
                .map(|(relation, [from, to])| {
                    evaluator.graph.edges(relation).row(0, from).contains(to)
                })
                .collect()
        };
        let before = presence(self);
        for (effect, (relation, [from, to])) in
            rule.effects.iter().zip(rule.effects.iter().map(edge))
        {
            match effect.adds {
                true => drop(self.add(relation, from, &Set::of(to))),
                false => drop(self.remove(relation, from, &Set::of(to))),
            }
        }
        !rule.added.is_empty() || presence(self) != before
    }
}

/// The relations of a rule's test. A mark is a field of its node, and stays.
fn tested(rule: &Rule) -> impl Iterator<Item = RelationId> {
    rule.readings().into_iter().map(|(relation, _)| relation).filter(|&relation| relation != MARKS)
}
