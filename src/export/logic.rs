//! Conditions in the form that every target prints: two-valued, typed, and with known bounds.

use serde::Serialize;

use crate::isa::field::{Field, Scale};
use crate::spec::expr::{BinaryOperator as Operator, Expr, Fact, Term, UnaryOperator};
use crate::spec::range::{Range, signed_bits};

/// An integer.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Value {
    Constant(i128),
    /// A plain signed or unsigned field of a step's expanded word.
    Field {
        step: u8,
        field: usize,
        #[serde(skip)]
        range: (i64, i64),
    },
    Fact {
        name: &'static str,
        step: u8,
    },
    /// Never a comparison, `Least` or `Greatest`.
    Arithmetic(Operator, Box<Value>, Box<Value>),
    Choice(Box<Test>, Box<Value>, Box<Value>),
}

/// A truth. `All` of nothing is true, and `Any` of nothing is false.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Test {
    Compare(&'static str, Value, Value),
    All(Vec<Test>),
    Any(Vec<Test>),
    /// Whether each instruction in the gap before `step` is in the set, or each is not.
    GapHolds {
        step: u8,
        set: usize,
        wanted: bool,
    },
}

impl Value {
    fn apply(self, operator: Operator, right: impl Into<Value>) -> Value {
        Value::Arithmetic(operator, Box::new(self), Box::new(right.into()))
    }

    fn choice(test: Test, yes: impl Into<Value>, no: impl Into<Value>) -> Value {
        Value::Choice(Box::new(test), Box::new(yes.into()), Box::new(no.into()))
    }

    /// Bounds on the value, unless it might not fit in 128 bits.
    fn range(&self) -> Option<Range> {
        match self {
            Value::Constant(value) => Some((*value, *value)),
            Value::Field { range, .. } => Some((range.0.into(), range.1.into())),
            Value::Fact { .. } => Some((0, u64::MAX.into())),
            Value::Choice(_, yes, no) => {
                let (yes, no) = (yes.range()?, no.range()?);
                Some((yes.0.min(no.0), yes.1.max(no.1)))
            }
            Value::Arithmetic(operator, left, right) => {
                operator.range(left.range()?, right.range()?)
            }
        }
    }

    /// Calls `visit` with the value and with everything in it.
    pub(super) fn walk(&self, visit: &mut impl FnMut(&Value)) {
        visit(self);
        if let Value::Choice(test, ..) = self {
            test.walk(visit);
        }
        if let Value::Arithmetic(_, one, other) | Value::Choice(_, one, other) = self {
            one.walk(visit);
            other.walk(visit);
        }
    }

    /// The bits of a signed number that holds the value, and that a shift in it stays within.
    pub(super) fn bits(&self) -> u32 {
        let shift = match self {
            Value::Arithmetic(Operator::ShiftLeft | Operator::ShiftRight, _, by) => {
                by.range().map_or(128, |(_, most)| most.clamp(0, 128) as u32 + 2)
            }
            _ => 0,
        };
        self.range().map_or(129, signed_bits).max(shift)
    }
}

impl From<i128> for Value {
    fn from(value: i128) -> Value {
        Value::Constant(value)
    }
}

impl Test {
    pub(super) fn walk(&self, visit: &mut impl FnMut(&Value)) {
        match self {
            Test::Compare(_, left, right) => [left, right].iter().for_each(|side| side.walk(visit)),
            Test::All(parts) | Test::Any(parts) => parts.iter().for_each(|part| part.walk(visit)),
            Test::GapHolds { .. } => {}
        }
    }

    fn constant(truth: bool) -> Test {
        if truth { Test::All(Vec::new()) } else { Test::Any(Vec::new()) }
    }

    /// A conjunction or a disjunction, without its constant parts.
    fn junction(is_all: bool, mut parts: Vec<Test>) -> Test {
        parts.retain(|part| *part != Test::constant(is_all));
        match parts.len() {
            _ if parts.contains(&Test::constant(!is_all)) => Test::constant(!is_all),
            1 => parts.remove(0),
            _ if is_all => Test::All(parts),
            _ => Test::Any(parts),
        }
    }
}

/// Numbers the fields and the sets that conditions refer to.
pub(super) trait Context {
    fn xlen(&self) -> u32;
    fn field(&mut self, field: Field) -> usize;
    fn set(&mut self, opcodes: &crate::isa::OpcodeSet) -> usize;
}

/// The test for `expr` being known and `wanted`. Negation is pushed inwards, which is what lets an
/// attribute that is missing simply be false.
pub(super) fn test(expr: &Expr, wanted: bool, context: &mut impl Context) -> Result<Test, String> {
    use Operator::*;
    const OPPOSITES: [(Operator, &str, &str); 6] = [
        (Equal, "==", "!="),
        (NotEqual, "!=", "=="),
        (Less, "<", ">="),
        (LessOrEqual, "<=", ">"),
        (Greater, ">", "<="),
        (GreaterOrEqual, ">=", "<"),
    ];
    let (operator, left, right) = match expr {
        Expr::Missing => return Ok(Test::constant(false)),
        Expr::Unary(UnaryOperator::Not, inner) => return test(inner, !wanted, context),
        Expr::All(parts) | Expr::Any(parts) => {
            let parts = parts.iter().map(|part| test(part, wanted, context));
            let is_all = matches!(expr, Expr::All(_)) == wanted;
            return Ok(Test::junction(is_all, parts.collect::<Result<_, _>>()?));
        }
        Expr::Fact(fact) if let Fact::GapHolds { step, opcodes, wanted: inside } = &**fact => {
            return Ok(Test::GapHolds { step: *step, set: context.set(opcodes), wanted: *inside });
        }
        Expr::Binary(operator, sides) if is_truth(expr) => (*operator, &sides[0], &sides[1]),
        _ => (NotEqual, expr, &Expr::FALSE),
    };
    let (_, same, opposite) =
        OPPOSITES.into_iter().find(|entry| entry.0 == operator).unwrap_or(OPPOSITES[1]);
    Ok(match (value(left, context)?, value(right, context)?) {
        (Value::Constant(left), Value::Constant(right)) => {
            let holds =
                Expr::binary(operator, Expr::Number(left), Expr::Number(right)) == Expr::TRUE;
            Test::constant(holds == wanted)
        }
        (left, right) => Test::Compare(if wanted { same } else { opposite }, left, right),
    })
}

fn is_truth(expr: &Expr) -> bool {
    use Operator::*;
    matches!(
        expr,
        Expr::All(_)
            | Expr::Any(_)
            | Expr::Unary(UnaryOperator::Not, _)
            | Expr::Binary(Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual, _)
    )
}

fn has_missing(expr: &Expr) -> bool {
    *expr == Expr::Missing || expr.children().iter().any(has_missing)
}

pub(super) fn value(expr: &Expr, context: &mut impl Context) -> Result<Value, String> {
    use Operator::*;
    let fact = |name, step| Value::Fact { name, step };
    Ok(match expr {
        _ if has_missing(expr) => {
            return Err("it computes with an operand that an instruction lacks".to_owned());
        }
        _ if is_truth(expr) => Value::choice(test(expr, true, context)?, 1, 0),
        Expr::Number(number) => Value::Constant(*number),
        Expr::Term(term) => operand(term, context),
        Expr::Fact(asked) => match **asked {
            Fact::Xlen => Value::Constant(context.xlen().into()),
            Fact::Pc(step) => fact("pc", step),
            Fact::Address(step) => fact("address", step),
            Fact::Taken(step) => fact("taken", step),
            Fact::ReadPorts(step) => fact("read_ports", step),
            Fact::WritePorts(step) => fact("write_ports", step),
            Fact::Dead(..) => {
                return Err("it asks about `dead`, which only an analysis of the whole code knows"
                    .to_owned());
            }
            Fact::GapHolds { .. } => Value::choice(test(expr, true, context)?, 1, 0),
        },
        Expr::Unary(operator, inner) => {
            let inner = value(inner, context)?;
            let negated = Value::from(0).apply(Subtract, inner.clone());
            match operator {
                UnaryOperator::Absolute => {
                    Value::choice(Test::Compare("<", inner.clone(), 0.into()), negated, inner)
                }
                UnaryOperator::Complement => inner.apply(Xor, -1),
                _ => negated,
            }
        }
        Expr::Binary(operator, sides) => {
            binary(*operator, value(&sides[0], context)?, value(&sides[1], context)?)?
        }
        Expr::Missing | Expr::All(_) | Expr::Any(_) => unreachable!("the guards above take these"),
    })
}

fn binary(operator: Operator, left: Value, right: Value) -> Result<Value, String> {
    let (low, high) = right.range().ok_or("its arithmetic may need more than 128 bits")?;
    if let (Value::Constant(left), Value::Constant(right)) = (&left, &right)
        && let Expr::Number(folded) =
            Expr::binary(operator, Expr::Number(*left), Expr::Number(*right))
    {
        return Ok(folded.into());
    }
    match operator {
        Operator::Divide | Operator::Remainder if (low..=high).contains(&0) => {
            Err("it may divide by zero".to_owned())
        }
        Operator::ShiftLeft | Operator::ShiftRight if low < 0 => {
            Err("it may shift by a negative amount".to_owned())
        }
        Operator::Least | Operator::Greatest => {
            let order = if operator == Operator::Least { "<" } else { ">" };
            Ok(Value::choice(Test::Compare(order, left.clone(), right.clone()), left, right))
        }
        _ => Ok(left.apply(operator, right)),
    }
}

/// Spells out the scale of a field, so that targets need only gather bits.
fn operand(term: &Term, context: &mut impl Context) -> Value {
    use Operator::*;
    let Term { step, field, .. } = *term;
    if field.segments().is_empty() {
        return i128::from(field.extract(0)).into();
    }
    let plain =
        if field.scale == Scale::Signed { field } else { field.with_scale(Scale::Unsigned) };
    let raw = Value::Field { step, field: context.field(plain), range: plain.range() };
    let is = |order, value: &Value, bound: i128| Test::Compare(order, value.clone(), bound.into());
    match field.scale {
        Scale::Unsigned | Scale::Signed => raw,
        Scale::Biased(bias) => raw.apply(Add, i128::from(bias)),
        Scale::SavedRegister => Value::choice(is("<", &raw, 2), 8, 16).apply(Add, raw),
        Scale::StackAdjustment(bytes) => {
            let list = raw.clone().apply(ShiftRight, 2);
            let saved = Value::choice(is("==", &list, 15), 13, list.apply(Subtract, 3));
            let frame =
                saved.apply(Multiply, i128::from(bytes.abs())).apply(Add, 15).apply(And, -16);
            let more = raw.apply(And, 3).apply(Multiply, 16);
            frame.apply(Add, more).apply(Multiply, i128::from(bytes.signum()))
        }
    }
}
