//! Finds every assignment that satisfies a problem, as trying all values of all variables would.
//!
//! It always takes next the variable that has fewest candidates left. Giving a variable a value
//! narrows its neighbours, by the graph's edges where an atom follows one. A disjunction is never
//! split: it offers what its surviving branches offer, so no solution is found twice.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use hashbrown::HashMap;
use smallvec::smallvec;

use super::formula::Variable;
use super::problem::{Constraint, Kind, Problem, Subproblem};
use super::subject::{Candidates, Offer, Subject, UNBOUND};
use crate::source::Span;

/// Up to this many candidates are listed and tested at once. More are only counted.
const MAX_LISTED: usize = 24;

/// The values of a collect's entries, and whether there were solutions beyond them.
type Filling = Rc<(Vec<u32>, bool)>;

/// What the searches for one definition in one function share.
pub(super) struct Solver<'s, 'm> {
    subject: &'s Subject<'m>,
    limit: u64,
    /// By the collect's address and its inputs.
    fillings: RefCell<HashMap<(usize, Vec<u32>), Filling>>,
    /// The collects that had to drop solutions.
    pub(super) overflows: RefCell<Vec<Span>>,
}

impl<'s, 'm> Solver<'s, 'm> {
    pub(super) fn new(subject: &'s Subject<'m>, limit: u64) -> Self {
        subject.steps.set(0);
        Solver { subject, limit, fillings: RefCell::default(), overflows: RefCell::default() }
    }

    pub(super) fn is_exhausted(&self) -> bool {
        self.subject.steps.get() > self.limit
    }

    /// The outputs of each solution, in lexicographic order. It stops after `most` of them.
    pub(super) fn solve(&self, problem: &Problem, inputs: &[u32], most: usize) -> Vec<Vec<u32>> {
        let mut search = Search {
            solver: self,
            problem,
            values: vec![UNBOUND; problem.watchers.len()],
            domains: Vec::new(),
            pool: Vec::new(),
            trail: Vec::new(),
            forced: Vec::new(),
        };
        let mut solutions = if search.start(inputs) { search.run(most) } else { Vec::new() };
        solutions.sort_unstable();
        solutions
    }

    fn filling(&self, collect: &Subproblem, values: &[u32]) -> Option<Filling> {
        let input =
            |variable: &Variable| Some(values[variable.index()]).filter(|&value| value != UNBOUND);
        let key = (
            std::ptr::from_ref(collect).addr(),
            collect.inputs.iter().map(input).collect::<Option<Vec<u32>>>()?,
        );
        self.subject.spend(4 + collect.entries.len());
        if let Some(known) = self.fillings.borrow().get(&key) {
            return Some(Rc::clone(known));
        }
        let mut found = self.solve(&collect.problem, &key.1, usize::MAX).concat();
        let overflows = found.len() > collect.entries.len();
        found.resize(collect.entries.len(), self.subject.unused());
        Some(Rc::clone(
            self.fillings.borrow_mut().entry(key).or_insert(Rc::new((found, overflows))),
        ))
    }

    fn note_overflow(&self, collect: &Subproblem, filling: &Filling) {
        if filling.1 && !self.overflows.borrow().contains(&collect.place) {
            self.overflows.borrow_mut().push(collect.place);
        }
    }

    /// Whether a constraint holds, if the values so far decide that.
    fn evaluate(&self, constraint: &Constraint, values: &[u32]) -> Option<bool> {
        match &constraint.kind {
            Kind::Atom(atom) => self.subject.holds(atom, values),
            Kind::All(parts) => decide(false, parts.iter().map(|part| self.evaluate(part, values))),
            Kind::Any(parts) => decide(true, parts.iter().map(|part| self.evaluate(part, values))),
            Kind::Collect(collect) => {
                let filling = self.filling(collect, values)?;
                let agrees = |(entry, &value): (&Variable, &u32)| {
                    (values[entry.index()] != UNBOUND).then(|| values[entry.index()] == value)
                };
                decide(false, collect.entries.iter().zip(&filling.0).map(agrees)).inspect(
                    |&holds| {
                        if holds {
                            self.note_overflow(collect, &filling);
                        }
                    },
                )
            }
        }
    }

    fn offer(
        &self,
        constraint: &Constraint,
        variable: Variable,
        values: &[u32],
    ) -> Option<Offer<'s>> {
        self.subject.spend(1);
        match &constraint.kind {
            Kind::Atom(atom) => self.subject.offer(
                atom,
                atom.variables.iter().position(|&own| own == variable)?,
                values,
            ),
            Kind::All(parts) => self.best_offer(
                parts.iter().filter(|part| part.mentions(variable)),
                variable,
                values,
            ),
            Kind::Any(parts) => {
                let mut union = Offer::new();
                for part in parts.iter().filter(|part| self.evaluate(part, values) != Some(false)) {
                    union.extend(self.offer(part, variable, values)?);
                }
                Some(union)
            }
            Kind::Collect(collect) => {
                let filling = self.filling(collect, values)?;
                Some(smallvec![Candidates::One(
                    filling.0[collect.entries.iter().position(|&entry| entry == variable)?]
                )])
            }
        }
    }

    fn best_offer<'c>(
        &self,
        constraints: impl Iterator<Item = &'c Constraint>,
        variable: Variable,
        values: &[u32],
    ) -> Option<Offer<'s>> {
        constraints
            .filter_map(|constraint| self.offer(constraint, variable, values))
            .min_by_key(size)
    }
}

/// Three-valued `or` if `decisive` is true, and `and` if it is false.
fn decide(decisive: bool, parts: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    let mut result = Some(!decisive);
    for part in parts {
        if part == Some(decisive) {
            return part;
        }
        result = result.and(part);
    }
    result
}

fn size(offer: &Offer<'_>) -> usize {
    offer.iter().map(|candidates| candidates.values().len()).sum()
}

#[derive(Clone)]
enum Domain {
    /// At most this many values.
    Counted(usize),
    /// Part of the pool.
    Listed(Range<usize>),
}

struct Choice {
    variable: Variable,
    /// Part of the pool, which ends with them.
    remaining: Range<usize>,
    trail: usize,
}

struct Search<'a, 's, 'm> {
    solver: &'a Solver<'s, 'm>,
    problem: &'a Problem,
    values: Vec<u32>,
    domains: Vec<Domain>,
    pool: Vec<u32>,
    /// The domains as they were before each change.
    trail: Vec<(Variable, Domain)>,
    /// Variables that have one candidate left.
    forced: Vec<Variable>,
}

impl<'a, 's> Search<'a, 's, '_> {
    fn watchers(
        &self,
        variable: Variable,
    ) -> impl Iterator<Item = &'a Constraint> + Clone + use<'a> {
        let problem = self.problem;
        problem.watchers[variable.index()].iter().map(|&index| &problem.constraints[index])
    }

    fn offer(&self, variable: Variable) -> Option<Offer<'s>> {
        self.solver.best_offer(self.watchers(variable), variable, &self.values)
    }

    /// Says whether a solution is still possible.
    fn start(&mut self, inputs: &[u32]) -> bool {
        for variable in (0..self.values.len()).map(Variable::new) {
            let everything = self.solver.subject.unused() as usize + 1;
            let count = match self.problem.is_collected[variable.index()] {
                true => usize::MAX,
                false => {
                    self.offer(variable).map_or(everything, |offer| size(&offer).min(everything))
                }
            };
            if count == 0 {
                return false;
            }
            self.domains.push(Domain::Counted(count));
        }
        let problem = self.problem;
        let independent = problem.constraints.iter().filter(
            |each| matches!(&each.kind, Kind::Collect(collect) if collect.inputs.is_empty()),
        );
        problem.inputs.iter().zip(inputs).all(|(&variable, &value)| self.require(variable, value))
            && independent.into_iter().all(|constraint| self.propagate(constraint))
    }

    fn run(&mut self, most: usize) -> Vec<Vec<u32>> {
        let (mut solutions, mut choices) = (Vec::new(), Vec::new());
        loop {
            match self.select() {
                Some(variable) => choices.push(Choice {
                    variable,
                    remaining: self.candidates(variable),
                    trail: self.trail.len(),
                }),
                None => {
                    self.solver.subject.spend(8 + self.problem.outputs.len());
                    solutions.push(
                        self.problem
                            .outputs
                            .iter()
                            .map(|output| self.values[output.index()])
                            .collect(),
                    );
                }
            }
            if solutions.len() >= most || !self.advance(&mut choices) {
                return solutions;
            }
        }
    }

    /// Takes the next candidate that nothing rules out, going back as far as it has to.
    fn advance(&mut self, choices: &mut Vec<Choice>) -> bool {
        while let Some(choice) = choices.last_mut() {
            for (variable, domain) in self.trail.drain(choice.trail..).rev() {
                self.domains[variable.index()] = domain;
            }
            self.pool.truncate(choice.remaining.end);
            let (variable, next) = (choice.variable, choice.remaining.next());
            self.values[variable.index()] = next.map_or(UNBOUND, |position| self.pool[position]);
            if next.is_none() {
                choices.pop();
                continue;
            }
            self.solver.subject.spend(1);
            let is_possible = self.watchers(variable).all(|constraint| self.propagate(constraint));
            if self.solver.is_exhausted() {
                return false;
            } else if is_possible {
                return true;
            }
            self.forced.clear();
        }
        false
    }

    fn count(&self, variable: Variable) -> usize {
        match &self.domains[variable.index()] {
            Domain::Counted(count) => *count,
            Domain::Listed(values) => values.len(),
        }
    }

    fn select(&mut self) -> Option<Variable> {
        while let Some(variable) = self.forced.pop() {
            if self.values[variable.index()] == UNBOUND && self.count(variable) == 1 {
                return Some(variable);
            }
        }
        self.solver.subject.spend(self.values.len() / 8);
        let unbound = (0..self.values.len())
            .filter(|&index| self.values[index] == UNBOUND)
            .map(Variable::new);
        unbound.min_by_key(|&variable| {
            (self.count(variable), std::cmp::Reverse(self.problem.watchers[variable.index()].len()))
        })
    }

    /// Puts a variable's candidates at the end of the pool.
    fn candidates(&mut self, variable: Variable) -> Range<usize> {
        let start = self.pool.len();
        match self.domains[variable.index()].clone() {
            Domain::Listed(values) => self.pool.extend_from_within(values),
            Domain::Counted(_) => match self.offer(variable) {
                Some(offer) => self.pool.extend(distinct(&offer)),
                None => self.pool.extend(0..=self.solver.subject.unused()),
            },
        }
        start..self.pool.len()
    }

    /// Checks a constraint, and narrows those of its variables that have no value yet.
    fn propagate(&mut self, constraint: &'a Constraint) -> bool {
        if let Kind::Collect(collect) = &constraint.kind {
            let Some(filling) = self.solver.filling(collect, &self.values) else { return true };
            let fits = collect
                .entries
                .iter()
                .zip(&filling.0)
                .all(|(&entry, &value)| self.require(entry, value));
            if fits {
                self.solver.note_overflow(collect, &filling);
            }
            return fits;
        }
        self.solver.evaluate(constraint, &self.values).unwrap_or_else(|| {
            constraint.variables.iter().all(|&variable| {
                self.values[variable.index()] != UNBOUND || self.narrow(variable, constraint)
            })
        })
    }

    fn require(&mut self, variable: Variable, value: u32) -> bool {
        match (self.values[variable.index()], self.domains[variable.index()].clone()) {
            (UNBOUND, Domain::Listed(values)) if !self.pool[values.clone()].contains(&value) => {
                false
            }
            (UNBOUND, _) => self.list(variable, [value], self.watchers(variable)),
            (bound, _) => bound == value,
        }
    }

    fn narrow(&mut self, variable: Variable, constraint: &'a Constraint) -> bool {
        match self.domains[variable.index()].clone() {
            Domain::Listed(values) if values.len() == 1 || constraint.is_costly => true,
            Domain::Listed(values) => {
                let values: smallvec::SmallVec<[u32; MAX_LISTED]> = self.pool[values].into();
                self.list(variable, values, [constraint].into_iter())
            }
            Domain::Counted(count) => match self.solver.offer(constraint, variable, &self.values) {
                Some(offer) if size(&offer) <= MAX_LISTED => {
                    self.list(variable, distinct(&offer), self.watchers(variable))
                }
                Some(offer)
                    if size(&offer) < count && !self.problem.is_collected[variable.index()] =>
                {
                    self.set(variable, Domain::Counted(size(&offer)));
                    true
                }
                _ => true,
            },
        }
    }

    /// Keeps those of `values` that the cheap ones of `constraints` allow, and says if any is left.
    fn list(
        &mut self,
        variable: Variable,
        values: impl IntoIterator<Item = u32>,
        constraints: impl Iterator<Item = &'a Constraint> + Clone,
    ) -> bool {
        let start = self.pool.len();
        for value in values {
            self.values[variable.index()] = value;
            let mut cheap = constraints.clone().take_while(|constraint| !constraint.is_costly);
            if cheap.all(|constraint| self.solver.evaluate(constraint, &self.values) != Some(false))
            {
                self.pool.push(value);
            }
        }
        self.values[variable.index()] = UNBOUND;
        self.set(variable, Domain::Listed(start..self.pool.len()));
        self.forced.extend((self.pool.len() == start + 1).then_some(variable));
        self.pool.len() > start
    }

    fn set(&mut self, variable: Variable, domain: Domain) {
        self.trail.push((variable, std::mem::replace(&mut self.domains[variable.index()], domain)));
    }
}

fn distinct(offer: &Offer<'_>) -> smallvec::SmallVec<[u32; MAX_LISTED]> {
    let mut values: smallvec::SmallVec<_> =
        offer.iter().flat_map(Candidates::values).copied().collect();
    values.sort_unstable();
    values.dedup();
    values
}
