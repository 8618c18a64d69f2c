//! The parameters, blocks and instructions of a function.

use std::borrow::Cow;

use nom::character::complete::char;
use nom::sequence::terminated;

use super::constant::sees_value;
use super::file::Reader;
use super::tokens::{self, SYNTAX};
use crate::ir::builder::Builder;
use crate::ir::{
    Base, Binary, BlockId, Cast, Function, Name, Op, Origin, Predicate, Shape, Spelling, SymbolId,
    Type, Value, ValueId, lookup,
};
use crate::source::Diagnostic;
use crate::source::cursor::{Cursor, Result};

/// Instructions that are not modelled, but are known to do nothing beyond giving their result.
const PURE: [&str; 7] = [
    "freeze",
    "extractvalue",
    "insertvalue",
    "extractelement",
    "insertelement",
    "shufflevector",
    "addrspacecast",
];

pub(super) struct Body<'r, 'a> {
    reader: &'r mut Reader<'a>,
    builder: Builder<'a, Cow<'a, str>>,
    /// The number that the next value or block without a name gets.
    next_number: u64,
    /// The block that is open.
    block: Option<BlockId>,
}

impl<'r, 'a> Body<'r, 'a> {
    pub(super) fn read(
        reader: &'r mut Reader<'a>,
        symbol: SymbolId,
        header: &'a str,
        mut parameters: Cursor<'a>,
        statements: &[&'a str],
    ) -> Result<Function> {
        let builder =
            Builder::new(Function::new(symbol, Origin::Text(reader.module.range_of(header))));
        let mut body = Body { reader, builder, next_number: 0, block: None };
        parameters.expect("(")?;
        parameters.list_until(")", |cursor| body.parameter(cursor))?;
        for statement in statements
            .iter()
            .filter(|text| !text.starts_with('#') && !text.starts_with("uselistorder"))
        {
            body.statement(statement)?;
        }
        body.builder.finish()
    }

    /// The name, or else the next number.
    fn key(&mut self, name: Option<&'a str>) -> Cow<'a, str> {
        let number = name.map_or(Some(self.next_number), |name| name.parse().ok());
        self.next_number = number.map_or(self.next_number, |number| number.saturating_add(1));
        name.map_or_else(|| (self.next_number - 1).to_string().into(), Cow::Borrowed)
    }

    fn parameter(&mut self, cursor: &mut Cursor<'a>) -> Result<()> {
        let start = *cursor;
        if cursor.eat("...") {
            return Ok(());
        }
        let index = self.builder.function.parameters.len() as u32;
        let mut value = Value::new(Op::Parameter(index), self.reader.ty(cursor)?, &[]);
        while !cursor.rest().starts_with(['%', ',', ')']) {
            tokens::skip(cursor)?;
        }
        let before_name = *cursor;
        let (name, text) = (tokens::name(cursor, '%')?, cursor.since(before_name));
        value.origin = Origin::Text(self.reader.module.range_of(cursor.since(start)));
        value.name = Name::Text(self.reader.module.range_of(if name.is_some() {
            text
        } else {
            cursor.since(start)
        }));
        let key = self.key(name);
        let id = self.builder.define(key, text, value)?;
        self.builder.function.parameters.push(id);
        Ok(())
    }

    fn start_block(&mut self, name: Option<&'a str>, text: &'a str) -> Result<BlockId> {
        let (key, number) = (self.key(name), self.builder.function.blocks.len() as u32);
        Ok(*self.block.insert(self.builder.start_block(key, text, number)?))
    }

    fn statement(&mut self, text: &'a str) -> Result<()> {
        let mut cursor = Cursor::new(text, &SYNTAX);
        let start = cursor;
        if let Some(label) = cursor.parse(terminated(tokens::bare_name, char(':')))? {
            return self.start_block(Some(label), label).map(drop);
        }
        let block = self.block.map_or_else(|| self.start_block(None, text), Ok)?;
        let (name, name_text) = (tokens::name(&mut cursor, '%')?, cursor.since(start));
        if name.is_some() {
            cursor.expect("=")?;
        }
        let mut value = Value::new(Op::Nop, Type::VOID, &[]);
        self.operation(&mut cursor, &mut value)?;
        value.origin = Origin::Text(self.reader.module.range_of(text));
        self.block = self.block.filter(|_| !value.ends_block());
        let is_other = matches!(value.op, Op::Other { .. });
        let id = match name {
            Some(_) if value.ty == Type::VOID => {
                return Err(Diagnostic::error("this instruction has no result").at(name_text));
            }
            None if value.ty == Type::VOID || is_other => {
                self.builder.function.add(Value { ty: Type::VOID, ..value })
            }
            _ => {
                value.name = Name::Text(self.reader.module.range_of(name_text));
                let key = self.key(name);
                self.builder.define(key, name_text, value)?
            }
        };
        self.builder.function.blocks[block].instructions.push(id);
        Ok(())
    }

    fn operation(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<()> {
        ["tail", "musttail", "notail"].iter().any(|word| cursor.eat(word));
        let word = cursor.name("an instruction")?;
        (value.op, value.ty) = match word {
            "fneg" => (Op::Negate, self.operand(cursor, value)?),
            "icmp" | "fcmp" => self.comparison(cursor, value)?,
            "select" => {
                self.operand(cursor, value)?;
                self.next_operand(cursor, value)?;
                (Op::Select, self.next_operand(cursor, value)?)
            }
            "phi" => (Op::Phi, self.phi(cursor, value)?),
            "alloca" => {
                let ty = self.reader.type_after_flags(cursor)?;
                if cursor.eat(",") && self.reader.sees_type(cursor) {
                    self.operand(cursor, value)?;
                    value.operands.retain(|count| self.builder.function.integer(*count) != Some(1));
                }
                (Op::Local(ty), Type::POINTER)
            }
            "load" => {
                let is_volatile = cursor.sees("atomic") || cursor.sees("volatile");
                let ty = self.reader.type_after_flags(cursor)?;
                self.next_operand(cursor, value).map(|_| (Op::Load { is_volatile }, ty))?
            }
            "store" => {
                let is_volatile = cursor.sees("atomic") || cursor.sees("volatile");
                self.operand(cursor, value)?;
                self.next_operand(cursor, value).map(|_| (Op::Store { is_volatile }, Type::VOID))?
            }
            "getelementptr" => self.address(cursor, value)?,
            "call" => (Op::Call(0), self.call(cursor, value)?),
            "invoke" | "callbr" => {
                let ty = self.call(cursor, value)?;
                value.operands.rotate_left(1);
                self.scan(cursor, value).map(|_| (Op::other(word, false), ty))?
            }
            "br" | "switch" | "ret" => (self.terminator(cursor, word, value)?, Type::VOID),
            "unreachable" => (Op::Unreachable, Type::VOID),
            _ => match (lookup(&Binary::NAMES, word), lookup(&Cast::NAMES, word)) {
                (Some(binary), _) => (Op::Binary(binary), self.pair(cursor, value)?),
                (_, Some(cast)) => {
                    self.operand(cursor, value)?;
                    (Op::Cast(cast), cursor.expect("to").and_then(|()| self.reader.ty(cursor))?)
                }
                _ => (Op::other(word, PURE.contains(&word)), self.other(cursor, word, value)?),
            },
        };
        Ok(())
    }

    /// Flags, a type, and two values of it.
    fn pair(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<Type> {
        let ty = self.operand(cursor, value)?;
        cursor.expect(",")?;
        value.operands.push(self.value(cursor, ty)?);
        Ok(ty)
    }

    fn comparison(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<(Op, Type)> {
        let start = *cursor;
        let predicate = std::iter::from_fn(|| cursor.word()).find_map(Predicate::named);
        let op = Op::Compare(predicate.ok_or_else(|| start.expected("a predicate"))?);
        let ty = self.pair(cursor, value)?;
        Ok(match *self.reader.module.types.shape(ty) {
            Shape::Array(lanes, _) => (
                op,
                Type::of(Base::Vector(self.reader.literal_type(Shape::Array(lanes, Type::BOOL)))),
            ),
            _ => (op, Type::BOOL),
        })
    }

    fn phi(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<Type> {
        let ty = self.reader.type_after_flags(cursor)?;
        while cursor.eat("[") {
            value.operands.push(self.value(cursor, ty)?);
            cursor.expect(",")?;
            self.label(cursor, value)?;
            cursor.expect("]")?;
            cursor.eat(",");
        }
        Ok(ty)
    }

    fn address(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<(Op, Type)> {
        let mut inner = Some(self.reader.type_after_flags(cursor)?);
        let mut ty = self.next_operand(cursor, value)?;
        let mut steps = Vec::new();
        while cursor.eat(",") && self.reader.sees_type(cursor) {
            let index_type = self.operand(cursor, value)?;
            if index_type.is_vector() {
                ty = index_type;
            }
            let index = self.builder.function.integer(value.operands[value.operands.len() - 1]);
            let step = inner.and_then(|outer| self.reader.step(outer, index, steps.is_empty()));
            steps.extend(step.map(|(_, step)| step));
            inner = step.map(|(member, _)| member);
        }
        Ok((
            inner.map_or_else(
                || Op::other("getelementptr", true),
                |_| Op::Address(Spelling::General, steps.into()),
            ),
            ty,
        ))
    }

    fn call(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<Type> {
        let ty = self.reader.type_after_flags(cursor)?;
        value.operands.push(self.value(cursor, Type::POINTER)?);
        cursor.expect("(")?;
        cursor.list_until(")", |cursor| match cursor.sees("metadata") || cursor.sees("...") {
            true => tokens::skip_item(cursor),
            false => self.operand(cursor, value).map(drop),
        })?;
        Ok(ty)
    }

    fn terminator(&mut self, cursor: &mut Cursor<'a>, word: &str, value: &mut Value) -> Result<Op> {
        if word == "br" && cursor.eat("label") {
            return self.label(cursor, value).map(|()| Op::Jump);
        } else if word == "ret" {
            if cursor.rest().trim_end() != "void" && !cursor.eat_phrase("void ,") {
                self.operand(cursor, value)?;
            }
            return Ok(Op::Return);
        }
        self.operand(cursor, value)?;
        self.next_label(cursor, value)?;
        if word == "br" {
            return self.next_label(cursor, value).map(|()| Op::Branch);
        }
        cursor.expect("[")?;
        while !cursor.eat("]") {
            self.operand(cursor, value)?;
            self.next_label(cursor, value)?;
        }
        Ok(Op::Switch)
    }

    /// An instruction that is not modelled. Where its type is not known, its uses will tell.
    fn other(&mut self, cursor: &mut Cursor<'a>, word: &str, value: &mut Value) -> Result<Type> {
        let start = *cursor;
        let types = self.scan(cursor, value)?;
        let first = types.first().copied().unwrap_or(Type::OPAQUE);
        let known = &self.reader.module.types;
        Ok(match word {
            "freeze" | "insertvalue" | "insertelement" | "landingpad" => first,
            "atomicrmw" | "va_arg" | "addrspacecast" => types.last().copied().unwrap_or(first),
            "extractelement" => known.lane(first),
            "extractvalue" => {
                let text = cursor.since(start);
                let text = text.split_once(", !").map_or(text, |(before, _)| before);
                let indices: Vec<u64> =
                    text.rsplit(',').map_while(|index| index.trim().parse().ok()).collect();
                let member = indices
                    .iter()
                    .rev()
                    .try_fold(first, |ty, &index| Some(known.member(ty, index)?.0));
                member.unwrap_or(Type::OPAQUE)
            }
            "shufflevector" => {
                match (known.lane(first), types.last().map(|&mask| known.shape(mask))) {
                    (lane, Some(&Shape::Array(lanes, _))) => {
                        Type::of(Base::Vector(self.reader.literal_type(Shape::Array(lanes, lane))))
                    }
                    _ => Type::OPAQUE,
                }
            }
            _ => Type::OPAQUE,
        })
    }

    /// Picks out the labels and values of the rest of the statement, and gives the types that it met.
    fn scan(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<Vec<Type>> {
        let mut types = Vec::new();
        while !cursor.is_done() && !cursor.sees("!") {
            let is_after_comma = cursor.eat(",");
            // As in a binary operation, a scalar's type may hold for the constants after it.
            let repeats_type =
                types.first().is_some_and(|ty: &Type| ty.is_scalar()) && !cursor.sees("[");
            let mut ahead = *cursor;
            if cursor.eat("label") {
                self.label(cursor, value)?;
            } else if !cursor.eat("metadata")
                && self.reader.sees_type(cursor)
                && !{ ahead }.eat_phrase("[ label")
                && let Ok(ty) = self.reader.ty(&mut ahead)
            {
                *cursor = ahead;
                types.push(ty);
                if sees_value(cursor) {
                    value.operands.push(self.value(cursor, ty)?);
                }
            } else if cursor.sees("%")
                || (is_after_comma && types.len() == 1 && repeats_type && sees_value(cursor))
            {
                value
                    .operands
                    .push(self.value(cursor, types.last().copied().unwrap_or(Type::OPAQUE))?);
            } else if !cursor.eat("[") && !cursor.is_done() && !cursor.sees("!") {
                tokens::skip(cursor)?;
            }
        }
        Ok(types)
    }

    fn next_label(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<()> {
        cursor.expect(", label").and_then(|()| self.label(cursor, value))
    }

    fn label(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<()> {
        let start = *cursor;
        let name = tokens::name(cursor, '%')?.ok_or_else(|| cursor.expected("a label"))?;
        value.blocks.push(self.builder.label(name.into(), cursor.since(start)));
        Ok(())
    }

    fn next_operand(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<Type> {
        cursor.expect(",").and_then(|()| self.operand(cursor, value))
    }

    /// Flags, a type, attributes and a value.
    fn operand(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<Type> {
        let ty = self.reader.type_after_flags(cursor)?;
        while !sees_value(cursor) && !cursor.is_done() && !cursor.rest().starts_with([',', ')']) {
            cursor.eat("align");
            tokens::skip(cursor)?;
        }
        value.operands.push(self.value(cursor, ty)?);
        Ok(ty)
    }

    fn value(&mut self, cursor: &mut Cursor<'a>, ty: Type) -> Result<ValueId> {
        let start = *cursor;
        let Some(name) = tokens::name(cursor, '%')? else {
            let constant = self.reader.constant(cursor, ty)?;
            return Ok(self.builder.function.constant(constant, ty));
        };
        let id = self.builder.value(name.into(), cursor.since(start), ty);
        if self.builder.function[id].ty == Type::OPAQUE {
            self.builder.function[id].ty = ty;
        }
        Ok(id)
    }
}
