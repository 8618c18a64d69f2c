//! Instructions and declarations, which look alike: a head, then operands.

use nom::Parser;
use nom::branch::alt;
use nom::bytes::complete::take_till;
use nom::combinator::{opt, recognize};
use nom::multi::separated_list1;
use nom::sequence::{delimited, preceded};

use crate::source::lexical::{
    Parsed, consumed, expect, joined_word, joiner, keyword, no_match, number, skip_blanks, symbol,
    word,
};
use crate::spec::ast::{Atom, AtomKind, Line, Operand};

pub(super) fn line(input: &str) -> Parsed<'_, Line<'_>> {
    let (mut rest, heads) =
        separated_list1(joiner("|"), expect("an instruction, a declaration or a condition", atom))
            .parse(input)?;
    let mut operands = Vec::new();
    let mut next = opt(operand).parse(rest)?;
    while let (after, Some(found)) = next {
        operands.push(found);
        rest = after;
        next = opt(preceded(joiner(","), expect("an operand", operand))).parse(rest)?;
    }
    Ok((rest, Line { heads, operands }))
}

fn operand(input: &str) -> Parsed<'_, Operand<'_>> {
    let (rest, offset) = opt(alt((phrase, atom))).parse(input)?;
    let base = delimited(symbol("("), expect("a base register", atom), expect("`)`", symbol(")")));
    match (opt(base).parse(rest)?, offset) {
        ((rest, Some(base)), offset) => Ok((rest, Operand::Memory { offset, base })),
        ((rest, None), Some(atom)) => Ok((rest, Operand::Plain(atom))),
        ((rest, None), None) => no_match(rest),
    }
}

/// One operand that assembly spells with commas inside: `e32, m1, ta, ma` or `{ra, s0-s2}`.
fn phrase(input: &str) -> Parsed<'_, Atom<'_>> {
    if !skip_blanks(input).starts_with(['e', 'E', '{']) {
        return no_match(input);
    }
    let policy = |agnostic, undisturbed| {
        preceded(symbol(","), alt((keyword(agnostic), keyword(undisturbed))))
    };
    let vector_type = (word, symbol(","), word, policy("ta", "tu"), policy("ma", "mu"));
    let register_list =
        (symbol("{"), keyword("ra"), take_till(|c| c == '}' || c == '\n'), symbol("}"));
    let (rest, _) = alt((recognize(vector_type), recognize(register_list))).parse(input)?;
    Ok((rest, Atom { text: consumed(input, rest), kind: AtomKind::Word }))
}

fn atom(input: &str) -> Parsed<'_, Atom<'_>> {
    if let Ok((rest, text)) = joined_word(b".")(input) {
        let kind = if text == "_" { AtomKind::Wildcard } else { AtomKind::Word };
        return Ok((rest, Atom { text, kind }));
    }
    let (rest, (sign, magnitude)) = (opt(alt((symbol("-"), symbol("+")))), number).parse(input)?;
    let value = if sign == Some("-") { -i128::from(magnitude) } else { i128::from(magnitude) };
    Ok((rest, Atom { text: consumed(input, rest), kind: AtomKind::Number(value) }))
}
