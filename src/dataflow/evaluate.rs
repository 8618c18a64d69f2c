//! Evaluates the expressions of an analysis in one procedure.
//!
//! An element is a number: the terms come first, then the statements, then the blocks.

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::analysis::{Body, Comprehension, Expr, Function, Kind, Sorts};
use super::pattern::sort_of;
use crate::bits::Set;
use crate::ir::view::{Procedure, TermId};

/// Every value is a set: an element is one with one member, and a condition holds if it is not empty.
pub(super) struct Evaluator<'p> {
    pub(super) procedure: &'p Procedure,
    /// The statement that a clause is applied to, and its block.
    pub(super) at: (usize, usize),
    pub(super) locals: Vec<Set>,
    pub(super) steps: u64,
    limit: u64,
    universes: Vec<(Sorts, Set)>,
    /// For each variable, the statements that have it as their target.
    writers: Option<Vec<Set>>,
    /// By the comprehension's address and the values of its key.
    kept: HashMap<(usize, SmallVec<[u32; 2]>), Set>,
}

pub(super) fn element_name(procedure: &Procedure, element: u32) -> String {
    let Some(index) = (element as usize).checked_sub(procedure.term_count()) else {
        return procedure.term_text(TermId::new(element as usize));
    };
    match index.checked_sub(procedure.statements.len()) {
        Some(block) => procedure.blocks[block].name.clone(),
        None => procedure.statement_name(index),
    }
}

fn truth(holds: bool) -> Set {
    if holds { Set::of(0) } else { Set::EMPTY }
}

impl<'p> Evaluator<'p> {
    pub(super) fn new(procedure: &'p Procedure, limit: u64) -> Self {
        Evaluator {
            procedure,
            at: (0, 0),
            locals: Vec::new(),
            steps: 0,
            limit,
            universes: Vec::new(),
            writers: None,
            kept: HashMap::new(),
        }
    }

    /// From then on, values mean nothing.
    pub(super) fn is_exhausted(&self) -> bool {
        self.steps > self.limit
    }

    pub(super) fn all(&mut self, sorts: Sorts) -> Set {
        if let Some((_, known)) = self.universes.iter().find(|(own, _)| *own == sorts) {
            return known.clone();
        }
        let procedure = self.procedure;
        let (terms, statements) = (procedure.term_count(), procedure.statements.len());
        let is_term_wanted = |&index: &usize| match sort_of(procedure.term(TermId::new(index))) {
            Sorts::EXPRESSION if !procedure.expressions.contains(index as u32) => false,
            _ if procedure.is_placeholder(TermId::new(index)) => false,
            sort => sorts.meets(sort),
        };
        let others = [
            (Sorts::STATEMENT, terms..terms + statements),
            (Sorts::BLOCK, terms + statements..terms + statements + procedure.blocks.len()),
        ];
        let others =
            others.into_iter().filter(|(sort, _)| sorts.meets(*sort)).flat_map(|(_, range)| range);
        let all: Set =
            (0..terms).filter(is_term_wanted).chain(others).map(|index| index as u32).collect();
        self.universes.push((sorts, all.clone()));
        all
    }

    /// The incoming set and the captures have to be in `locals`.
    pub(super) fn body(&mut self, body: &Body) -> Set {
        self.locals.resize(body.locals, Set::EMPTY);
        for (local, value) in &body.assignments {
            self.locals[*local] = self.evaluate(value);
        }
        self.evaluate(&body.result)
    }

    fn evaluate(&mut self, expr: &Expr) -> Set {
        let value = match &expr.kind {
            Kind::Local(local) => self.locals[*local].clone(),
            Kind::Set(members) => {
                members.iter().fold(Set::EMPTY, |set, member| set.union(&self.evaluate(member)))
            }
            Kind::Comprehension(comprehension) => self.comprehension(comprehension),
            Kind::Call(function, arguments) => self.call(*function, arguments),
        };
        self.steps += 1 + value.words() as u64 / 4;
        value
    }

    fn comprehension(&mut self, comprehension: &Comprehension) -> Set {
        let values =
            |key: &Vec<usize>| key.iter().flat_map(|&local| self.locals[local].iter()).collect();
        let key = comprehension
            .key
            .as_ref()
            .map(|key| (std::ptr::from_ref(comprehension).addr(), values(key)));
        if let Some(known) = key.as_ref().and_then(|key| self.kept.get(key)) {
            return known.clone();
        }
        let mut result = Set::EMPTY;
        self.gather(&comprehension.head, &comprehension.qualifiers, &mut result);
        self.kept.extend(key.map(|key| (key, result.clone())));
        result
    }

    fn gather(&mut self, head: &Expr, qualifiers: &[(Option<usize>, Expr)], result: &mut Set) {
        let Some(((local, expr), rest)) = qualifiers.split_first() else {
            return drop(result.absorb(&self.evaluate(head)));
        };
        for element in self.evaluate(expr).iter() {
            if self.is_exhausted() {
                return;
            } else if let Some(local) = local {
                self.locals[*local] = Set::of(element);
            }
            self.gather(head, rest, result);
        }
    }

    fn writers_of(&mut self, variables: &Set) -> Set {
        let procedure = self.procedure;
        let writers = self.writers.get_or_insert_with(|| {
            let mut writers = vec![Set::EMPTY; procedure.variables.len()];
            for (statement, element) in
                procedure.statements.iter().zip(procedure.term_count() as u32..)
            {
                statement
                    .target
                    .and_then(|target| writers.get_mut(target.index()))
                    .map(|writers| writers.insert(element));
            }
            writers
        });
        variables
            .iter()
            .filter_map(|variable| writers.get(variable as usize))
            .fold(Set::EMPTY, |all, more| all.union(more))
    }

    fn call(&mut self, function: Function, arguments: &[Expr]) -> Set {
        use Function::*;
        let procedure = self.procedure;
        let (terms, statements) = (procedure.term_count(), procedure.statements.len());
        let mut next = |position: usize| self.evaluate(&arguments[position]);
        let mut of_statement = |part: fn(&Procedure, &crate::ir::view::Statement) -> Set| {
            let statement = next(0).iter().next().and_then(|element| {
                procedure.statements.get((element as usize).checked_sub(terms)?)
            });
            statement.map_or(Set::EMPTY, |statement| part(procedure, statement))
        };
        match function {
            Uses => of_statement(|_, statement| statement.uses.clone()),
            Defines => of_statement(|_, statement| statement.defines.clone()),
            Changes => of_statement(|_, statement| statement.changes.clone()),
            Computes => of_statement(Procedure::computed_by),
            Operands => next(0)
                .iter()
                .find(|&element| (element as usize) < terms)
                .map_or(Set::EMPTY, |term| procedure.variables_in(TermId::new(term as usize))),
            Union | Insert => {
                (1..arguments.len()).fold(next(0), |set, position| set.union(&next(position)))
            }
            Intersection => (1..arguments.len())
                .fold(next(0), |set, position| set.intersection(&next(position))),
            Difference | Remove => next(0).difference(&next(1)),
            Singleton => next(0),
            Readers => procedure.readers_of(&next(0)),
            Writers => {
                let variables = next(0);
                self.writers_of(&variables)
            }
            AsExpression => next(0).intersection(&procedure.expressions),
            IsEmpty | Not => truth(next(0).is_empty()),
            Member | Subset => truth(next(0).difference(&next(1)).is_empty()),
            Equal => truth(next(0) == next(1)),
            And => truth((0..arguments.len()).all(|position| !next(position).is_empty())),
            Or => truth((0..arguments.len()).any(|position| !next(position).is_empty())),
            If => {
                let branch = 1 + usize::from(next(0).is_empty());
                next(branch)
            }
            Truth(holds) => truth(holds),
            Empty => Set::EMPTY,
            All(sorts) => self.all(sorts),
            Statement => Set::of((terms + self.at.0) as u32),
            Block => Set::of((terms + statements + self.at.1) as u32),
        }
    }
}
