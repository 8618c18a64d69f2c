//! Written conditions to typed ones.

use super::bind::Binder;
use crate::isa::operand::Kind;
use crate::isa::print::Value;
use crate::source::{Diagnostic, closest};
use crate::spec::ast::{Expression, ExpressionKind};
use crate::spec::expr::BinaryOperator::{self, Equal, NotEqual};
use crate::spec::expr::{Expr, UnaryOperator};

/// What an expression stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sort {
    Truth,
    Number,
    /// An operand or a register. Arithmetic sees its number.
    Operand(Kind),
    /// Already reported.
    Invalid,
}

pub(super) type Sorted = (Expr, Sort);

impl<'a> Binder<'a, '_> {
    /// The parts of a condition that must each hold, with their texts.
    pub(super) fn lower_condition(
        &self,
        condition: &Expression<'a>,
        errors: &mut Vec<Diagnostic>,
    ) -> Vec<(Expr, &'a str)> {
        let parts = match &condition.kind {
            ExpressionKind::All(parts) => parts.as_slice(),
            _ => std::slice::from_ref(condition),
        };
        let mut checker = Checker { binder: self, errors };
        parts.iter().map(|part| (checker.truth(part), part.text)).collect()
    }
}

pub(super) struct Checker<'c, 'a> {
    pub(super) binder: &'c Binder<'a, 'c>,
    pub(super) errors: &'c mut Vec<Diagnostic>,
}

impl Checker<'_, '_> {
    pub(super) fn fail(&mut self, error: Diagnostic) -> Sorted {
        self.errors.push(error);
        (Expr::TRUE, Sort::Invalid)
    }

    /// In a fusion with other errors, this one may only be their consequence.
    fn fail_if_whole(&mut self, error: Diagnostic) -> Sorted {
        if self.binder.is_whole { self.fail(error) } else { (Expr::TRUE, Sort::Invalid) }
    }

    fn truth(&mut self, expression: &Expression<'_>) -> Expr {
        match self.lower(expression) {
            (expr, Sort::Truth) => expr,
            (_, Sort::Invalid) => Expr::TRUE,
            _ => {
                let error =
                    Diagnostic::error("expected a condition, found a value").at(expression.text);
                self.fail(error.help("compare it with something, as in `!= 0`")).0
            }
        }
    }

    pub(super) fn number(&mut self, expression: &Expression<'_>) -> Expr {
        self.value(expression).0
    }

    pub(super) fn value(&mut self, expression: &Expression<'_>) -> Sorted {
        match self.lower(expression) {
            (_, Sort::Truth) => self
                .fail(Diagnostic::error("expected a value, found a condition").at(expression.text)),
            sorted => sorted,
        }
    }

    pub(super) fn lower(&mut self, expression: &Expression<'_>) -> Sorted {
        match &expression.kind {
            ExpressionKind::Number(value) => (Expr::Number((*value).into()), Sort::Number),
            ExpressionKind::Name => self.name(expression.text),
            ExpressionKind::Call(name, arguments) => self
                .call(name, arguments, expression.text)
                .unwrap_or_else(|error| self.fail_if_whole(error)),
            ExpressionKind::In(value, items) => {
                self.membership(value, items).unwrap_or_else(|error| self.fail_if_whole(error))
            }
            ExpressionKind::Group(inner) => self.lower(inner),
            ExpressionKind::Unary(UnaryOperator::Not, operand) => {
                (Expr::unary(UnaryOperator::Not, self.truth(operand)), Sort::Truth)
            }
            ExpressionKind::Unary(operator, operand) => {
                (Expr::unary(*operator, self.number(operand)), Sort::Number)
            }
            ExpressionKind::Binary(operator, operands) => {
                let (left, right) = (self.number(&operands[0]), self.number(&operands[1]));
                if matches!(operator, BinaryOperator::Divide | BinaryOperator::Remainder)
                    && right == Expr::Number(0)
                {
                    return self
                        .fail(Diagnostic::error("this divides by zero").at(expression.text));
                }
                (Expr::binary(*operator, left, right), Sort::Number)
            }
            ExpressionKind::Chain(operands, operators) => {
                self.chain(operands, operators, expression.text)
            }
            ExpressionKind::All(parts) => {
                (Expr::all(parts.iter().map(|part| self.truth(part))), Sort::Truth)
            }
            ExpressionKind::Any(parts) => {
                (Expr::any(parts.iter().map(|part| self.truth(part))), Sort::Truth)
            }
            &ExpressionKind::Slice { ref value, high, low } => {
                if high < low || high > 63 {
                    let error = Diagnostic::error("a slice is `[high:low]`, within bits 63 to 0");
                    return self.fail(error.at(expression.text));
                }
                let shifted = Expr::binary(
                    BinaryOperator::ShiftRight,
                    self.number(value),
                    Expr::Number(low.into()),
                );
                (
                    Expr::binary(
                        BinaryOperator::And,
                        shifted,
                        Expr::Number((1 << (high - low + 1)) - 1),
                    ),
                    Sort::Number,
                )
            }
        }
    }

    fn name(&mut self, name: &str) -> Sorted {
        let binder = self.binder;
        if let Some(term) = binder.variable(name) {
            return (Expr::Term(term), Sort::Operand(term.kind));
        }
        if let Some(register) = binder.scope.types.register(name) {
            return (Expr::Number(register.number.into()), Sort::Operand(register.kind));
        }
        if let Some(built_in) = self.built_in_name(name) {
            return built_in;
        }
        // Words such as `rtz` and `mstatus` mean something only where the rule has such an operand.
        for &(_, term) in binder.variables.iter().filter(|_| binder.declaration(name).is_none()) {
            if let Some(value) = Value::named(term.kind, name) {
                return (Expr::Number(value.into()), Sort::Operand(term.kind));
            }
        }
        match binder.declaration(name) {
            _ if !binder.is_whole && !self.is_surely_unknown(name) => (Expr::TRUE, Sort::Invalid),
            Some((declared, _)) => {
                let error = Diagnostic::error(format!(
                    "`{name}` has no value, because no instruction has it as an operand"
                ));
                self.fail(error.at(name).label(declared, "declared here"))
            }
            None => {
                let error = Diagnostic::error(format!("unknown variable `{name}`")).at(name);
                self.fail(
                    error.suggest(closest(name, binder.variables.iter().map(|(bound, _)| *bound))),
                )
            }
        }
    }

    /// In a fusion with other errors: whether the name occurs in no statement that could bind it.
    fn is_surely_unknown(&self, name: &str) -> bool {
        let mentions = |text: &str| {
            text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
                .any(|word| name.split('.').next() == Some(word))
        };
        let body = self.binder.body;
        !body.lost.iter().copied().chain(body.sequence.iter().map(|line| line.text)).any(mentions)
    }

    fn chain(
        &mut self,
        operands: &[Expression<'_>],
        operators: &[BinaryOperator],
        text: &str,
    ) -> Sorted {
        let values: Vec<Sorted> = operands.iter().map(|operand| self.lower(operand)).collect();
        if values.iter().any(|(_, sort)| *sort == Sort::Invalid) {
            return (Expr::TRUE, Sort::Invalid);
        }
        match (values.iter().filter(|(_, sort)| *sort == Sort::Truth).count(), operators) {
            (0, _) | (2, [Equal | NotEqual]) => {}
            _ => {
                return self.fail(
                    Diagnostic::error(
                        "a condition can only be compared with one other, by `==` or `!=`",
                    )
                    .at(text),
                );
            }
        }
        let all_different = operators.contains(&NotEqual);
        if all_different && operators.iter().any(|operator| *operator != NotEqual) {
            let error =
                Diagnostic::error("`!=` cannot share a chain with other comparisons").at(text);
            return self.fail(error.help("split it with `&&`"));
        }
        let mut parts = Vec::new();
        for (index, &operator) in operators.iter().enumerate() {
            let first = if all_different { 0 } else { index };
            parts.extend(
                values[first..=index]
                    .iter()
                    .map(|left| compare(operator, left, &values[index + 1])),
            );
        }
        (Expr::all(parts), Sort::Truth)
    }
}

pub(super) fn compare(operator: BinaryOperator, left: &Sorted, right: &Sorted) -> Expr {
    match (left.1, right.1) {
        // `x5` and `f5` share a number and nothing else.
        (Sort::Operand(Kind::Register(one)), Sort::Operand(Kind::Register(other)))
            if one != other && matches!(operator, Equal | NotEqual) =>
        {
            Expr::Number((operator == NotEqual).into())
        }
        _ => Expr::binary(operator, left.0.clone(), right.0.clone()),
    }
}
