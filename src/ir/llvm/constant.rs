//! LLVM's constants, as operands and as the values of globals.

use nom::bytes::complete::take_while1;
use nom::character::complete::char;
use nom::sequence::preceded;

use super::file::Reader;
use super::tokens;
use crate::ir::{Binary, Cast, Constant, Op, Shape, Step, SymbolId, Type, lookup};
use crate::source::cursor::{Cursor, Result};

#[rustfmt::skip]
const VALUE_WORDS: [&str; 23] = [
    "true", "false", "null", "undef", "poison", "zeroinitializer", "none", "asm", "splat", "blockaddress",
    "dso_local_equivalent", "no_cfi", "ptrauth", "getelementptr", "addrspacecast", "icmp", "fcmp", "select",
    "extractelement", "insertelement", "shufflevector", "extractvalue", "fneg",
];

/// Whether a value comes next, and not an attribute.
pub(super) fn sees_value(cursor: &Cursor<'_>) -> bool {
    match cursor.peek_word() {
        "" => cursor
            .rest()
            .starts_with(|first: char| "%@[{<-+".contains(first) || first.is_ascii_digit()),
        "c" => cursor.rest().starts_with("c\""),
        word => {
            VALUE_WORDS.contains(&word)
                || lookup(&Cast::NAMES, word).is_some()
                || lookup(&Binary::NAMES, word).is_some()
        }
    }
}

fn number_bits(text: &str, ty: Type) -> Option<u64> {
    if !ty.is_float() {
        let integer: i128 = text.parse().ok()?;
        let fits = ty.bits() <= 64 || i64::try_from(integer).is_ok();
        return (fits && ty.is_integer()).then(|| ty.wrap(integer as u64));
    }
    let real = match text.strip_prefix("0x") {
        // Other widths have a letter of their own, and only their zero matters here.
        Some(digits) if digits.starts_with(['K', 'L', 'M', 'H', 'R']) => {
            return digits[1..].bytes().all(|digit| digit == b'0').then_some(0);
        }
        Some(digits) => f64::from_bits(u64::from_str_radix(digits, 16).ok()?),
        None => text.parse().ok()?,
    };
    Some(crate::ir::arithmetic::from_real(ty, real))
}

impl<'a> Reader<'a> {
    pub(super) fn symbol(&mut self, name: &str) -> SymbolId {
        match name.contains('\\') {
            true => self.module.symbol(&String::from_utf8_lossy(&tokens::unescape(name))),
            false => self.module.symbol(name),
        }
    }

    /// Any value but a local one.
    pub(super) fn constant(&mut self, cursor: &mut Cursor<'a>, ty: Type) -> Result<Op> {
        let start = *cursor;
        if !sees_value(cursor) || cursor.sees("%") {
            return Err(cursor.expected("a value"));
        }
        let known = if let Some(name) = tokens::name(cursor, '@')? {
            Some(Op::Symbol(self.symbol(name)))
        } else if let Some(word) = cursor.word() {
            cursor.nested(|cursor| self.worded_constant(cursor, word, ty))?
        } else if let Some(text) =
            cursor.parse(take_while1(|c: char| c.is_ascii_alphanumeric() || "+-.".contains(c)))?
        {
            number_bits(text, ty).map(Op::Number)
        } else {
            tokens::skip(cursor).map(|()| None)?
        };
        Ok(known.unwrap_or_else(|| Op::OtherConstant(cursor.since(start).into())))
    }

    fn worded_constant(
        &mut self,
        cursor: &mut Cursor<'a>,
        word: &str,
        ty: Type,
    ) -> Result<Option<Op>> {
        Ok(match word {
            "true" => Some(Op::Number(1)),
            "false" | "null" | "zeroinitializer" => ty.is_scalar().then_some(Op::Number(0)),
            "undef" | "poison" => Some(Op::Undefined),
            "none" => None,
            "c" | "dso_local_equivalent" | "no_cfi" => tokens::skip(cursor).map(|()| None)?,
            "asm" => {
                while cursor.word().is_some() {}
                tokens::skip(cursor)?;
                cursor.expect(",")?;
                tokens::skip(cursor).map(|()| None)?
            }
            _ => {
                while let Some(flag) = cursor.word() {
                    if flag == "inrange" {
                        tokens::skip(cursor)?;
                    }
                }
                let mut inside = *cursor;
                tokens::skip(cursor)?;
                let is_address = inside.eat("(") && matches!(word, "getelementptr" | "bitcast");
                is_address.then(|| self.constant_address(&mut inside, word == "bitcast")).flatten()
            }
        })
    }

    /// The address that a constant expression gives, if it is simple enough to tell.
    fn constant_address(&mut self, cursor: &mut Cursor<'a>, is_cast: bool) -> Option<Op> {
        let mut ty = None;
        if !is_cast {
            ty = self.ty(cursor).ok().filter(|_| cursor.eat(","));
        }
        let base = self.ty(cursor).and_then(|pointer| self.constant(cursor, pointer)).ok()?;
        let (symbol, mut offset) = match base {
            Op::Symbol(symbol) => (symbol, 0),
            Op::SymbolOffset(symbol, offset) => (symbol, offset),
            _ => return None,
        };
        let mut is_first = true;
        while cursor.eat(",") {
            let index_type = self.type_after_flags(cursor).ok()?;
            let Ok(Op::Number(bits)) = self.constant(cursor, index_type) else { return None };
            let index = index_type.sign_extend(bits);
            let (inner, step) = self.step(ty?, Some(index), std::mem::take(&mut is_first))?;
            ty = Some(inner);
            offset = offset.wrapping_add(match step {
                Step::Scale(bytes) => index.wrapping_mul(bytes as i64),
                Step::Member(bytes) => bytes as i64,
            });
        }
        Some(Op::SymbolOffset(symbol, offset))
    }

    /// What one index of a `getelementptr` into `ty` arrives at, and adds.
    pub(super) fn step(
        &self,
        ty: Type,
        index: Option<i64>,
        is_first: bool,
    ) -> Option<(Type, Step)> {
        let types = &self.module.types;
        match types.shape(ty) {
            _ if is_first => Some((ty, Step::Scale(types.size(ty)?))),
            &Shape::Array(_, element) => Some((element, Step::Scale(types.size(element)?))),
            _ => types
                .member(ty, index? as u64)
                .map(|(member, offset)| (member, Step::Member(offset))),
        }
    }

    pub(super) fn initial_value(&mut self, cursor: &mut Cursor<'a>, ty: Type) -> Result<Constant> {
        let start = *cursor;
        if let Some(text) = cursor.parse(preceded(char('c'), tokens::string))? {
            return Ok(Constant::Bytes(tokens::unescape(text)));
        } else if !ty.is_scalar()
            && ["zeroinitializer", "undef", "poison"].iter().any(|word| cursor.eat(word))
        {
            return Ok(Constant::Zero);
        }
        let Some(close) = cursor.choose(&[("< {", "}"), ("{", "}"), ("[", "]"), ("<", ">")]) else {
            return Ok(Constant::Scalar(ty, self.constant(cursor, ty)?));
        };
        let parts = cursor.list_until(close, |cursor| {
            self.ty(cursor).and_then(|ty| self.initial_value(cursor, ty))
        })?;
        if start.sees("<") && close == "}" {
            cursor.expect(">")?;
        }
        Ok(if close == "}" { Constant::Structure(parts) } else { Constant::Array(parts) })
    }
}
