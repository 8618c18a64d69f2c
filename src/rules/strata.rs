//! Puts the rules of a stratum in order, and plans their joins.

use super::plan::{Plan, Planner, Source, Step};
use super::rule::{DomainId, Effect, Goal, Reading, RelationId, Rule, SOURCE, TARGET, Variable};
use crate::ir::Graph;
use crate::source::Diagnostic;
use crate::source::cursor::Result;

/// One effect of a rule, with a plan whose tail is its target.
pub(super) struct Derivation {
    pub(super) effect: Effect,
    pub(super) plan: Plan,
    pub(super) variables: usize,
}

/// A rule such as `R(a, c) :- R(a, b), E(b, c)`, in which what `b` leads to does not depend on `a`.
pub(super) struct Walk {
    /// What `a` has to be in.
    pub(super) ranges: Vec<DomainId>,
    /// Leads from `b` to `c`.
    pub(super) step: Derivation,
}

pub(super) enum Phase<'r> {
    /// A fact, or a rule that does not depend on its own result.
    Once(Derivation),
    /// Recursive rules. Each new edge of a relation is followed up by the plans that start from
    /// its source, which has the variable beside them.
    Grow {
        first: Vec<Derivation>,
        follow_ups: Vec<(RelationId, Variable, Derivation)>,
        walks: Vec<Walk>,
    },
    /// Recursion through `FORALL`. Each plan starts from the source of its effect.
    Recompute(Vec<(RelationId, Vec<Derivation>)>),
    Rewrite(Vec<Rewriting<'r>>),
}

pub(super) enum Rewriting<'r> {
    Derive(Derivation),
    /// With the plan that finds its matches, and the one that checks that a match still stands.
    Apply(&'r Rule, Plan, Plan),
}

pub(super) struct Schedule<'r> {
    /// Each with the rule to blame if it does not end.
    pub(super) phases: Vec<(&'r Rule, Phase<'r>)>,
    /// The relations that are read from their targets.
    pub(super) reversed: Vec<RelationId>,
}

impl<'r> Schedule<'r> {
    pub(super) fn new(
        strata: &'r [Vec<Rule>],
        relations: &indexmap::IndexSet<String>,
    ) -> Result<Schedule<'r>> {
        let mut schedule = Schedule { phases: Vec::new(), reversed: Vec::new() };
        for rules in strata {
            for rule in rules.iter().filter(|rule| rule.is_fact) {
                for &effect in &rule.effects {
                    let phase =
                        Phase::Once(schedule.derivation(rule, &rule.goals, effect, None)?);
                    schedule.phases.push((rule, phase));
                }
            }
            for is_single_source in [false, true] {
                let chosen: Vec<&Rule> = rules
                    .iter()
                    .filter(|rule| !rule.is_fact && rule.is_single_source == is_single_source)
                    .collect();
                let components = components(&chosen, relations)?;
                match chosen.iter().find(|rule| !rule.only_adds_edges()) {
                    Some(first) => schedule.rewriting(first, &chosen)?,
                    None => {
                        components.iter().try_for_each(|component| schedule.component(component))?
                    }
                }
            }
        }
        Ok(schedule)
    }

    fn derivation(
        &mut self,
        rule: &Rule,
        goals: &[Goal],
        effect: Effect,
        bound: Option<Variable>,
    ) -> Result<Derivation> {
        let mut planner = Planner { rule, reversed: &mut self.reversed };
        let mut plan =
            planner.plan(goals, bound.as_slice(), &effect.ends, Some(effect.ends[TARGET]))?;
        // A loop's one variable has to be bound, as it is the source too.
        if effect.ends[SOURCE] == effect.ends[TARGET] {
            plan.steps.push(Step::Within(
                effect.ends[SOURCE],
                Source::Same(effect.ends[SOURCE]),
                true,
            ));
        }
        Ok(Derivation { effect, plan, variables: rule.variables.len() })
    }

    fn component(&mut self, members: &[(&'r Rule, Effect)]) -> Result<()> {
        let own: hashbrown::HashSet<RelationId> =
            members.iter().map(|(_, effect)| effect.relation).collect();
        let is_own = |relation: RelationId| own.contains(&relation);
        let recursion = members
            .iter()
            .flat_map(|(rule, _)| rule.readings())
            .filter(|&(relation, _)| is_own(relation))
            .map(|(_, how)| how)
            .max();
        if recursion == Some(Reading::Universal) {
            let mut relations: indexmap::IndexMap<RelationId, Vec<Derivation>> = Default::default();
            for &(rule, effect) in members {
                // Every node is tried as the source, so the rule has to say which it is for.
                let source = effect.ends[SOURCE];
                let range =
                    rule.variables[source.index()].1.map(|domain| Goal::Member(source, domain));
                let goals: Vec<Goal> =
                    range.into_iter().chain(rule.goals.iter().cloned()).collect();
                let derivation = self.derivation(rule, &goals, effect, Some(source))?;
                relations.entry(effect.relation).or_default().push(derivation);
            }
            self.phases.push((members[0].0, Phase::Recompute(relations.into_iter().collect())));
            return Ok(());
        }
        let (mut first, mut follow_ups, mut walks) = (Vec::new(), Vec::new(), Vec::new());
        for &(rule, effect) in members {
            if let Some(walk) = self.walk(rule, effect, &is_own)? {
                walks.push(walk);
                continue;
            }
            first.push(self.derivation(rule, &rule.goals, effect, None)?);
            for (position, goal) in rule.goals.iter().enumerate() {
                if let &Goal::Edge(relation, [from, to], true) = goal
                    && is_own(relation)
                {
                    let mut goals = rule.goals.clone();
                    goals[position] = Goal::New(to);
                    follow_ups.push((
                        relation,
                        from,
                        self.derivation(rule, &goals, effect, Some(from))?,
                    ));
                }
            }
        }
        match follow_ups.is_empty() && walks.is_empty() {
            true => self.phases.extend(
                members
                    .iter()
                    .zip(first)
                    .map(|(&(rule, _), derivation)| (rule, Phase::Once(derivation))),
            ),
            false => self.phases.push((members[0].0, Phase::Grow { first, follow_ups, walks })),
        }
        Ok(())
    }

    fn walk(
        &mut self,
        rule: &Rule,
        effect: Effect,
        is_own: &dyn Fn(RelationId) -> bool,
    ) -> Result<Option<Walk>> {
        let [source, target] = effect.ends;
        let (mut ranges, mut starts, mut goals) = (Vec::new(), Vec::new(), Vec::new());
        for goal in &rule.goals {
            match *goal {
                Goal::Edge(relation, [from, to], true)
                    if relation == effect.relation && from == source =>
                {
                    starts.push(to)
                }
                Goal::Member(variable, domain) if variable == source => ranges.push(domain),
                Goal::Call { .. } => return Ok(None),
                _ if goal.variables().contains(&source) => return Ok(None),
                _ => goals.push(goal.clone()),
            }
        }
        let recursions =
            rule.readings().into_iter().filter(|&(relation, _)| is_own(relation)).count();
        match starts[..] {
            [start]
                if recursions == 1 && start != source && target != source && target != start =>
            {
                let effect = Effect { ends: [start, target], ..effect };
                Ok(Some(Walk { ranges, step: self.derivation(rule, &goals, effect, Some(start))? }))
            }
            _ => Ok(None),
        }
    }

    fn rewriting(&mut self, first: &'r Rule, rules: &[&'r Rule]) -> Result<()> {
        let mut steps = Vec::new();
        for &rule in rules {
            if rule.only_adds_edges() {
                for &effect in &rule.effects {
                    steps.push(Rewriting::Derive(self.derivation(
                        rule,
                        &rule.goals,
                        effect,
                        None,
                    )?));
                }
            } else {
                let (matched, mut planner) =
                    (rule.matched(), Planner { rule, reversed: &mut self.reversed });
                steps.push(Rewriting::Apply(
                    rule,
                    planner.plan(&rule.goals, &[], &matched, None)?,
                    planner.plan(&rule.goals, &matched, &[], None)?,
                ));
            }
        }
        self.phases.push((first, Phase::Rewrite(steps)));
        Ok(())
    }
}

/// The effects of the rules that only add, grouped by recursion, each group after those that it reads.
fn components<'r>(
    rules: &[&'r Rule],
    relations: &indexmap::IndexSet<String>,
) -> Result<Vec<Vec<(&'r Rule, Effect)>>> {
    let effects = || {
        rules
            .iter()
            .filter(|rule| rule.only_adds_edges())
            .flat_map(|&rule| rule.effects.iter().map(move |&effect| (rule, effect)))
    };
    // Only the relations of these rules count, so that many small strata stay quick.
    let written: indexmap::IndexSet<RelationId> =
        effects().map(|(_, effect)| effect.relation).collect();
    let number = |relation: RelationId| written.get_index_of(&relation);
    let dependences = effects().flat_map(|(rule, effect)| {
        rule.readings().into_iter().filter_map(move |(read, _)| {
            Some((number(read)? as u32, number(effect.relation)? as u32))
        })
    });
    let components = Graph::new(written.len(), dependences.collect()).components();
    let mut component_of = vec![0; written.len()];
    components.iter().enumerate().for_each(|(index, members)| {
        members.iter().for_each(|&member| component_of[member as usize] = index)
    });
    let component = |relation: RelationId| number(relation).map(|number| component_of[number]);
    let mut groups = vec![Vec::new(); components.len()];
    for (rule, effect) in effects() {
        let is_unstratified = |&(read, how): &(RelationId, Reading)| {
            how == Reading::Negative && component(read) == component(effect.relation)
        };
        if let Some((read, _)) = rule.readings().into_iter().find(is_unstratified) {
            let message = format!(
                "unstratified negation: `{}` depends on what `{}` lacks, which depends on it in turn",
                relations[effect.relation.index()],
                relations[read.index()]
            );
            let help = "`NOT`, `!~`, an order indicator and the range of a `FORALL` need a relation that is complete; compute it in an earlier stratum";
            return Err(Diagnostic::error(message).at(rule.place).help(help));
        }
        groups[component(effect.relation).unwrap_or(0)].push((rule, effect));
    }
    Ok(groups)
}
