//! The sections of a file: its header, types, function headers and metadata.

use std::sync::Arc;

use hashbrown::HashMap;
use nom::character::complete::{alphanumeric1, char, digit1};
use nom::sequence::preceded;

use super::tokens::{self, PRIMITIVES, SYNTAX};
use crate::ir::builder::defined_twice;
use crate::ir::{Base, Dialect, Module, Record, Shape, SymbolId, SymbolKind, Type, TypeId, lookup};
use crate::source::cursor::{Cursor, Result};
use crate::source::{Diagnostic, SourceFile};

const MAX_STARS: u8 = 200;

pub(in crate::ir) fn parse(source: &Arc<SourceFile>) -> Result<Module> {
    let module = Module::new(&source.name, Dialect::Cmajor, Some(Arc::clone(source)));
    let mut reader = Reader {
        module,
        types: HashMap::new(),
        are_types_closed: false,
        definitions: HashMap::new(),
        function_uses: Vec::new(),
        metadata_uses: Vec::new(),
    };
    reader.file(&mut Cursor::new(&source.text, &SYNTAX))?;
    // A symbol that is declared and later defined stands where it is defined.
    let last: HashMap<SymbolId, usize> = reader.module.declared.iter().copied().zip(0..).collect();
    let mut positions = 0..;
    reader.module.declared.retain(|id| positions.next() == Some(last[id]));
    Ok(reader.module)
}

pub(super) struct Reader<'a> {
    pub(super) module: Module,
    /// Each `$Tn`, with its definition or else its first mention.
    types: HashMap<u32, (TypeId, &'a str)>,
    are_types_closed: bool,
    /// Where each symbol is defined, and whether with a body or a value.
    definitions: HashMap<SymbolId, (&'a str, bool)>,
    pub(super) function_uses: Vec<(SymbolId, Type, &'a str)>,
    metadata_uses: Vec<(u32, &'a str)>,
}

impl<'a> Reader<'a> {
    /// Whether the file is in the superset.
    pub(super) fn is_loose(&self) -> bool {
        self.module.is_loose
    }

    fn file(&mut self, cursor: &mut Cursor<'a>) -> Result<()> {
        if cursor.is_done() {
            return Err(Diagnostic::in_file(&self.module.name, "there is no code in this file"));
        }
        self.header(cursor)?;
        if cursor.eat("types") {
            self.section(cursor, Reader::type_declaration)?;
            self.lay_out_types()?;
        }
        self.are_types_closed = true;
        if cursor.eat("data") {
            self.section(cursor, Reader::data_definition)?;
        }
        while !cursor.is_done() && !cursor.sees("metadata") {
            self.function(cursor)?;
        }
        let mut records = HashMap::new();
        if cursor.eat("metadata") {
            self.section(cursor, |reader, cursor| reader.record(cursor, &mut records))?;
        }
        if !cursor.is_done() {
            return Err(cursor.expected("the end of the file"));
        }
        match self.metadata_uses.iter().find(|(number, _)| !records.contains_key(number)) {
            Some(&(_, text)) => Err(Diagnostic::error(format!("`{text}` is not defined")).at(text)),
            None => self.check_function_uses(),
        }
    }

    fn header(&mut self, cursor: &mut Cursor<'a>) -> Result<()> {
        if let Some(dialect) = cursor.choose(&[
            ("from llvm", Dialect::Llvm),
            ("from riscv", Dialect::Riscv),
            ("from cmajor", Dialect::Cmajor),
        ]) {
            let bytes = cursor
                .choose(&[("32", 4), ("64", 8)])
                .ok_or_else(|| cursor.expected("32 or 64"))?;
            (self.module.dialect, self.module.is_loose) = (dialect, true);
            (self.module.types.follows_c, self.module.types.pointer_bytes) =
                (dialect != Dialect::Cmajor, bytes);
        } else if cursor.eat("cu") {
            cursor.expect("(")?;
            let start = *cursor;
            let mut as_number = start;
            if tokens::number(&mut as_number).is_ok() && as_number.sees(",") {
                *cursor = as_number;
            } else if cursor.word().is_none() {
                cursor.parse(alphanumeric1)?;
            }
            let id = Some(cursor.since(start)).filter(|id| !id.is_empty());
            let id = id.ok_or_else(|| cursor.expected("the compile unit's identifier"))?;
            cursor.expect(",")?;
            let metadata =
                self.metadata_reference(cursor)?.ok_or_else(|| cursor.expected("`!`"))?;
            self.module.unit = Some((id.to_owned(), metadata));
            cursor.expect(")")?;
        }
        Ok(())
    }

    fn section(
        &mut self,
        cursor: &mut Cursor<'a>,
        mut item: impl FnMut(&mut Self, &mut Cursor<'a>) -> Result<()>,
    ) -> Result<()> {
        cursor.expect("{")?;
        while !cursor.eat("}") {
            item(self, cursor)?;
        }
        Ok(())
    }

    fn type_id(&mut self, cursor: &mut Cursor<'a>) -> Result<Option<TypeId>> {
        let start = *cursor;
        let Some(digits) = cursor.parse(preceded((char('$'), char('T')), digit1))? else {
            return Ok(None);
        };
        let text = cursor.since(start);
        let number =
            digits.parse().map_err(|_| Diagnostic::error("this number is too large").at(text))?;
        if self.are_types_closed && !self.types.contains_key(&number) {
            return Err(Diagnostic::error(format!("`{text}` is not defined")).at(text));
        }
        Ok(Some(
            self.types.entry(number).or_insert_with(|| (self.module.types.declare(number), text)).0,
        ))
    }

    pub(super) fn ty(&mut self, cursor: &mut Cursor<'a>) -> Result<Type> {
        let word = cursor.peek_word();
        let foreign = || tokens::loose_type(word).filter(|_| self.is_loose());
        let mut ty = if let Some(ty) = lookup(&PRIMITIVES, word).or_else(foreign) {
            cursor.word();
            ty
        } else if self.is_loose() && cursor.eat("<") {
            let id = self.type_id(cursor)?.ok_or_else(|| cursor.expected("a type"))?;
            cursor.expect(">")?;
            Type::of(Base::Vector(id))
        } else {
            Type::of(Base::Defined(self.type_id(cursor)?.ok_or_else(|| cursor.expected("a type"))?))
        };
        while cursor.eat("*") {
            ty = ty.pointer();
            if ty.pointers > MAX_STARS {
                return Err(cursor.expected(&format!("no more than {MAX_STARS} stars")));
            }
        }
        Ok(ty)
    }

    fn type_declaration(&mut self, cursor: &mut Cursor<'a>) -> Result<()> {
        let start = *cursor;
        let id =
            self.type_id(cursor)?.ok_or_else(|| cursor.expected("`$T` and a number, or `}`"))?;
        let (text, definition) = (cursor.since(start), &self.module.types.definitions[id]);
        if let Some((_, first)) = self.types.insert(definition.number, (id, text))
            && definition.shape != Shape::Unknown
        {
            return Err(defined_twice(text, first));
        }
        cursor.expect("= type")?;
        let is_packed = self.is_loose() && cursor.eat("packed");
        let mut offsets = Vec::new();
        let shape = if cursor.eat("{") {
            let members = cursor.list_until("}", |cursor| {
                let member = self.ty(cursor)?;
                let offset = cursor
                    .eat(":")
                    .then(|| cursor.expect("offset =").and_then(|()| cursor.count()));
                offsets.push(offset.transpose()?);
                Ok(member)
            })?;
            if members.is_empty() && self.module.unit.is_some() {
                return Err(Diagnostic::error("a structure needs a member").at(text));
            }
            Shape::Structure { members, is_packed }
        } else if cursor.eat("[") {
            let count = cursor.count()?;
            cursor.expect("x")?;
            let element = self.ty(cursor)?;
            cursor.expect("]")?;
            Shape::Array(count, element)
        } else if cursor.eat("function") {
            let result = self.ty(cursor)?;
            cursor.expect("(")?;
            Shape::Function {
                result,
                parameters: cursor.list_until(")", |cursor| self.ty(cursor))?,
            }
        } else if self.is_loose() && cursor.eat("opaque") {
            Shape::Unknown
        } else {
            return Err(cursor.expected("`{`, `[` or `function`"));
        };
        let mut extent = None;
        if cursor.eat("size") {
            let size = cursor.expect("=").and_then(|()| cursor.count())?;
            extent = Some((size, cursor.expect(", alignment =").and_then(|()| cursor.count())?));
        }
        self.module.types.definitions[id].stated = (offsets, extent);
        self.module.types.definitions[id].metadata = self.metadata_reference(cursor)?;
        self.module.types.define(id, shape);
        Ok(())
    }

    fn lay_out_types(&mut self) -> Result<()> {
        let mut types: Vec<(TypeId, &str)> = self.types.values().copied().collect();
        types.sort_unstable();
        let shape = |id: TypeId| &self.module.types.definitions[id].shape;
        if let Some(&(_, text)) =
            types.iter().find(|(id, _)| *shape(*id) == Shape::Unknown && !self.is_loose())
        {
            return Err(Diagnostic::error(format!("`{text}` is not defined")).at(text));
        }
        for (id, text) in types {
            let is_function =
                matches!(self.module.types.definitions[id].shape, Shape::Function { .. });
            if !self.module.types.lay_out(id) && !is_function && !self.is_loose() {
                return Err(Diagnostic::error(format!("`{text}` has no size")).at(text).help(
                    "a type cannot contain itself, `void` or a function, nest more than 128 deep, or fill 2^64 bytes",
                ));
            }
        }
        Ok(())
    }

    /// A word that is not reserved or, in the superset, a string.
    pub(super) fn symbol_name(&mut self, cursor: &mut Cursor<'a>) -> Result<String> {
        if self.is_loose()
            && let Some(text) = tokens::string(cursor)?
        {
            return Ok(String::from_utf8_lossy(&tokens::unescape(text)?).into_owned());
        } else if tokens::is_reserved(cursor.peek_word()) {
            return Err(cursor.expected("a name that is not a reserved word"));
        }
        Ok(cursor.name("a name")?.to_owned())
    }

    /// Reads the name of a symbol that is being declared or, if `defines` says so, defined.
    pub(super) fn declare(
        &mut self,
        cursor: &mut Cursor<'a>,
        defines: impl FnOnce(&Cursor<'a>) -> bool,
    ) -> Result<SymbolId> {
        let start = *cursor;
        let name = self.symbol_name(cursor)?;
        let (id, text, defines) = (self.module.symbol(&name), cursor.since(start), defines(cursor));
        match self.definitions.get(&id) {
            Some(&(first, true)) if defines => return Err(defined_twice(text, first)),
            Some(_) if !defines => return Ok(id),
            _ => {}
        }
        self.definitions.insert(id, (text, defines));
        self.module.declared.push(id);
        Ok(id)
    }

    fn function(&mut self, cursor: &mut Cursor<'a>) -> Result<()> {
        let start = *cursor;
        let words = ["extern", "inline", "link_once", "child"].map(|word| (word, word));
        let mut qualifiers: Vec<_> = std::iter::from_fn(|| cursor.choose(&words)).collect();
        if !cursor.eat("function") {
            return Err(cursor.expected("`function` or `metadata`"));
        }
        let before_type = *cursor;
        let ty = self.ty(cursor)?;
        if self.module.types.signature(ty).is_none() && !self.is_loose() {
            return Err(
                Diagnostic::error("this is not a function type").at(cursor.since(before_type))
            );
        }
        qualifiers.extend(cursor.eat("once").then_some("once"));
        let has_body = !qualifiers.contains(&"extern");
        let id = self.declare(cursor, |_| has_body)?;
        let (header, metadata) = (cursor.since(start), self.metadata_reference(cursor)?);
        let symbol = &mut self.module.symbols[id];
        match symbol.kind {
            SymbolKind::Data(_) => {
                return Err(Diagnostic::error("data has this name too").at(header));
            }
            SymbolKind::Function if !has_body => return Ok(()),
            _ => {}
        }
        (symbol.kind, symbol.ty, symbol.qualifiers, symbol.metadata) =
            (SymbolKind::Function, ty, qualifiers, metadata);
        if has_body {
            let function = self.body(cursor, id, header)?;
            self.module.functions.push(function);
        }
        Ok(())
    }

    fn check_function_uses(&self) -> Result<()> {
        let types = &self.module.types;
        for &(id, ty, text) in self.function_uses.iter().filter(|_| !self.is_loose()) {
            let symbol = &self.module.symbols[id];
            let problem = match (&symbol.kind, types.signature(ty)) {
                (SymbolKind::Data(_), _) => "this is data, which is written without `@`",
                (_, None) => "a function needs a function type, or a pointer to one",
                (SymbolKind::Function, used) if used != types.signature(symbol.ty) => {
                    "this is not the type that the function is declared with"
                }
                _ => continue,
            };
            return Err(Diagnostic::error(problem).at(text));
        }
        Ok(())
    }

    pub(super) fn metadata_reference(&mut self, cursor: &mut Cursor<'a>) -> Result<Option<u32>> {
        let start = *cursor;
        let number = cursor.eat("!").then(|| cursor.count()).transpose()?;
        self.metadata_uses.extend(number.map(|number| (number, cursor.since(start))));
        Ok(number)
    }

    fn record(&mut self, cursor: &mut Cursor<'a>, seen: &mut HashMap<u32, &'a str>) -> Result<()> {
        let start = *cursor;
        let number =
            self.metadata_reference(cursor)?.ok_or_else(|| cursor.expected("`!` or `}`"))?;
        if let Some(first) = seen.insert(number, cursor.since(start)) {
            return Err(defined_twice(cursor.since(start), first));
        }
        cursor.expect("= {")?;
        let fields = cursor.list_until("}", |cursor| {
            let name = cursor.name("a field's name")?;
            cursor.expect(":")?;
            Ok((name.to_owned(), self.metadata_item(cursor)?))
        })?;
        self.module.metadata.push(Record { number, fields });
        Ok(())
    }

    fn metadata_item(&mut self, cursor: &mut Cursor<'a>) -> Result<String> {
        let start = *cursor;
        if let Some(number) = self.metadata_reference(cursor)? {
            return Ok(format!("!{number}"));
        } else if let Some(number) = tokens::number(cursor)? {
            tokens::number_bits(number, Type::LONG)?;
        } else if !cursor.eat("true") && !cursor.eat("false") && tokens::string(cursor)?.is_none() {
            return Err(cursor.expected("a number, a string, `true`, `false` or `!`"));
        }
        Ok(cursor.since(start).to_owned())
    }
}
