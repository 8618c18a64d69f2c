//! Removes parameters, includes and renamings, which leaves a formula over flat variables.

use std::fmt::Write;

use hashbrown::HashMap;
use indexmap::IndexSet;

use super::ast::{Calculation, Constraint, Definition, Junction, Kind, Slot, Step, Term};
use super::atom::{Atom, Test};
use super::formula::{Collect, Formula, Variable};
use crate::source::cursor::Result;
use crate::source::{Diagnostic, Span, closest};

/// Constraints within each other, through includes too.
const MAX_DEPTH: usize = 400;
/// Constraints and steps of names that one expansion may go through.
const MAX_WORK: usize = 10_000_000;
const MAX_VARIABLES: usize = 100_000;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part<'a> {
    Member(&'a str),
    Index(i64),
    /// The index of the collect with this number.
    Entry(usize),
    Range(i64, i64),
}

type Name<'a> = Vec<Part<'a>>;

struct Renaming<'a> {
    pairs: Vec<(Name<'a>, Name<'a>)>,
    base: Name<'a>,
}

/// Why a definition does not expand.
pub(super) enum Obstacle {
    /// It works only where it is included.
    Unbound(Diagnostic),
    Wrong(Diagnostic),
    TooLarge(Diagnostic),
}

impl From<Diagnostic> for Obstacle {
    fn from(diagnostic: Diagnostic) -> Obstacle {
        Obstacle::Wrong(diagnostic)
    }
}

impl Obstacle {
    pub(super) fn diagnostic(self) -> Diagnostic {
        let (Obstacle::Unbound(diagnostic)
        | Obstacle::Wrong(diagnostic)
        | Obstacle::TooLarge(diagnostic)) = self;
        diagnostic
    }
}

type Expanded<T> = std::result::Result<T, Obstacle>;

/// A definition's formula, with its variables in the order of their first appearance.
pub(super) struct Expansion {
    pub(super) formula: Formula,
    pub(super) variables: Vec<(Variable, String)>,
    /// Positions in `variables`.
    pub(super) reported: Vec<usize>,
    pub(super) work: usize,
}

struct Expander<'a, 'd> {
    definitions: &'d HashMap<&'a str, &'d Definition<'a>>,
    root: &'a str,
    /// Each is an `Index` or an `Entry`. Later ones hide earlier ones.
    parameters: Vec<(&'a str, Part<'a>)>,
    renamings: Vec<Renaming<'a>>,
    names: IndexSet<Name<'a>, hashbrown::DefaultHashBuilder>,
    collects: usize,
    work: usize,
}

pub(super) fn expand<'a>(
    definitions: &HashMap<&'a str, &Definition<'a>>,
    definition: &Definition<'a>,
) -> Expanded<Expansion> {
    let mut expander = Expander {
        definitions,
        root: definition.name,
        parameters: Vec::new(),
        renamings: Vec::new(),
        names: IndexSet::default(),
        collects: 0,
        work: 0,
    };
    let formula = expander.constraint(&definition.body, 0)?;
    if let Some(truth) = formula.truth() {
        return Err(Diagnostic::error(format!("`{}` is always {truth}", definition.name))
            .at(definition.name)
            .into());
    }
    let order = formula.variables();
    let mut reported = IndexSet::new();
    for slot in definition.export.iter().flatten() {
        for prefix in expander
            .names_in(slot)?
            .into_iter()
            .map(|name| expander.unfold(name))
            .collect::<Expanded<Vec<_>>>()?
            .concat()
        {
            expander.spend(order.len())?;
            let mut found = (0..order.len())
                .filter(|&position| expander.names[order[position].index()].starts_with(&prefix))
                .peekable();
            found.peek().ok_or_else(|| {
                Diagnostic::error(format!("`{}` has no such variable", definition.name))
                    .at(slot.text)
            })?;
            reported.extend(found);
        }
    }
    let reported = if reported.is_empty() {
        (0..order.len()).collect()
    } else {
        reported.into_iter().collect()
    };
    let variables =
        order.into_iter().map(|variable| (variable, expander.spell(variable))).collect();
    Ok(Expansion { formula, variables, reported, work: expander.work })
}

impl<'a> Expander<'a, '_> {
    fn too_large(&self, limit: String) -> Obstacle {
        Obstacle::TooLarge(
            Diagnostic::error(format!("`{}` expands beyond the limit of {limit}", self.root))
                .at(self.root),
        )
    }

    fn spend(&mut self, work: usize) -> Expanded<()> {
        self.work = self.work.saturating_add(work);
        match (self.work > MAX_WORK, self.names.len() > MAX_VARIABLES) {
            (true, _) => Err(self.too_large(format!("{MAX_WORK} steps"))),
            (_, true) => Err(self.too_large(format!("{MAX_VARIABLES} variables"))),
            _ => Ok(()),
        }
    }

    fn constraint(&mut self, constraint: &Constraint<'a>, depth: usize) -> Expanded<Formula> {
        self.spend(4)?;
        if depth > MAX_DEPTH {
            return Err(self.too_large(format!(
                "{MAX_DEPTH} levels; an include may be recursing without end"
            )));
        }
        let depth = depth + 1;
        match &constraint.kind {
            Kind::Atom(test, slots) => self.atom(*test, slots, constraint.text),
            Kind::Join(junction, parts) => {
                let parts = parts
                    .iter()
                    .map(|part| self.constraint(part, depth))
                    .collect::<Expanded<_>>()?;
                self.join(*junction, parts, constraint.text)
            }
            Kind::Include(name, arguments) => self.include(name, arguments.as_deref(), depth),
            Kind::Repeat { junction, body, parameter, from, to } => {
                let range = self.number(from)?..self.number(to)?;
                let parts = range
                    .map(|index| self.bound(parameter, Part::Index(index), body, depth))
                    .collect::<Expanded<_>>()?;
                self.join(*junction, parts, constraint.text)
            }
            Kind::Bind { body, parameter, is_default: true, .. }
                if self.parameter(parameter).is_some() =>
            {
                self.constraint(body, depth)
            }
            Kind::Bind { body, parameter, value, .. } => {
                let value = Part::Index(self.number(value)?);
                self.bound(parameter, value, body, depth)
            }
            Kind::If { left, right, then, otherwise } => {
                let side = if self.number(left)? == self.number(right)? { then } else { otherwise };
                self.constraint(side, depth)
            }
            Kind::Collect { parameter, capacity, body } => {
                self.collect(parameter, *capacity, body, constraint.text, depth)
            }
            Kind::Rename { body, pairs, base } => {
                let pairs = pairs
                    .iter()
                    .map(|(outer, inner)| Ok((self.name(outer)?, self.name(inner)?)))
                    .collect::<Expanded<_>>()?;
                let base = base.as_ref().map_or(Ok(Name::new()), |base| self.name(base))?;
                self.renamings.push(Renaming { pairs, base });
                let formula = self.constraint(body, depth);
                self.renamings.pop();
                formula
            }
        }
    }

    fn bound(
        &mut self,
        parameter: &'a str,
        value: Part<'a>,
        body: &Constraint<'a>,
        depth: usize,
    ) -> Expanded<Formula> {
        self.parameters.push((parameter, value));
        let formula = self.constraint(body, depth);
        self.parameters.pop();
        formula
    }

    fn include(
        &mut self,
        name: &'a str,
        arguments: Option<&[(&'a str, Calculation<'a>)]>,
        depth: usize,
    ) -> Expanded<Formula> {
        let definition = self
            .definitions
            .get(name)
            .ok_or_else(|| undefined(name, self.definitions.keys().copied()))?;
        let Some(arguments) = arguments else { return self.constraint(&definition.body, depth) };
        let own = arguments
            .iter()
            .map(|(name, value)| Ok((*name, Part::Index(self.number(value)?))))
            .collect::<Expanded<_>>()?;
        let outer = std::mem::replace(&mut self.parameters, own);
        let formula = self.constraint(&definition.body, depth);
        self.parameters = outer;
        formula
    }

    fn join(&mut self, junction: Junction, parts: Vec<Formula>, text: &str) -> Expanded<Formula> {
        let formula = Formula::join(junction, parts);
        let Formula::Any(branches) = &formula else { return Ok(formula) };
        let lists: Vec<IndexSet<Variable>> =
            branches.iter().map(|branch| branch.variables().into_iter().collect()).collect();
        self.spend(formula.atoms())?;
        let Some(stray) = lists.iter().find_map(|list| list.symmetric_difference(&lists[0]).next())
        else {
            return Ok(formula);
        };
        let error = Diagnostic::error(format!(
            "`{}` occurs in only some branches of this disjunction",
            self.spell(*stray)
        ));
        Err(error
            .at(first_line(text))
            .help("every branch has to say something about every variable, if only `is unused`")
            .into())
    }

    fn collect(
        &mut self,
        parameter: &'a str,
        capacity: u32,
        body: &Constraint<'a>,
        text: &str,
        depth: usize,
    ) -> Expanded<Formula> {
        self.collects += 1;
        let entry = Part::Entry(self.collects);
        // A number that a `for` has bound to the same parameter wins.
        let value = self
            .parameter(parameter)
            .filter(|value| matches!(value, Part::Index(_)))
            .unwrap_or(entry);
        let body = self.bound(parameter, value, body, depth)?;
        let (own, shared): (Vec<_>, Vec<_>) = body
            .variables()
            .into_iter()
            .partition(|each| self.names[each.index()].contains(&entry));
        if own.is_empty() {
            return Ok(body);
        }
        self.spend(body.atoms())?;
        let mut entries = Vec::new();
        for index in 0..capacity {
            for variable in &own {
                let part = |&part| if part == entry { Part::Index(index.into()) } else { part };
                entries.push(self.intern(self.names[variable.index()].iter().map(part).collect())?);
            }
        }
        Ok(Formula::Collect(Box::new(Collect {
            place: Span::from(first_line(text)),
            shared,
            own,
            entries,
            body,
        })))
    }

    fn atom(&mut self, test: Test, slots: &[Slot<'a>], text: &str) -> Expanded<Formula> {
        let takes_lists = matches!(test, Test::SameSet | Test::BlockedEverywhere);
        let mut lists = Vec::new();
        for slot in slots {
            let names = if takes_lists { self.names_in(slot)? } else { vec![self.name(slot)?] };
            let mut variables = Vec::new();
            for name in names {
                let renamed = self.renamed(name)?;
                for name in self.unfold(renamed)? {
                    variables.push(self.intern(name)?);
                }
            }
            lists.push(variables);
        }
        if test == Test::SameSet && lists[0].len() != lists[1].len() {
            let message = format!(
                "these lists have {} and {} variables, so they cannot be the same",
                lists[0].len(),
                lists[1].len()
            );
            return Err(Diagnostic::error(message).at(text).into());
        }
        let ends = [lists[0].len(), lists.iter().take(2).map(Vec::len).sum()];
        let variables = lists.concat();
        // With no variable at all, there is nothing to differ and nothing to reach.
        Ok(if variables.is_empty() {
            Formula::All(Vec::new())
        } else {
            Formula::Atom(Atom { test, variables, ends })
        })
    }

    fn intern(&mut self, name: Name<'a>) -> Expanded<Variable> {
        self.spend(name.len())?;
        Ok(Variable::new(self.names.insert_full(name).0))
    }

    fn renamed(&mut self, mut name: Name<'a>) -> Expanded<Name<'a>> {
        let mut work = 0;
        for Renaming { pairs, base } in self.renamings.iter().rev() {
            let longest = pairs
                .iter()
                .filter(|(_, inner)| name.starts_with(inner))
                .max_by_key(|(_, inner)| inner.len());
            let (outer, replaced) =
                longest.map_or((base, 0), |(outer, inner)| (outer, inner.len()));
            name.splice(..replaced, outer.iter().copied());
            work += 1 + (pairs.len() + name.len()) / 8;
        }
        self.spend(work).map(|()| name)
    }

    /// The names that the ranges in `name` stand for. The leftmost varies slowest.
    fn unfold(&mut self, name: Name<'a>) -> Expanded<Vec<Name<'a>>> {
        let mut names = vec![name.clone()];
        for (position, &part) in name.iter().enumerate() {
            let Part::Range(from, to) = part else { continue };
            self.spend(
                (to.saturating_sub(from).max(0) as usize).saturating_mul(names.len() * name.len()),
            )?;
            let with = |name: &Name<'a>, index| {
                [&name[..position], &[Part::Index(index)], &name[position + 1..]].concat()
            };
            names = names
                .iter()
                .flat_map(|name| (from..to).map(move |index| with(name, index)))
                .collect();
        }
        Ok(names)
    }

    fn name(&mut self, slot: &Slot<'a>) -> Expanded<Name<'a>> {
        if !slot.tuple.is_empty() || slot.steps.iter().any(|step| matches!(step, Step::Range(..))) {
            let error = Diagnostic::error("a list of variables cannot stand here").at(slot.text);
            return Err(error
                .help("only `is the same set as` and `passes through at least one of` take lists")
                .into());
        }
        Ok(self.names_in(slot)?.concat())
    }

    fn names_in(&mut self, slot: &Slot<'a>) -> Expanded<Vec<Name<'a>>> {
        let steps: Name<'a> =
            slot.steps.iter().map(|step| self.part(step)).collect::<Expanded<_>>()?;
        let heads = slot
            .tuple
            .iter()
            .map(|member| self.names_in(member))
            .collect::<Expanded<Vec<_>>>()?
            .concat();
        self.spend(heads.len() * steps.len())?;
        Ok(if slot.tuple.is_empty() {
            vec![steps]
        } else {
            heads.iter().map(|head| [&head[..], &steps].concat()).collect()
        })
    }

    fn part(&mut self, step: &Step<'a>) -> Expanded<Part<'a>> {
        Ok(match step {
            Step::Member(name) => Part::Member(name),
            Step::Range(from, to) => Part::Range(self.number(from)?, self.number(to)?),
            Step::Index(index) => match index[..] {
                [(_, Term::Parameter(name))] if let Some(value) = self.parameter(name) => value,
                _ => Part::Index(self.number(index)?),
            },
        })
    }

    fn parameter(&self, name: &str) -> Option<Part<'a>> {
        self.parameters.iter().rev().find(|(own, _)| *own == name).map(|&(_, value)| value)
    }

    fn number(&mut self, calculation: &Calculation<'a>) -> Expanded<i64> {
        self.spend(calculation.len())?;
        calculation.iter().try_fold(0i64, |sum, (sign, term)| {
            let value = match *term {
                Term::Number(number) => number,
                Term::Parameter(name) => match self.parameter(name) {
                    Some(Part::Index(number)) => number,
                    Some(_) => {
                        return Err(Diagnostic::error(format!(
                            "`{name}` belongs to a `collect`, so it can only be a whole index"
                        ))
                        .at(name)
                        .into());
                    }
                    None => {
                        let error = Diagnostic::error(format!(
                            "the parameter `{name}` has no value in `{}`",
                            self.root
                        ));
                        return Err(Obstacle::Unbound(error.at(name)));
                    }
                },
            };
            value
                .checked_mul(*sign)
                .and_then(|value| sum.checked_add(value))
                .ok_or_else(|| self.too_large("64 bits for a number".into()))
        })
    }

    fn spell(&self, variable: Variable) -> String {
        let mut text = String::new();
        for part in &self.names[variable.index()] {
            // Writing to a string cannot fail.
            let _ = match part {
                Part::Member(name) if text.is_empty() => write!(text, "{name}"),
                Part::Member(name) => write!(text, ".{name}"),
                Part::Index(index) => write!(text, "[{index}]"),
                Part::Entry(_) | Part::Range(..) => write!(text, "[..]"),
            };
        }
        text
    }
}

fn undefined<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Diagnostic {
    Diagnostic::error(format!("there is no constraint `{name}`"))
        .at(name)
        .suggest(closest(name, known))
}

/// Finds the includes of undefined names, even where no expansion would come to them.
pub(super) fn check_includes(
    definitions: &HashMap<&str, &Definition<'_>>,
    constraint: &Constraint<'_>,
) -> Result<()> {
    let check = |inner: &Constraint<'_>| check_includes(definitions, inner);
    match &constraint.kind {
        Kind::Include(name, _) if !definitions.contains_key(name) => {
            Err(undefined(name, definitions.keys().copied()))
        }
        Kind::Include(..) | Kind::Atom(..) => Ok(()),
        Kind::Join(_, parts) => parts.iter().try_for_each(check),
        Kind::If { then, otherwise, .. } => check(then).and_then(|()| check(otherwise)),
        Kind::Repeat { body, .. }
        | Kind::Bind { body, .. }
        | Kind::Collect { body, .. }
        | Kind::Rename { body, .. } => check(body),
    }
}

fn first_line(text: &str) -> &str {
    text.lines().next().unwrap_or(text)
}
