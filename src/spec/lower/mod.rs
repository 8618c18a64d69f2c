//! Assembled fusions to typed rules.
//!
//! Variables disappear here. Each becomes the field of the first operand that has it, and every
//! further use becomes a condition. Where the alternatives of an instruction keep an operand in
//! different fields, the rule gets a pattern for each combination.

mod bind;
mod condition;
mod form;

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

pub(super) use form::{is_mnemonic, unknown_head};

use self::bind::Binder;
use self::form::Form;
use super::assemble::Body;
use super::ast::StatementKind;
use super::limits::{
    MAX_EXPANDED_SIZE, MAX_GAP_CHOICES, MAX_PATTERNS_PER_RULE, MAX_SPAN, MAX_STEPS,
};
use super::scope::Scope;
use super::{Gap, Pattern, Rule};
use crate::isa::UidTable;
use crate::source::{Diagnostic, Diagnostics};

/// One instruction of a sequence, with its alternatives.
struct Choice<'a> {
    text: &'a str,
    gap: Gap,
    forms: Vec<Form<'a>>,
}

struct Lowering<'a> {
    scope: &'a Scope<'a>,
    uids: &'a UidTable,
    expanded_size: AtomicUsize,
}

pub(super) fn rules<'a>(
    bodies: &[Body<'a>],
    scope: &'a Scope<'a>,
    uids: &'a UidTable,
    diagnostics: &mut Diagnostics,
) -> Vec<Rule> {
    const RULES_PER_TASK: usize = 64;
    let lowering = Lowering { scope, uids, expanded_size: AtomicUsize::new(0) };
    let lower = |body: &Body<'a>| {
        let mut found = Vec::new();
        (lowering.rule(body, &mut found), found)
    };
    // A short file should not start the thread pool of a simulator that only wants to match.
    let results: Vec<_> = match bodies.len() > 2 * RULES_PER_TASK {
        true => bodies.par_iter().with_min_len(RULES_PER_TASK).map(lower).collect(),
        false => bodies.iter().map(lower).collect(),
    };
    if lowering.is_too_large() {
        let message =
            format!("the rules expand to more than {MAX_EXPANDED_SIZE} instructions and operators");
        diagnostics.push(
            Diagnostic::error(message)
                .help("use fewer alternatives whose operands differ in layout"),
        );
        return Vec::new();
    }
    let keep = |(rule, found): (Option<Rule>, Vec<Diagnostic>)| {
        found.into_iter().for_each(|diagnostic| diagnostics.push(diagnostic));
        rule
    };
    results.into_iter().filter_map(keep).collect()
}

impl<'a> Lowering<'a> {
    fn is_too_large(&self) -> bool {
        self.expanded_size.load(Ordering::Relaxed) > MAX_EXPANDED_SIZE
    }

    fn rule(&self, body: &Body<'a>, found: &mut Vec<Diagnostic>) -> Option<Rule> {
        let choices = self.choices(body, found);
        let is_whole = found.is_empty() && !body.is_damaged;
        if !body.is_rule {
            return None;
        }
        if let Err(error) = check_limits(body, &choices) {
            found.push(error);
            return None;
        }
        let patterns = self.patterns(body, &choices, is_whole, found);
        (is_whole && !patterns.is_empty()).then(|| Rule {
            name: body.name.to_owned(),
            span: body.span,
            patterns,
            transform: body.transform.clone(),
            safe: body.safe,
        })
    }

    fn choices(&self, body: &Body<'a>, found: &mut Vec<Diagnostic>) -> Vec<Choice<'a>> {
        let mut choices = Vec::with_capacity(body.sequence.len());
        let mut gap = Gap::default();
        for (index, statement) in body.sequence.iter().enumerate() {
            match statement.kind {
                StatementKind::Gap { .. }
                    if (index == 0 || index + 1 == body.sequence.len()) && !body.is_damaged =>
                {
                    found.push(
                        Diagnostic::error("a gap must lie between two instructions")
                            .at(statement.text),
                    );
                }
                StatementKind::Gap { optional, length } => {
                    let length = u8::try_from(length).unwrap_or(u8::MAX);
                    gap.max = gap.max.saturating_add(length);
                    gap.min = gap.min.saturating_add(if optional { 0 } else { length });
                }
                StatementKind::Line(ref line) => {
                    match form::forms(line, statement.text, self.scope, self.uids) {
                        Ok(forms) => choices.push(Choice {
                            text: statement.text,
                            gap: std::mem::take(&mut gap),
                            forms,
                        }),
                        Err(errors) => found.extend(errors),
                    }
                }
                _ => {}
            }
        }
        choices
    }

    fn patterns(
        &self,
        body: &Body<'a>,
        choices: &[Choice<'a>],
        is_whole: bool,
        found: &mut Vec<Diagnostic>,
    ) -> Vec<Pattern> {
        let (mut patterns, mut rejected) = (Vec::new(), None);
        for mut combination in 0..choices.iter().map(|choice| choice.forms.len()).product::<usize>()
        {
            if self.is_too_large() {
                break;
            }
            let mut binder = Binder::new(body, self.scope, is_whole);
            for choice in choices {
                binder.add_step(choice, &choice.forms[combination % choice.forms.len()]);
                combination /= choice.forms.len();
            }
            let outcome = binder.finish();
            self.expanded_size.fetch_add(outcome.size, Ordering::Relaxed);
            if !outcome.errors.is_empty() {
                rejected.get_or_insert(outcome.errors);
                continue;
            }
            if patterns.is_empty() {
                found.extend(outcome.warnings);
            }
            patterns.push(outcome.pattern);
        }
        // What is wrong for only some of the alternatives leaves a rule that still works.
        let severity = |error: Diagnostic| match patterns.is_empty() {
            true => error,
            false => error.into_warning().help("the alternatives that this applies to never match"),
        };
        found.extend(rejected.into_iter().flatten().map(severity));
        patterns
    }
}

fn check_limits(body: &Body<'_>, choices: &[Choice<'_>]) -> Result<(), Diagnostic> {
    let product = |factor: fn(&Choice<'_>) -> usize| {
        choices.iter().map(factor).fold(1, usize::saturating_mul)
    };
    let problem = if choices.len() > MAX_STEPS {
        format!("names more than {MAX_STEPS} instructions")
    } else if choices.iter().map(|choice| usize::from(choice.gap.max) + 1).sum::<usize>() > MAX_SPAN
    {
        format!("spans more than {MAX_SPAN} instructions with its gaps")
    } else if product(|choice| usize::from(choice.gap.max - choice.gap.min) + 1) > MAX_GAP_CHOICES {
        format!("has more than {MAX_GAP_CHOICES} combinations of gap lengths")
    } else if product(|choice| choice.forms.len()) > MAX_PATTERNS_PER_RULE {
        format!(
            "has more than {MAX_PATTERNS_PER_RULE} combinations of alternatives with different operand layouts"
        )
    } else {
        return Ok(());
    };
    Err(Diagnostic::error(format!("`{}` {problem}", body.name)).at(body.span))
}
