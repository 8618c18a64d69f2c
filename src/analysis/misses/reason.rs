//! Why a rule did not fire, in words.

use crate::isa::operand::Role;
use crate::isa::print::Value;
use crate::matcher::Matcher;
use crate::spec::expr::{Bound, Fact, Term};
use crate::spec::{Condition, Pattern};

#[derive(PartialEq, Eq, Hash)]
pub(in crate::analysis) enum Reason {
    Fused,
    /// With the rule that took a member.
    Overlap(usize),
    FrontEnd,
    Hazard,
    Yielded,
    /// By this many instructions too many, which could have been moved.
    Separated(u8),
    /// By this many instructions that could not.
    Blocked(u8),
    Conditions {
        pattern: usize,
        failed: Vec<usize>,
    },
}

impl Reason {
    /// How far from a match this is. Each rule reports only its nearest at each place.
    pub(super) fn distance(&self) -> (u8, usize) {
        match self {
            Reason::Separated(count) => (1, (*count).into()),
            Reason::Conditions { failed, .. } => (2, failed.len()),
            Reason::Blocked(count) => (3, (*count).into()),
            _ => (0, 0),
        }
    }

    pub(super) fn kind(&self) -> &'static str {
        match self {
            Reason::Fused => "fused",
            Reason::Overlap(_) => "overlap",
            Reason::FrontEnd => "front_end",
            Reason::Hazard | Reason::Blocked(_) => "hazard",
            Reason::Yielded => "yielded",
            Reason::Separated(_) => "separated",
            Reason::Conditions { .. } => "condition",
        }
    }

    /// Whether all that fails is a limit on the number of results.
    pub(super) fn is_about_results(&self, rule: usize, matcher: &Matcher) -> bool {
        let Reason::Conditions { pattern, failed } = self else { return false };
        let pattern = &matcher.rules()[rule].patterns[*pattern];
        failed.iter().map(|&index| &pattern.conditions[index]).all(|condition| {
            let mut counts_results = false;
            condition
                .expr
                .for_each_fact(&mut |fact| counts_results |= matches!(fact, Fact::WritePorts(_)));
            counts_results || equates_destinations(condition, pattern)
        })
    }

    pub(in crate::analysis) fn describe(&self, rule: usize, matcher: &Matcher) -> String {
        let instructions =
            |count: u8| format!("{count} instruction{}", if count == 1 { "" } else { "s" });
        match self {
            Reason::Fused => "fused".to_owned(),
            Reason::Overlap(rival) => {
                format!("lost to an overlapping match of {}", matcher.rules()[*rival].name())
            }
            Reason::FrontEnd => {
                match (matcher.options().decode_width, matcher.options().fetch_bytes) {
                    (Some(_), None) => "split by a decode group".to_owned(),
                    (None, _) => "split by a fetch block".to_owned(),
                    _ => "split by a decode group or a fetch block".to_owned(),
                }
            }
            Reason::Hazard => "hazardous across its gap".to_owned(),
            Reason::Yielded => "gave way to the next pair".to_owned(),
            Reason::Separated(count) => {
                format!("separated by {} that could have been moved", instructions(*count))
            }
            Reason::Blocked(count) => {
                format!("separated by {} that cannot be moved", instructions(*count))
            }
            Reason::Conditions { pattern, failed } => {
                let pattern = &matcher.rules()[rule].patterns[*pattern];
                let mut texts: Vec<String> = failed
                    .iter()
                    .map(|&index| failure(&pattern.conditions[index], pattern, matcher))
                    .collect();
                texts.dedup();
                texts.join(", and ")
            }
        }
    }
}

fn role(term: &Term, pattern: &Pattern) -> Option<Role> {
    let operands = &pattern.steps[usize::from(term.step)]
        .opcodes
        .iter()
        .next()?
        .expanded()
        .definition()
        .operands;
    operands
        .iter()
        .find(|operand| operand.field.mask() == term.field.mask())
        .map(|operand| operand.role)
}

/// Such as "the source of instruction 2".
fn operand(term: &Term, pattern: &Pattern) -> String {
    let what = match role(term, pattern) {
        Some(Role::Rd) => "the destination",
        Some(Role::Rs1 | Role::Rs2 | Role::Rs3) => "a source",
        Some(Role::Imm) => "the immediate",
        _ => "an operand",
    };
    format!("{what} of instruction {}", term.step + 1)
}

fn equates_destinations(condition: &Condition, pattern: &Pattern) -> bool {
    let Some(Bound { plus, minus: Some(minus), outside: false, low: 0, high: 0 }) =
        condition.expr.as_bound()
    else {
        return false;
    };
    [plus, minus].iter().all(|term| role(term, pattern) == Some(Role::Rd))
}

fn failure(condition: &Condition, pattern: &Pattern, matcher: &Matcher) -> String {
    let text = matcher.rule_set().text(condition.span);
    let is_written = text.is_some_and(|text| {
        text.contains(['=', '<', '>', '!', '('])
            && !pattern.steps.iter().any(|step| step.span == condition.span)
            || text.contains(" in ")
    });

    let written = text.map(|text| text.split_whitespace().collect::<Vec<_>>().join(" "));
    match condition.expr.as_bound() {
        _ if equates_destinations(condition, pattern) => "the destinations differ".to_owned(),
        _ if is_written => format!("the condition `{}` fails", written.unwrap_or_default()),
        Some(Bound { plus, minus: Some(minus), .. }) => {
            format!("{} is not {}", operand(&plus, pattern), operand(&minus, pattern))
        }
        Some(Bound { plus, outside, low, high, .. }) if low == high => {
            let value = Value { kind: plus.kind, value: low };
            let shown =
                if plus.field.encode(low).is_some() { value.to_string() } else { low.to_string() };
            format!("{} is {}{shown}", operand(&plus, pattern), if outside { "" } else { "not " })
        }
        _ => written.map_or("a condition of the rule fails".to_owned(), |name| {
            format!("`{name}` is outside its type")
        }),
    }
}
