//! Prints conditions for C, C++ and SystemVerilog, which differ only in a few words.

use super::logic::{Test, Value};
use super::lower::{Lowered, Variant};

use crate::spec::expr::BinaryOperator as Operator;

pub(super) struct Printer<'p> {
    /// Reads a field, given its step and its index.
    pub(super) field: &'p dyn Fn(usize, usize) -> String,
    /// SystemVerilog's shifts of signed numbers have three characters.
    pub(super) is_verilog: bool,
}

impl Printer<'_> {
    pub(super) fn test(&self, test: &Test) -> String {
        match test {
            Test::Compare(order, left, right) => {
                format!("{} {order} {}", self.value(left), self.value(right))
            }
            Test::All(parts) | Test::Any(parts) => {
                let (joiner, neutral) =
                    if matches!(test, Test::All(_)) { (" && ", "1") } else { (" || ", "0") };
                let parts: Vec<String> = parts.iter().map(|part| self.test(part)).collect();
                format!(
                    "({})",
                    if parts.is_empty() { neutral.to_owned() } else { parts.join(joiner) }
                )
            }
            Test::GapHolds { .. } => unreachable!("rules with gaps are refused"),
        }
    }

    pub(super) fn value(&self, value: &Value) -> String {
        match value {
            Value::Constant(number) if *number < 0 => {
                format!("(-{})", self.value(&Value::Constant(-number)))
            }
            Value::Constant(number) if self.is_verilog && *number > i32::MAX.into() => {
                format!("num_t'(64'sd{number})")
            }
            Value::Constant(number) => number.to_string(),
            Value::Field { step, field, .. } => (self.field)(usize::from(*step), *field),
            Value::Fact { .. } => unreachable!("rules with facts are refused"),
            Value::Choice(test, yes, no) => {
                let wide = if self.is_verilog { "" } else { "(int64_t)" };
                format!("({} ? {wide}{} : {})", self.test(test), self.value(yes), self.value(no))
            }
            Value::Arithmetic(operator, left, right) => {
                let (left, right) = (self.value(left), self.value(right));
                let symbol = match (operator, self.is_verilog) {
                    // C leaves the left shift of a negative number undefined.
                    (Operator::ShiftLeft, false) => {
                        return format!("({left} * ((int64_t)1 << {right}))");
                    }
                    (Operator::ShiftRight, false) => {
                        return format!("((int64_t){left} >> {right})");
                    }
                    (Operator::ShiftLeft, true) => "<<<",
                    (Operator::ShiftRight, true) => ">>>",
                    (Operator::Add, _) => "+",
                    (Operator::Subtract, _) => "-",
                    (Operator::Multiply, _) => "*",
                    (Operator::Divide, _) => "/",
                    (Operator::Remainder, _) => "%",
                    (Operator::And, _) => "&",
                    (Operator::Or, _) => "|",
                    (Operator::Xor, _) => "^",
                    _ => unreachable!("lowering leaves only arithmetic here"),
                };
                format!("({left} {symbol} {right})")
            }
        }
    }
}

/// Prints for a window `w` of decoded instructions, which is padded with ones that are in no set.
pub(super) struct Window {
    pub(super) fields: Vec<String>,
    pub(super) sets: Vec<String>,
    pub(super) is_verilog: bool,
}

impl Window {
    fn with_printer<T>(&self, first: usize, print: impl FnOnce(&Printer<'_>) -> T) -> T {
        let field =
            |step, field: usize| format!("{}(w[{}].word)", self.fields[field], first + step);
        print(&Printer { field: &field, is_verilog: self.is_verilog })
    }

    pub(super) fn value(&self, value: &Value) -> String {
        self.with_printer(0, |printer| printer.value(value))
    }

    fn parts(&self, variant: &Variant, first: usize) -> Vec<String> {
        let steps = (first..).zip(&variant.steps);
        let opcodes: Vec<_> =
            steps.map(|(at, step)| format!("{}(w[{at}].op)", self.sets[step.set])).collect();
        let tests = variant
            .conditions
            .iter()
            .map(|test| self.with_printer(first, |printer| printer.test(test)));
        [opcodes.join(" && ")].into_iter().chain(tests).collect()
    }

    /// The whole condition for one variant of a rule, with a line for each part.
    pub(super) fn matches(&self, rule: &Lowered<'_>, variant: &Variant, indent: &str) -> String {
        let last = variant.steps.len() - 1;
        let rivals =
            rule.rivals.iter().map(|rival| format!("!({})", self.parts(rival, last).join(" && ")));
        let parts: Vec<String> = self.parts(variant, 0).into_iter().chain(rivals).collect();
        parts.join(&format!("\n{indent}&& "))
    }
}
