//! Solves an analysis for one procedure, with a worklist of blocks.
//!
//! The result is that of applying the clauses to every statement until nothing changes. Where
//! clauses treat each fact on its own, they are evaluated only twice, for no facts and for all.

use std::collections::BTreeSet;

use super::analysis::{Analysis, Body, Clause, Meet};
use super::evaluate::Evaluator;
use crate::bits::Set;
use crate::ir::Direction;
use crate::ir::view::Procedure;

/// What a statement does to the facts.
enum Transfer<'a> {
    /// What it makes of the facts that are absent, and which of those present it drops.
    Bitwise {
        adds: Set,
        drops: Set,
    },
    General(&'a Clause, usize),
}

struct Solver<'a> {
    evaluator: Evaluator<'a>,
    universe: Set,
}

/// The facts before and after each statement, in the program's order. `None` if the steps ran out.
pub(super) fn solve(
    analysis: &Analysis,
    procedure: &Procedure,
    steps: u64,
) -> Option<Vec<[Set; 2]>> {
    let mut evaluator = Evaluator::new(procedure, steps);
    let mut solver = Solver { universe: evaluator.all(analysis.sorts), evaluator };
    let is_forward = analysis.direction == Direction::Forward;
    let mut constant = |body: &Option<Body>| body.as_ref().map(|body| solver.evaluator.body(body));
    let boundary = constant(&analysis.boundary).unwrap_or_default();
    let initial = constant(&analysis.initial).unwrap_or_else(|| {
        if analysis.meet == Meet::Union { Set::EMPTY } else { solver.universe.clone() }
    });
    let mut transfers: Vec<Vec<Transfer<'_>>> =
        (0..procedure.blocks.len()).map(|block| solver.transfers(analysis, block)).collect();

    let reversed = procedure.flow.reversed();
    let (sources, targets) =
        if is_forward { (&reversed, &procedure.flow) } else { (&procedure.flow, &reversed) };
    let mut order = procedure
        .flow
        .reverse_postorder([procedure.entry as u32].into_iter().chain(0..transfers.len() as u32));
    if !is_forward {
        order.reverse();
        transfers.iter_mut().for_each(|block| block.reverse());
    }
    let mut ranks = vec![0; order.len()];
    order.iter().enumerate().for_each(|(rank, &block)| ranks[block as usize] = rank);
    let incoming = |block: u32, results: &[Set]| {
        let is_boundary = if is_forward {
            block as usize == procedure.entry
        } else {
            sources.successors(block).is_empty()
        };
        let mut inputs = is_boundary
            .then_some(&boundary)
            .into_iter()
            .chain(sources.successors(block).iter().map(|&from| &results[from as usize]));
        let first = inputs.next().unwrap_or(&initial).clone();
        inputs.fold(first, |met, next| {
            if analysis.meet == Meet::Union { met.union(next) } else { met.intersection(next) }
        })
    };

    let mut results = vec![initial.clone(); order.len()];
    let (mut pending, mut rank): (BTreeSet<usize>, usize) = ((0..order.len()).collect(), 0);
    while let Some(&next) = pending.range(rank..).next().or(pending.first()) {
        rank = pending.take(&next)?;
        let block = order[rank];
        solver.evaluator.steps +=
            (sources.successors(block).len() * (1 + results[block as usize].words() / 4)) as u64;
        let result =
            transfers[block as usize].iter().fold(incoming(block, &results), |facts, transfer| {
                solver.apply(transfer, block, facts)
            });
        if solver.evaluator.is_exhausted() {
            return None;
        } else if result != results[block as usize] {
            results[block as usize] = result;
            pending.extend(targets.successors(block).iter().map(|&target| ranks[target as usize]));
        }
    }

    let mut facts = Vec::with_capacity(procedure.statements.len());
    for (transfers, block) in transfers.iter().zip(0..) {
        let (start, mut current) = (facts.len(), incoming(block, &results));
        for transfer in transfers {
            let next = solver.apply(transfer, block, current.clone());
            // What is kept counts for more, so that the step limit bounds memory too.
            solver.evaluator.steps += 2 * next.words() as u64;
            let previous = std::mem::replace(&mut current, next.clone());
            facts.push(if is_forward { [previous, next] } else { [next, previous] });
        }
        if !is_forward {
            facts[start..].reverse();
        }
    }
    (!solver.evaluator.is_exhausted()).then_some(facts)
}

impl<'a> Solver<'a> {
    /// A statement that no clause matches changes nothing.
    fn transfers(&mut self, analysis: &'a Analysis, block: usize) -> Vec<Transfer<'a>> {
        let statements = self.evaluator.procedure.blocks[block].statements.clone();
        let transfer = |statement: usize| {
            self.evaluator.at = (statement, block);
            match analysis
                .clauses
                .iter()
                .find(|clause| !self.evaluator.is_exhausted() && self.enter(clause))
            {
                Some(clause) if !clause.is_bitwise => Transfer::General(clause, statement),
                Some(clause) => {
                    let (adds, of_all) = (
                        self.evaluate(clause, Set::EMPTY),
                        self.evaluate(clause, self.universe.clone()),
                    );
                    Transfer::Bitwise { adds, drops: self.universe.difference(&of_all) }
                }
                None => Transfer::Bitwise { adds: Set::EMPTY, drops: Set::EMPTY },
            }
        };
        statements.map(transfer).collect()
    }

    /// Binds the clause's captures, if it matches the current statement.
    fn enter(&mut self, clause: &Clause) -> bool {
        let (evaluator, mut captured) = (
            &mut self.evaluator,
            smallvec::SmallVec::<[_; 8]>::from_elem(None, clause.pattern.captures.len()),
        );
        evaluator.steps += 1;
        let matches = clause.pattern.matches(
            evaluator.procedure,
            &evaluator.procedure.statements[evaluator.at.0],
            &mut captured,
        );
        evaluator.locals.resize(1, Set::EMPTY);
        evaluator.locals.extend(captured.iter().flatten().map(|term| Set::of(term.number())));
        matches
    }

    fn evaluate(&mut self, clause: &Clause, incoming: Set) -> Set {
        self.evaluator.locals[0] = incoming;
        self.evaluator.body(&clause.body)
    }

    fn apply(&mut self, transfer: &Transfer<'_>, block: u32, facts: Set) -> Set {
        self.evaluator.steps += 1 + facts.words() as u64;
        match transfer {
            _ if self.evaluator.is_exhausted() => Set::EMPTY,
            Transfer::Bitwise { adds, drops } => {
                facts.difference(drops).union(&adds.difference(&facts))
            }
            &Transfer::General(clause, statement) => {
                self.evaluator.at = (statement, block as usize);
                self.enter(clause);
                self.evaluate(clause, facts)
            }
        }
    }
}
