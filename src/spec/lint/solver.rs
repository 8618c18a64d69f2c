//! Decides whether any instructions satisfy a pattern's conditions.
//!
//! Bounds on differences are closed first, which settles most contradictions without a search.
//! Then each term gets the values that its opcodes can encode, and the terms that share conditions
//! are searched together, within a budget.

use hashbrown::HashMap;

use crate::isa::field::{Field, Scale, subsets};
use crate::isa::{Opcode, OpcodeSet};
use crate::spec::Pattern;
use crate::spec::expr::{Bound, Expr, Term};

/// Values tried in one search, and in all of a solver's searches together.
const BUDGET_PER_SEARCH: usize = 3_000_000;
const TOTAL_BUDGET: usize = 60_000_000;

#[derive(PartialEq, Eq)]
pub(super) enum Outcome {
    /// Words, one for each step, whose fields satisfy the conditions.
    Possible(Vec<u64>),
    Impossible,
    Unknown,
}

#[derive(Default)]
pub(super) struct Solver {
    spent: usize,
    /// The expansions of every encoding of a compressed opcode.
    expansions: HashMap<Opcode, Vec<u64>>,
}

/// The values that a term may take, in ascending order.
enum Domain {
    Stride { first: i64, last: i64, stride: i64 },
    Listed(Vec<i64>),
}

impl Solver {
    pub(super) fn solve(&mut self, pattern: &Pattern, conditions: &[&Expr]) -> Outcome {
        // Leaving out what the fields do not decide can only make more things possible.
        let conditions: &[&Expr] = &conditions
            .iter()
            .copied()
            .filter(|condition| condition.is_about_fields())
            .collect::<Vec<_>>();
        let mut terms: Vec<Term> = Vec::new();
        for condition in conditions {
            condition.for_each_term(&mut |term| terms.push(*term));
        }
        terms.sort_unstable();
        terms.dedup();
        self.spent += conditions.len() + terms.len().pow(3) / 8;
        if self.spent > TOTAL_BUDGET {
            return Outcome::Unknown;
        }
        let mut limits = Differences::new(&terms);
        let mut domains = Vec::new();
        for (index, step) in pattern.steps.iter().enumerate() {
            let own: Vec<usize> =
                (0..terms.len()).filter(|&at| usize::from(terms[at].step) == index).collect();
            let Some(words) =
                self.short_words(&step.opcodes, index, conditions).filter(|_| !own.is_empty())
            else {
                domains.extend(own.iter().map(|&at| whole_field(&terms[at].field)));
                continue;
            };
            if words.is_empty() {
                return Outcome::Impossible;
            }
            for &at in &own {
                let value = |at: usize, word: &u64| terms[at].field.extract(*word);
                domains.push(listed(words.iter().map(|word| value(at, word))));
                // A compressed form may have one field for two operands.
                for &other in own.iter().filter(|&&other| {
                    words.iter().all(|word| value(at, word) == value(other, word))
                }) {
                    limits.tighten(at, other, 0);
                }
            }
        }
        let bounds: Vec<Bound> =
            conditions.iter().filter_map(|condition| condition.as_bound()).collect();
        if !limits.close(&bounds, &domains) {
            return Outcome::Impossible;
        }
        let mut search = Search {
            terms: &terms,
            domains: &domains,
            limits: &limits,
            values: vec![None; terms.len()],
            budget: BUDGET_PER_SEARCH,
        };
        let outcome = search.run(conditions, pattern.steps.len());
        self.spent += BUDGET_PER_SEARCH - search.budget;
        outcome
    }

    /// If a step has only compressed opcodes: those of their words that pass its own conditions.
    fn short_words(
        &mut self,
        opcodes: &OpcodeSet,
        step: usize,
        conditions: &[&Expr],
    ) -> Option<Vec<u64>> {
        if opcodes.iter().any(|opcode| opcode.definition().length != 2) {
            return None;
        }
        let is_own = |condition: &&&Expr| {
            let mut own = true;
            condition.for_each_term(&mut |term| own &= usize::from(term.step) == step);
            own
        };
        let own: Vec<&Expr> = conditions.iter().filter(is_own).copied().collect();
        let mut words = Vec::new();
        for opcode in opcodes.iter() {
            let all = self.expansions.entry(opcode).or_insert_with(|| {
                let row = opcode.definition();
                let encodings = subsets(!row.mask & 0xffff).map(|free| row.bits | free);
                encodings
                    .filter(|&encoding| !row.is_reserved(encoding))
                    .map(|encoding| row.expand(encoding))
                    .collect()
            });
            self.spent += all.len();
            let passes = |word: &&u64| {
                own.iter().all(|condition| {
                    condition.holds(&|term: &Term| Some(term.field.extract(**word).into()))
                })
            };
            words.extend(all.iter().filter(passes));
        }
        Some(words)
    }
}

fn listed(values: impl Iterator<Item = i64>) -> Domain {
    let mut values: Vec<i64> = values.collect();
    values.sort_unstable();
    values.dedup();
    Domain::Listed(values)
}

fn whole_field(field: &Field) -> Domain {
    if !matches!(field.scale, Scale::Signed | Scale::Unsigned) {
        return listed(subsets(field.mask()).map(|bits| field.extract(bits)));
    }
    let (first, last) = field.range();
    let lowest_bit = field.segments().iter().map(|segment| segment.to).min().unwrap_or(0);
    Domain::Stride { first, last, stride: 1 << lowest_bit }
}

impl Domain {
    fn ends(&self) -> (i64, i64) {
        match self {
            Domain::Stride { first, last, .. } => (*first, *last),
            Domain::Listed(values) => (values[0], values[values.len() - 1]),
        }
    }

    fn first_from(&self, low: i64) -> Option<i64> {
        match self {
            Domain::Stride { first, last, stride } => {
                Some((low.max(*first) + stride - 1) & -stride).filter(|value| value <= last)
            }
            Domain::Listed(values) => {
                values.get(values.partition_point(|&value| value < low)).copied()
            }
        }
    }
}

/// The most by which each term can exceed each other. The last index stands for zero.
struct Differences<'t> {
    terms: &'t [Term],
    most: Vec<Vec<i64>>,
}

impl<'t> Differences<'t> {
    const NO_LIMIT: i64 = 1 << 61;

    fn new(terms: &'t [Term]) -> Self {
        Differences { terms, most: vec![vec![Self::NO_LIMIT; terms.len() + 1]; terms.len() + 1] }
    }

    fn index(&self, term: Option<Term>) -> usize {
        term.and_then(|term| self.terms.binary_search(&term).ok()).unwrap_or(self.terms.len())
    }

    fn tighten(&mut self, plus: usize, minus: usize, most: i64) {
        self.most[plus][minus] = self.most[plus][minus].min(most.max(-Self::NO_LIMIT));
    }

    /// Draws every consequence of the bounds, and says whether they can hold.
    fn close(&mut self, bounds: &[Bound], domains: &[Domain]) -> bool {
        let zero = self.terms.len();
        for (index, domain) in domains.iter().enumerate() {
            self.tighten(index, zero, domain.ends().1);
            self.tighten(zero, index, -domain.ends().0);
        }
        for bound in bounds.iter().filter(|bound| !bound.outside) {
            let (plus, minus) = (self.index(Some(bound.plus)), self.index(bound.minus));
            self.tighten(plus, minus, bound.high);
            self.tighten(minus, plus, -bound.low);
        }
        for via in 0..=zero {
            for plus in 0..=zero {
                for minus in 0..=zero {
                    self.tighten(plus, minus, self.most[plus][via] + self.most[via][minus]);
                }
            }
        }
        let is_forced_inside = |bound: &Bound| {
            let (plus, minus) = (self.index(Some(bound.plus)), self.index(bound.minus));
            self.most[plus][minus] <= bound.high && -self.most[minus][plus] >= bound.low
        };
        (0..=zero).all(|index| self.most[index][index] >= 0)
            && !bounds.iter().any(|bound| bound.outside && is_forced_inside(bound))
    }
}

struct Search<'s> {
    terms: &'s [Term],
    domains: &'s [Domain],
    limits: &'s Differences<'s>,
    values: Vec<Option<i64>>,
    budget: usize,
}

impl Search<'_> {
    fn run(&mut self, conditions: &[&Expr], steps: usize) -> Outcome {
        let mut is_known = true;
        for (members, conditions) in self.independent_groups(conditions) {
            match self.assign(&members, &conditions) {
                Some(true) => {}
                Some(false) => return Outcome::Impossible,
                None => is_known = false,
            }
        }
        let mut words = vec![0; steps];
        for (term, value) in self.terms.iter().zip(&self.values) {
            words[usize::from(term.step)] |=
                value.and_then(|value| term.field.encode(value)).unwrap_or(0);
        }
        if is_known { Outcome::Possible(words) } else { Outcome::Unknown }
    }

    /// Splits the conditions into groups that share no term, each with the indices of its terms.
    fn independent_groups<'e>(&self, conditions: &[&'e Expr]) -> Vec<(Vec<usize>, Vec<&'e Expr>)> {
        let mut groups: Vec<(Vec<usize>, Vec<&Expr>)> = Vec::new();
        for &condition in conditions {
            let mut group = (Vec::new(), vec![condition]);
            condition.for_each_term(&mut |term| group.0.push(self.limits.index(Some(*term))));
            let own = group.0.clone();
            for (members, conditions) in groups
                .extract_if(.., |(members, _)| members.iter().any(|member| own.contains(member)))
            {
                group.0.extend(members);
                group.1.extend(conditions);
            }
            group.0.sort_unstable();
            group.0.dedup();
            groups.push(group);
        }
        groups
    }

    /// Whether the `unassigned` terms have values that satisfy `conditions`; none if out of budget.
    fn assign(&mut self, unassigned: &[usize], conditions: &[&Expr]) -> Option<bool> {
        self.budget = self.budget.checked_sub(conditions.len())?;
        let read = |term: &Term| self.values[self.limits.index(Some(*term))].map(i128::from);
        let Some((&next, rest)) = unassigned.split_first() else {
            return Some(conditions.iter().all(|condition| condition.holds(&read)));
        };
        if conditions.iter().any(|condition| condition.evaluate(&read) == Some(0)) {
            return Some(false);
        }
        let (mut low, mut high) = (i64::MIN, i64::MAX);
        for (other, value) in self.values.iter().chain([&Some(0)]).enumerate() {
            if let Some(value) = value {
                low = low.max(value - self.limits.most[other][next]);
                high = high.min(value + self.limits.most[next][other]);
            }
        }
        while let Some(value) = self.domains[next].first_from(low).filter(|&value| value <= high) {
            self.values[next] = Some(value);
            if self.assign(rest, conditions)? {
                return Some(true);
            }
            low = value + 1;
        }
        self.values[next] = None;
        Some(false)
    }
}
