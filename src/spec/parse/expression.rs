//! Conditions, with Rust's precedence.

use nom::Parser;
use nom::combinator::opt;
use nom::sequence::{delimited, preceded};

use crate::source::lexical::{
    Parsed, consumed, expect, joined_word, no_match, number, refuse, skip_blanks, skip_space,
    symbol,
};
use crate::spec::ast::{Expression, ExpressionKind};
use crate::spec::expr::BinaryOperator::{self, *};
use crate::spec::expr::UnaryOperator;
use crate::spec::limits::{MAX_CHAIN, MAX_EXPRESSION_HEIGHT, MAX_NESTING};

const ANY: u8 = 0;
const ALL: u8 = 1;
const COMPARISON: u8 = 2;

/// Spelling, precedence and meaning. A spelling comes before any that it starts with.
#[rustfmt::skip]
const INFIX: [(&str, u8, Option<BinaryOperator>); 19] = [
    ("||", ANY, None), ("&&", ALL, None), ("<<", 6, Some(ShiftLeft)), (">>", 6, Some(ShiftRight)),
    ("==", COMPARISON, Some(Equal)), ("=", COMPARISON, Some(Equal)), ("!=", COMPARISON, Some(NotEqual)),
    ("<=", COMPARISON, Some(LessOrEqual)), ("<", COMPARISON, Some(Less)),
    (">=", COMPARISON, Some(GreaterOrEqual)), (">", COMPARISON, Some(Greater)),
    ("|", 3, Some(Or)), ("^", 4, Some(Xor)), ("&", 5, Some(And)), ("+", 7, Some(Add)),
    ("-", 7, Some(Subtract)), ("*", 8, Some(Multiply)), ("/", 8, Some(Divide)), ("%", 8, Some(Remainder)),
];

pub(super) fn expression(input: &str) -> Parsed<'_, Expression<'_>> {
    Grammar { nesting: 0, in_parentheses: false }.binary(input, ANY)
}

#[derive(Clone, Copy)]
struct Grammar {
    nesting: usize,
    /// Within parentheses a line end is just a blank.
    in_parentheses: bool,
}

impl Grammar {
    fn skip(self, input: &str) -> &str {
        if self.in_parentheses { skip_space(input) } else { skip_blanks(input) }
    }

    fn infix(self, input: &str) -> Option<(&str, u8, Option<BinaryOperator>)> {
        let input = Some(self.skip(input)).filter(|input| !input.starts_with("/*"))?;
        let &(spelling, level, operator) = INFIX.iter().find(|entry| input.starts_with(entry.0))?;
        Some((skip_space(&input[spelling.len()..]), level, operator))
    }

    /// Parses operators whose precedence is at least `lowest`.
    fn binary(self, input: &str, lowest: u8) -> Parsed<'_, Expression<'_>> {
        let (mut rest, mut left) = self.prefixed(input)?;
        while let Some((after, level, operator)) =
            self.infix(rest).filter(|found| found.1 >= lowest)
        {
            let kind;
            (rest, kind) = match operator {
                Some(operator) if level > COMPARISON => {
                    let (rest, right) = self.binary(after, level + 1)?;
                    (rest, ExpressionKind::Binary(operator, Box::new([left, right])))
                }
                _ => self.chain(left, rest, level)?,
            };
            (_, left) = node(input, rest, kind)?;
        }
        Ok((rest, left))
    }

    /// Parses a row of `||`, of `&&` or of comparisons.
    fn chain<'a>(
        self,
        first: Expression<'a>,
        mut rest: &'a str,
        level: u8,
    ) -> Parsed<'a, ExpressionKind<'a>> {
        let (mut operands, mut operators) = (vec![first], Vec::new());
        while let Some((after, _, operator)) = self.infix(rest).filter(|found| found.1 == level) {
            if level == COMPARISON && operands.len() == MAX_CHAIN {
                return refuse(after, "a chain of comparisons has at most 64 operands");
            }
            let (after, operand) = self.binary(after, level + 1)?;
            operands.push(operand);
            operators.extend(operator);
            rest = after;
        }
        Ok((
            rest,
            match level {
                ANY => ExpressionKind::Any(operands),
                ALL => ExpressionKind::All(operands),
                _ => ExpressionKind::Chain(operands, operators),
            },
        ))
    }

    fn prefixed(self, input: &str) -> Parsed<'_, Expression<'_>> {
        let input = self.skip(input);
        if self.nesting > MAX_NESTING {
            return refuse(input, "this expression is nested more than 64 deep");
        }
        let inner = Grammar { nesting: self.nesting + 1, ..self };
        let operator = match input.as_bytes().first() {
            Some(b'-') => UnaryOperator::Negate,
            Some(b'~') => UnaryOperator::Complement,
            Some(b'!') => UnaryOperator::Not,
            Some(b'+') => return inner.prefixed(&input[1..]),
            _ => return self.sliced(input),
        };
        let (rest, operand) = inner.prefixed(&input[1..])?;
        node(input, rest, ExpressionKind::Unary(operator, Box::new(operand)))
    }

    fn sliced(self, input: &str) -> Parsed<'_, Expression<'_>> {
        let (mut rest, mut value) = self.primary(input)?;
        loop {
            let bit = || expect("a bit number", number);
            let bits = (bit(), opt(preceded(symbol(":"), bit())));
            match opt(delimited(symbol("["), bits, expect("`]`", symbol("]")))).parse(rest)? {
                (after, Some((high, low))) => {
                    let kind = ExpressionKind::Slice {
                        value: Box::new(value),
                        high,
                        low: low.unwrap_or(high),
                    };
                    (rest, value) = node(input, after, kind)?;
                }
                (_, None) => return Ok((rest, value)),
            }
        }
    }

    fn primary(self, input: &str) -> Parsed<'_, Expression<'_>> {
        if let Some(inside) = input.strip_prefix('(') {
            let inner = Grammar { nesting: self.nesting + 1, in_parentheses: true };
            let (rest, value) = inner.binary(inside, ANY)?;
            let (rest, _) = expect("`)`", symbol(")"))(skip_space(rest))
                .or_else(|_| expect("`)`", no_match)(rest))?;
            return node(input, rest, ExpressionKind::Group(Box::new(value)));
        }
        if let Ok((rest, _)) = joined_word(b".")(input) {
            return node(input, rest, ExpressionKind::Name);
        }
        let (rest, value) = expect("a value", number)(input)?;
        node(input, rest, ExpressionKind::Number(value))
    }
}

/// Builds a node, unless the tree would be too tall for the recursive stages that follow.
fn node<'a>(start: &'a str, rest: &'a str, kind: ExpressionKind<'a>) -> Parsed<'a, Expression<'a>> {
    let children: &[Expression<'_>] = match &kind {
        ExpressionKind::Number(_) | ExpressionKind::Name => &[],
        ExpressionKind::Group(value)
        | ExpressionKind::Unary(_, value)
        | ExpressionKind::Slice { value, .. } => std::slice::from_ref(value),
        ExpressionKind::Binary(_, operands) => &operands[..],
        ExpressionKind::Chain(operands, _)
        | ExpressionKind::All(operands)
        | ExpressionKind::Any(operands) => operands,
    };
    let height = children.iter().map(|child| child.height + 1).max().unwrap_or(0);
    if height > MAX_EXPRESSION_HEIGHT {
        return refuse(rest, "this expression is more than 256 operators deep");
    }
    Ok((rest, Expression { text: consumed(start, rest), height, kind }))
}
