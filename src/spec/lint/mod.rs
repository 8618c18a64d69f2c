//! Finds rules that can never match, and rules that an earlier one always beats.
//!
//! Both are proved before they are reported. Where the search gives up, nothing is said.

mod solver;

use self::solver::{Outcome, Solver};
use super::expr::{Expr, Term, UnaryOperator};
use super::{Pattern, Rule};
use crate::isa::Xlen;
use crate::source::{Diagnostic, Diagnostics};

/// How many of the first rules are tried as hiding a later one, so that the time stays linear.
const MAX_RIVALS: usize = 4096;

pub(super) fn lint(rules: &[Rule], diagnostics: &mut Diagnostics) {
    let mut solver = Solver::default();
    for (index, rule) in rules.iter().enumerate() {
        let outcomes: Vec<Outcome> = rule
            .patterns
            .iter()
            .map(|pattern| solver.solve(pattern, &conditions(pattern)))
            .collect();
        let warning = if outcomes.iter().all(|outcome| *outcome == Outcome::Impossible) {
            Some(never_matches(rule, &mut solver))
        } else {
            needs_both_widths(rule)
                .or_else(|| crosses_jump(rule))
                .or_else(|| hidden(rule, &outcomes, &rules[..index.min(MAX_RIVALS)], &mut solver))
        };
        warning.into_iter().for_each(|warning| diagnostics.push(warning));
    }
}

fn conditions(pattern: &Pattern) -> Vec<&Expr> {
    pattern.conditions.iter().map(|condition| &condition.expr).collect()
}

/// Proves things about patterns, within one budget for them all.
#[derive(Default)]
pub(crate) struct Prover(Solver);

impl Prover {
    pub(crate) fn never_matches(&mut self, pattern: &Pattern) -> bool {
        self.0.solve(pattern, &conditions(pattern)) == Outcome::Impossible
    }
}

/// Proves that each value of a packed encoding fits the width that it is given.
pub(super) fn check_encodings(rules: &[Rule], diagnostics: &mut Diagnostics) {
    let mut solver = Solver::default();
    for (rule, pattern) in
        rules.iter().flat_map(|rule| rule.patterns.iter().map(move |pattern| (rule, pattern)))
    {
        for piece in pattern
            .packing
            .iter()
            .filter(|piece| piece.fits != Expr::TRUE || !piece.value.is_about_fields())
        {
            let parts = if let Expr::All(parts) = &piece.fits {
                &parts[..]
            } else {
                std::slice::from_ref(&piece.fits)
            };
            let problem = if piece.value == Expr::Missing {
                "not every instruction of the rule has this"
            } else if !piece.value.is_about_fields() {
                "an encoding holds operands and constants only"
            } else if !parts
                .iter()
                .all(|part| part.range() == Some((1, 1)) || implies(pattern, part, &mut solver))
            {
                "this may not fit; narrow it with a type or a condition, or take a slice"
            } else {
                continue;
            };
            diagnostics.push(
                Diagnostic::error(format!("the encoding of `{}` cannot be packed", rule.name))
                    .label(piece.span, problem),
            );
        }
    }
}

fn implies(pattern: &Pattern, condition: &Expr, solver: &mut Solver) -> bool {
    let (mut known, opposite) =
        (conditions(pattern), Expr::unary(UnaryOperator::Not, condition.clone()));
    known.contains(&condition) || {
        known.push(&opposite);
        solver.solve(pattern, &known) == Outcome::Impossible
    }
}

fn never(rule: &Rule) -> Diagnostic {
    Diagnostic::warning(format!("`{}` can never match", rule.name)).at(rule.span)
}

/// Points at a set of conditions that cannot hold together, and from which none can be dropped.
fn never_matches(rule: &Rule, solver: &mut Solver) -> Diagnostic {
    let pattern = &rule.patterns[0];
    let mut needed: Vec<_> = pattern.conditions.iter().collect();
    for index in (0..needed.len()).rev() {
        let dropped = needed.remove(index);
        let rest: Vec<&Expr> = needed.iter().map(|condition| &condition.expr).collect();
        if solver.solve(pattern, &rest) != Outcome::Impossible {
            needed.insert(index, dropped);
        }
    }
    needed.dedup_by_key(|condition| condition.span);
    let text =
        if needed.len() == 1 { "no encoding satisfies this" } else { "these cannot all hold" };
    needed.iter().fold(never(rule), |warning, condition| warning.label(condition.span, text))
}

fn needs_both_widths(rule: &Rule) -> Option<Diagnostic> {
    let missing_on = |xlen| {
        let missing = |pattern: &Pattern| {
            pattern
                .steps
                .iter()
                .find(|step| !step.opcodes.iter().any(|opcode| opcode.exists_on(xlen)))
                .map(|step| step.span)
        };
        rule.patterns.iter().map(missing).collect::<Option<Vec<_>>>().map(|spans| spans[0])
    };
    let (not_on_32, not_on_64) = (missing_on(Xlen::Rv32)?, missing_on(Xlen::Rv64)?);
    Some(never(rule).label(not_on_32, "only RV64 has this").label(not_on_64, "only RV32 has this"))
}

fn crosses_jump(rule: &Rule) -> Option<Diagnostic> {
    let jump = |pattern: &Pattern| {
        let inner = &pattern.steps[..pattern.steps.len() - 1];
        inner
            .iter()
            .find(|step| step.opcodes.iter().all(|opcode| opcode.definition().ends_run))
            .map(|step| step.span)
    };
    let spans = rule.patterns.iter().map(jump).collect::<Option<Vec<_>>>()?;
    let message =
        format!("`{}` can never match, except in a trace with `--across-taken`", rule.name);
    Some(Diagnostic::warning(message).at(rule.span).label(spans[0], "a run ends after this jump"))
}

fn hidden(
    rule: &Rule,
    outcomes: &[Outcome],
    earlier: &[Rule],
    solver: &mut Solver,
) -> Option<Diagnostic> {
    let rivals = || {
        earlier.iter().filter(|other| {
            other.instruction_count() == rule.instruction_count()
                && other.yields_to.is_empty()
                && (rule.safe || !other.safe || !rule.patterns.iter().any(Pattern::has_gaps))
        })
    };
    let mut hiders: Vec<&Rule> = Vec::new();
    for (pattern, outcome) in rule.patterns.iter().zip(outcomes) {
        let example = match outcome {
            Outcome::Possible(example) => example,
            Outcome::Impossible => continue,
            Outcome::Unknown => return None,
        };
        hiders.push(rivals().find(|other| {
            other.patterns.iter().any(|wider| covers(wider, pattern, example, solver))
        })?);
    }
    hiders.dedup_by_key(|hider| hider.span);
    let warning =
        Diagnostic::warning(format!("`{}` is hidden by `{}`", rule.name, hiders.first()?.name))
            .at(rule.span);
    let warning = hiders.iter().fold(warning, |warning, hider| {
        warning.label(hider.span, "this matches wherever it does, and comes first")
    });
    Some(warning.help("declare the narrower rule first"))
}

/// Whether `wider` matches wherever `narrower` does. `example` is one match of `narrower`.
fn covers(wider: &Pattern, narrower: &Pattern, example: &[u64], solver: &mut Solver) -> bool {
    let same_shape = wider.steps.iter().zip(&narrower.steps).all(|(wide, narrow)| {
        wide.gap.min <= narrow.gap.min
            && wide.gap.max >= narrow.gap.max
            && narrow.opcodes.is_subset(&wide.opcodes)
    });
    let read = |term: &Term| Some(term.field.extract(example[usize::from(term.step)]).into());
    same_shape
        && wider
            .conditions
            .iter()
            .all(|condition| !condition.expr.is_about_fields() || condition.expr.holds(&read))
        && wider.conditions.iter().all(|condition| implies(narrower, &condition.expr, solver))
}
