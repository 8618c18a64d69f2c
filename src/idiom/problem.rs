//! A formula, arranged for the solver: variables that must be equal are one, and each knows the
//! constraints that it occurs in.

use hashbrown::HashMap;

use super::atom::{Atom, Test};
use super::formula::{Collect, Formula, Variable};
use crate::source::Span;

pub(super) struct Problem {
    /// All of these have to hold.
    pub(super) constraints: Vec<Constraint>,
    /// For each variable, the constraints to check when it gets a value. The cheap ones are first.
    pub(super) watchers: Vec<Vec<usize>>,
    /// Whether a collect will supply the variable, so that it is better not to guess it.
    pub(super) is_collected: Vec<bool>,
    pub(super) inputs: Vec<Variable>,
    pub(super) outputs: Vec<Variable>,
}

pub(super) struct Constraint {
    /// In ascending order.
    pub(super) variables: Vec<Variable>,
    pub(super) is_costly: bool,
    pub(super) kind: Kind,
}

pub(super) enum Kind {
    Atom(Atom),
    All(Vec<Constraint>),
    Any(Vec<Constraint>),
    Collect(Box<Subproblem>),
}

pub(super) struct Subproblem {
    pub(super) place: Span,
    pub(super) problem: Problem,
    /// The outer variables that give the inner problem its inputs.
    pub(super) inputs: Vec<Variable>,
    /// Those that take its outputs, solution after solution.
    pub(super) entries: Vec<Variable>,
}

/// Numbers the variables of one problem.
#[derive(Default)]
struct Numbering {
    equals: HashMap<Variable, Variable>,
    numbers: HashMap<Variable, Variable>,
}

impl Numbering {
    fn representative(&mut self, start: Variable) -> Variable {
        let path: Vec<Variable> =
            std::iter::successors(Some(start), |each| self.equals.get(each).copied()).collect();
        let (&last, before) = path.split_last().unwrap_or((&start, &[]));
        self.equals.extend(before.iter().map(|&each| (each, last)));
        last
    }

    fn number_all(&mut self, variables: &[Variable]) -> Vec<Variable> {
        let number = |&variable: &Variable| {
            let (representative, next) =
                (self.representative(variable), Variable::new(self.numbers.len()));
            *self.numbers.entry(representative).or_insert(next)
        };
        variables.iter().map(number).collect()
    }

    fn constraint(&mut self, formula: &Formula) -> Constraint {
        match formula {
            Formula::Atom(atom) => Constraint::new(Kind::Atom(Atom {
                variables: self.number_all(&atom.variables),
                ..*atom
            })),
            Formula::All(parts) => {
                Constraint::new(Kind::All(parts.iter().map(|part| self.constraint(part)).collect()))
            }
            Formula::Any(parts) => {
                Constraint::new(Kind::Any(parts.iter().map(|part| self.constraint(part)).collect()))
            }
            Formula::Collect(collect) => self.collect(collect),
        }
    }

    /// The parts that mention only shared variables restrict those, and so move outside.
    fn collect(&mut self, collect: &Collect) -> Constraint {
        let own: hashbrown::HashSet<&Variable> = collect.own.iter().collect();
        let (inner, outer): (Vec<&Formula>, Vec<&Formula>) = collect
            .body
            .conjuncts()
            .iter()
            .partition(|part| part.variables().iter().any(|variable| own.contains(variable)));
        let mut inputs: Vec<Variable> = inner
            .iter()
            .flat_map(|part| part.variables())
            .filter(|each| !own.contains(each))
            .collect();
        inputs.sort_unstable();
        inputs.dedup();
        let subproblem = Subproblem {
            place: collect.place,
            problem: Problem::new(inner, &inputs, &collect.own),
            inputs: self.number_all(&inputs),
            entries: self.number_all(&collect.entries),
        };
        let mut parts: Vec<Constraint> =
            outer.into_iter().map(|part| self.constraint(part)).collect();
        parts.push(Constraint::new(Kind::Collect(Box::new(subproblem))));
        Constraint::new(Kind::All(parts))
    }
}

impl Constraint {
    fn new(mut kind: Kind) -> Constraint {
        let (mut variables, is_costly) = match &mut kind {
            Kind::Atom(atom) => (atom.variables.clone(), atom.test.is_costly()),
            Kind::All(parts) | Kind::Any(parts) => {
                parts.sort_by_key(|part| part.is_costly);
                (
                    parts.iter().flat_map(|part| part.variables.iter().copied()).collect(),
                    parts.iter().any(|part| part.is_costly),
                )
            }
            Kind::Collect(collect) => ([&collect.inputs[..], &collect.entries].concat(), true),
        };
        variables.sort_unstable();
        variables.dedup();
        Constraint { variables, is_costly, kind }
    }

    pub(super) fn mentions(&self, variable: Variable) -> bool {
        self.variables.binary_search(&variable).is_ok()
    }
}

impl Problem {
    pub(super) fn new<'f>(
        conjuncts: impl IntoIterator<Item = &'f Formula>,
        inputs: &[Variable],
        outputs: &[Variable],
    ) -> Problem {
        let (mut numbering, mut others) = (Numbering::default(), Vec::new());
        for formula in conjuncts {
            match formula {
                Formula::Atom(Atom { test: Test::Same(true), variables, .. }) => {
                    let [one, other] = [0, 1].map(|side| numbering.representative(variables[side]));
                    numbering.equals.extend((one != other).then_some((other, one)));
                }
                _ => others.push(formula),
            }
        }
        let (inputs, outputs) = (numbering.number_all(inputs), numbering.number_all(outputs));
        let mut constraints = Vec::new();
        for constraint in others.into_iter().map(|formula| numbering.constraint(formula)) {
            match constraint.kind {
                Kind::All(parts) => constraints.extend(parts),
                _ => constraints.push(constraint),
            }
        }
        constraints.sort_by_key(|constraint| {
            (
                constraint.is_costly,
                matches!(constraint.kind, Kind::Collect(_)),
                constraint.variables.len(),
            )
        });
        let count = numbering.numbers.len();
        let (mut watchers, mut is_collected) = (vec![Vec::new(); count], vec![false; count]);
        for (index, constraint) in constraints.iter().enumerate() {
            let mut watched = &constraint.variables;
            if let Kind::Collect(collect) = &constraint.kind {
                collect.entries.iter().for_each(|entry| is_collected[entry.index()] = true);
                watched = &collect.inputs;
            }
            watched.iter().for_each(|variable| watchers[variable.index()].push(index));
        }
        Problem { constraints, watchers, is_collected, inputs, outputs }
    }
}
