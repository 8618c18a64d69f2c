//! The blocks and instructions of a function.

use std::sync::Arc;

use super::file::Reader;
use super::tokens::{self, BINARY, UNARY};
use crate::ir::builder::Builder;
use crate::ir::{
    Binary, BlockId, Cast, Function, Name, Op, Origin, Predicate, Shape, Spelling, Step, SymbolId,
    Type, Value, ValueId, lookup,
};
use crate::source::Diagnostic;
use crate::source::cursor::{Cursor, Result};

struct Body<'r, 'a> {
    reader: &'r mut Reader<'a>,
    builder: Builder<'a, u32>,
    results: u32,
    /// The `arg`s that await their call, each with its metadata and its text.
    arguments: Vec<(ValueId, Option<u32>, &'a str)>,
    /// The type that each `$n` is written with.
    uses: Vec<(ValueId, Type, &'a str)>,
}

impl<'a> Reader<'a> {
    pub(super) fn body(
        &mut self,
        cursor: &mut Cursor<'a>,
        symbol: SymbolId,
        header: &str,
    ) -> Result<Function> {
        let builder =
            Builder::new(Function::new(symbol, Origin::Text(self.module.range_of(header))));
        let mut body =
            Body { reader: self, builder, results: 0, arguments: Vec::new(), uses: Vec::new() };
        cursor.expect("{")?;
        while !cursor.eat("}") {
            body.block(cursor)?;
        }
        let (uses, mut function) = (body.uses, body.builder.finish()?);
        if let Some(&(id, _, text)) = uses.iter().find(|&&(id, ty, _)| function[id].ty != ty) {
            let error =
                Diagnostic::error("this is not the type that the value is defined with").at(text);
            let Origin::Text(definition) = &function[id].origin else { return Err(error) };
            return Err(error.label(self.module.text(definition), "defined here"));
        }
        for block in function.block_ids() {
            if let Some(last) =
                function.terminator(block).filter(|&last| function[last].op == Op::Nop)
            {
                let next = Some(block.index() + 1).filter(|&next| next < function.blocks.len());
                function[last].op = Op::FallThrough;
                function[last].blocks.extend(next.map(BlockId::new));
            }
        }
        Ok(function)
    }
}

fn label<'a>(cursor: &mut Cursor<'a>) -> Result<(u32, &'a str)> {
    let start = *cursor;
    if !cursor.eat("@") {
        return Err(cursor.expected("a label such as `@0`"));
    }
    Ok((cursor.count()?, cursor.since(start)))
}

impl<'a> Body<'_, 'a> {
    fn block(&mut self, cursor: &mut Cursor<'a>) -> Result<()> {
        let (number, text) = label(cursor)?;
        let block = self.builder.start_block(number, text, number)?;
        if self.reader.module.unit.is_some() && number as usize != block.index() {
            let message =
                format!("labels have to run in order; this one has to be `@{}`", block.index());
            return Err(Diagnostic::error(message).at(text));
        }
        loop {
            self.instruction(cursor, block)?;
            if cursor.sees("@") || cursor.sees("}") {
                return self.no_arguments_left();
            }
        }
    }

    fn no_arguments_left(&self) -> Result<()> {
        let stray = |&(.., text): &(_, _, &str)| {
            Diagnostic::error("an `arg` has to stand directly before its call").at(text)
        };
        self.arguments.last().map(stray).map_or(Ok(()), Err)
    }

    fn instruction(&mut self, cursor: &mut Cursor<'a>, block: BlockId) -> Result<()> {
        let start = *cursor;
        if cursor.eat("arg") {
            let (value, text) = (self.operand(cursor)?, cursor.since(start));
            self.arguments.push((value, self.reader.metadata_reference(cursor)?, text));
            return Ok(());
        }
        let mut value = Value::new(Op::Nop, Type::VOID, &[]);
        let mut result = None;
        if !self.statement(cursor, &mut value)? {
            let not_a_type =
                |error| if start.sees("$") { error } else { start.expected("an instruction") };
            value.ty = self.reader.ty(cursor).map_err(not_a_type)?;
            result = Some(self.result(cursor)?);
            self.operation(cursor, &mut value)?;
        }
        let text = cursor.since(start);
        let arguments = match value.op {
            Op::Call(_) | Op::Trap => std::mem::take(&mut self.arguments),
            _ => self.no_arguments_left().map(|()| Vec::new())?,
        };
        let first_argument = value.operands.len();
        value.operands.extend(arguments.iter().map(|&(argument, ..)| argument));
        value.origin = Origin::Text(self.reader.module.range_of(text));
        value.metadata = self.reader.metadata_reference(cursor)?;
        let is_parameter = matches!(value.op, Op::Parameter(_));
        let id = match result {
            Some((number, name)) => {
                value.name = Name::Text(self.reader.module.range_of(name));
                self.builder.define(number, name, value)?
            }
            None => self.builder.function.add(value),
        };
        let function = &mut self.builder.function;
        for (position, (_, metadata, _)) in (first_argument..).zip(arguments) {
            function.argument_metadata.extend(metadata.map(|metadata| ((id, position), metadata)));
        }
        match (is_parameter, block.index()) {
            (false, _) => function.blocks[block].instructions.push(id),
            (true, 0) => function.parameters.push(id),
            (true, _) => {
                return Err(Diagnostic::error("`param` belongs in the first block").at(text));
            }
        }
        Ok(())
    }

    /// `$n =`
    fn result(&mut self, cursor: &mut Cursor<'a>) -> Result<(u32, &'a str)> {
        let start = *cursor;
        cursor.expect("$")?;
        let (number, text) = (cursor.count()?, cursor.since(start));
        if number != self.results {
            let message = format!(
                "results have to be numbered in order; this one has to be `${}`",
                self.results
            );
            return Err(Diagnostic::error(message).at(text));
        }
        self.results += 1;
        cursor.expect("=").map(|()| (number, text))
    }

    /// Reads an instruction without a result, if that is what comes next.
    fn statement(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<bool> {
        let mut ahead = *cursor;
        let is_loose = self.reader.is_loose();
        let keyword = ahead.word().unwrap_or_default();
        let before = std::mem::replace(cursor, ahead);
        value.op = match keyword {
            "store" => {
                let is_volatile = is_loose && cursor.eat("volatile");
                self.operands(cursor, 2, value).map(|()| Op::Store { is_volatile })?
            }
            "jmp" => self.target(cursor, "", value).map(|()| Op::Jump)?,
            "branch" => {
                self.operands(cursor, 1, value)?;
                self.target(cursor, ",", value)?;
                self.target(cursor, ",", value).map(|()| Op::Branch)?
            }
            "switch" => {
                self.operands(cursor, 1, value)?;
                self.target(cursor, "", value)?;
                cursor.expect(",")?;
                self.pairs(cursor, value).map(|()| Op::Switch)?
            }
            "ret" if is_loose && cursor.sees("(") => {
                self.list(cursor, value).map(|()| Op::Return)?
            }
            "ret" if !{ *cursor }.eat_phrase("void *") && cursor.eat("void") => Op::Return,
            "ret" => self.operands(cursor, 1, value).map(|()| Op::Return)?,
            "nop" => Op::Nop,
            "save" => Op::Save,
            "unreachable" if is_loose => Op::Unreachable,
            "call" => self.call(cursor, value)?,
            "other" | "pure" if is_loose => self.other(cursor, keyword, value)?,
            _ => {
                *cursor = before;
                return Ok(false);
            }
        };
        Ok(true)
    }

    fn operation(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<()> {
        let start = *cursor;
        let word = cursor.name("an operation")?;
        value.op = match word {
            "param" => Op::Parameter(self.builder.function.parameters.len() as u32),
            "local" => {
                let ty = self.reader.ty(cursor)?;
                if self.reader.is_loose() && cursor.eat(",") {
                    self.operands(cursor, 1, value)?;
                }
                Op::Local(ty)
            }
            "plocal" => Op::ParentLocal(
                self.reader.ty(cursor)?,
                cursor.expect(",").and_then(|()| cursor.count())?,
            ),
            "getrbp" => Op::FramePointer,
            "load" => {
                let is_volatile = self.reader.is_loose() && cursor.eat("volatile");
                self.operands(cursor, 1, value).map(|()| Op::Load { is_volatile })?
            }
            "elemaddr" | "ptroffset" => {
                self.operands(cursor, 2, value)?;
                self.address(word, value).ok_or_else(|| {
                    Diagnostic::error(match word {
                        "elemaddr" => "`elemaddr` needs a pointer to an array, or to a structure with the number of a member",
                        _ => "`ptroffset` needs a pointer to something that has a size",
                    })
                    .at(cursor.since(start))
                })?
            }
            "ptrdiff" => self.operands(cursor, 2, value).map(|()| Op::Difference)?,
            "call" => self.call(cursor, value)?,
            "trap" if self.reader.is_loose() => self.list(cursor, value).map(|()| Op::Trap)?,
            "trap" => self.operands(cursor, 3, value).map(|()| Op::Trap)?,
            "phi" => self.pairs(cursor, value).map(|()| Op::Phi)?,
            _ if UNARY.contains(&word) || BINARY.contains(&word) => {
                self.operands(cursor, if UNARY.contains(&word) { 1 } else { 2 }, value)?;
                let operand = self.builder.function[value.operands[0]].ty;
                tokens::operation(word, value.ty, operand)
                    .ok_or_else(|| start.expected("an operation"))?
            }
            _ if self.reader.is_loose() => self
                .loose_operation(cursor, word, value)?
                .ok_or_else(|| start.expected("an operation"))?,
            _ => return Err(start.expected("an operation")),
        };
        Ok(())
    }

    fn loose_operation(
        &mut self,
        cursor: &mut Cursor<'a>,
        word: &str,
        value: &mut Value,
    ) -> Result<Option<Op>> {
        let (op, count) = match word {
            "other" | "pure" => return self.other(cursor, word, value).map(Some),
            "address" => return self.general_address(cursor, value).map(Some),
            "select" => (Some(Op::Select), 3),
            "fma" => (Some(Op::MultiplyAdd), 3),
            "result" => (Some(Op::Result(cursor.count()?)), 1),
            "compare" => (cursor.word().and_then(Predicate::named).map(Op::Compare), 2),
            _ => match lookup(&Cast::NAMES, word) {
                Some(cast) => (Some(Op::Cast(cast)), 1),
                None => (lookup(&Binary::NAMES, word).map(Op::Binary), 2),
            },
        };
        op.map(|op| self.operands(cursor, count, value).map(|()| op)).transpose()
    }

    fn address(&self, word: &str, value: &Value) -> Option<Op> {
        let (types, function) = (&self.reader.module.types, &self.builder.function);
        let pointee = function[value.operands[0]].ty.pointee()?;
        let (spelling, step) = match (word, types.shape(pointee)) {
            ("ptroffset", _) => (Spelling::PointerOffset, Step::Scale(types.size(pointee)?)),
            (_, &Shape::Array(_, element)) => {
                (Spelling::Element, Step::Scale(types.size(element)?))
            }
            _ => {
                let member = types.member(pointee, function.integer(value.operands[1])? as u64)?;
                (Spelling::Element, Step::Member(member.1))
            }
        };
        Some(Op::Address(spelling, Arc::new([step])))
    }

    /// `base, index * bytes, member : bytes`
    fn general_address(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<Op> {
        self.operands(cursor, 1, value)?;
        let mut steps = Vec::new();
        while cursor.eat(",") {
            self.operands(cursor, 1, value)?;
            let step = cursor.choose(&[("*", Step::Scale as fn(u64) -> Step), (":", Step::Member)]);
            steps.push(step.ok_or_else(|| cursor.expected("`*` or `:`"))?(cursor.count()?));
        }
        Ok(Op::Address(Spelling::General, steps.into()))
    }

    fn call(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<Op> {
        self.operands(cursor, 1, value)?;
        if self.reader.is_loose() {
            self.list(cursor, value)?;
        }
        Ok(Op::Call(0))
    }

    /// `"name" (operands) [targets]`
    fn other(&mut self, cursor: &mut Cursor<'a>, keyword: &str, value: &mut Value) -> Result<Op> {
        let name = tokens::string(cursor)?.ok_or_else(|| cursor.expected("a string"))?;
        self.list(cursor, value)?;
        if cursor.eat("[") {
            cursor.list_until("]", |cursor| self.target(cursor, "", value))?;
        }
        Ok(Op::other(name, keyword == "pure"))
    }

    fn list(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<()> {
        cursor.expect("(")?;
        cursor.list_until(")", |cursor| self.operands(cursor, 1, value)).map(drop)
    }

    /// `[operand, label : operand, label]`
    fn pairs(&mut self, cursor: &mut Cursor<'a>, value: &mut Value) -> Result<()> {
        cursor.expect("[")?;
        if !(self.reader.is_loose() && cursor.sees("]")) {
            cursor.separated(":", |cursor| {
                self.operands(cursor, 1, value).and_then(|()| self.target(cursor, ",", value))
            })?;
        }
        cursor.expect("]")
    }

    fn target(&mut self, cursor: &mut Cursor<'a>, before: &str, value: &mut Value) -> Result<()> {
        if !before.is_empty() {
            cursor.expect(before)?;
        }
        let (number, text) = label(cursor)?;
        value.blocks.push(self.builder.label(number, text));
        Ok(())
    }

    fn operands(&mut self, cursor: &mut Cursor<'a>, count: usize, value: &mut Value) -> Result<()> {
        for index in 0..count {
            if index > 0 {
                cursor.expect(",")?;
            }
            value.operands.push(self.operand(cursor)?);
        }
        Ok(())
    }

    fn operand(&mut self, cursor: &mut Cursor<'a>) -> Result<ValueId> {
        let start = *cursor;
        let ty = self.reader.ty(cursor)?;
        let name = *cursor;
        if !cursor.eat("$") {
            let literal = self.reader.literal(cursor, ty)?;
            return Ok(self.builder.function.constant(literal, ty));
        }
        let id = self.builder.value(cursor.count()?, cursor.since(name), ty);
        self.uses.push((id, ty, cursor.since(start)));
        Ok(id)
    }
}
