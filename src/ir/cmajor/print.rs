//! Prints a module so that the reader gets the same one back.

use std::fmt::{self, Display, Formatter};

use hashbrown::HashMap;

use super::tokens::{self, BINARY, PRIMITIVES, UNARY, quoted};
use crate::ir::{
    Base, BlockId, Constant, Definition, Dialect, Function, Module, Op, Origin, Shape, Spelling,
    Step, Symbol, SymbolId, SymbolKind, Type, Value, ValueId,
};

const INDENT: &str = "        ";

impl Display for Module {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let bits = 8 * self.types.pointer_bytes;
        match (self.dialect, &self.unit) {
            (Dialect::Llvm, _) => writeln!(out, "from llvm {bits}\n")?,
            (Dialect::Riscv, _) => writeln!(out, "from riscv {bits}\n")?,
            (Dialect::Cmajor, _) if self.is_loose => writeln!(out, "from cmajor {bits}\n")?,
            (Dialect::Cmajor, Some((id, metadata))) => writeln!(out, "cu({id}, !{metadata})\n")?,
            (Dialect::Cmajor, None) => {}
        }
        let types =
            self.types.order.iter().map(|&id| type_definition(self, &self.types.definitions[id]));
        section(out, "types", types.collect())?;
        let symbols = || self.declared.iter().map(|&id| (id, &self.symbols[id]));
        section(
            out,
            "data",
            symbols().filter_map(|(_, symbol)| data_definition(self, symbol)).collect(),
        )?;
        let bodies: HashMap<SymbolId, &Function> =
            self.functions.iter().map(|function| (function.symbol, function)).collect();
        for (id, symbol) in
            symbols().filter(|(_, symbol)| matches!(symbol.kind, SymbolKind::Function))
        {
            let before = symbol.qualifiers.iter().filter(|word| **word != "once");
            before.into_iter().try_for_each(|word| write!(out, "{word} "))?;
            let (ty, name) = (type_name(self, symbol.ty), declared_name(symbol));
            writeln!(out, "function {ty} {name}{}", reference(symbol.metadata))?;
            if let Some(function) = bodies.get(&id) {
                Body::new(self, function).write(out)?;
            }
            writeln!(out)?;
        }
        let records = self.metadata.iter().map(|record| {
            let fields =
                join(record.fields.iter().map(|(name, item)| format!("{name}: {item}")), ", ");
            format!("!{} = {{{fields}}}", record.number)
        });
        section(out, "metadata", records.collect())?;
        // A file with nothing in it would not be read back.
        if self.declared.is_empty() && self.metadata.is_empty() && self.types.order.is_empty() {
            writeln!(out, "types\n{{\n}}")?;
        }
        Ok(())
    }
}

fn section(out: &mut Formatter<'_>, name: &str, lines: Vec<String>) -> fmt::Result {
    if lines.is_empty() {
        return Ok(());
    }
    writeln!(out, "{name}\n{{")?;
    lines.iter().try_for_each(|line| writeln!(out, "{INDENT}{line}"))?;
    writeln!(out, "}}\n")
}

fn join(items: impl IntoIterator<Item = String>, separator: &str) -> String {
    items.into_iter().collect::<Vec<_>>().join(separator)
}

fn reference(metadata: Option<u32>) -> String {
    metadata.map(|number| format!(" !{number}")).unwrap_or_default()
}

fn type_name(module: &Module, ty: Type) -> String {
    let primitive = PRIMITIVES.iter().find(|(_, known)| known.base == ty.base);
    let base = match (primitive, ty.base) {
        (Some((name, _)), _) => (*name).to_owned(),
        (_, Base::Defined(id)) => format!("$T{}", module.types.definitions[id].number),
        (_, Base::Vector(id)) => format!("<$T{}>", module.types.definitions[id].number),
        (_, Base::Integer { bits, .. }) => format!("int{bits}"),
        (_, Base::Float(bits)) => format!("float{bits}"),
        (_, Base::Void | Base::Opaque) => "opaque".to_owned(),
    };
    base + &"*".repeat(ty.pointers.into())
}

fn type_definition(module: &Module, definition: &Definition) -> String {
    let (offsets, extent) = &definition.stated;
    let name = |&ty: &Type| type_name(module, ty);
    let shape = match &definition.shape {
        Shape::Unknown => "opaque".to_owned(),
        Shape::Structure { members, is_packed } => {
            let members =
                members.iter().enumerate().map(|(index, member)| match offsets.get(index) {
                    Some(Some(offset)) => format!("{} : offset = {offset}", name(member)),
                    _ => name(member),
                });
            format!("{}{{ {} }}", if *is_packed { "packed " } else { "" }, join(members, ", "))
        }
        Shape::Array(count, element) => format!("[{count} x {}]", name(element)),
        Shape::Function { result, parameters } => {
            format!("function {}({})", name(result), join(parameters.iter().map(name), ", "))
        }
    };
    let extent = extent.map(|(size, alignment)| format!(" size = {size}, alignment = {alignment}"));
    format!(
        "$T{} = type {shape}{}{}",
        definition.number,
        extent.unwrap_or_default(),
        reference(definition.metadata)
    )
}

fn symbol_name(name: &str) -> String {
    let is_word =
        !name.is_empty() && tokens::word_length(name) == name.len() && !tokens::is_reserved(name);
    if is_word { name.to_owned() } else { quoted(name.as_bytes()) }
}

fn declared_name(symbol: &Symbol) -> String {
    let once = if symbol.qualifiers.contains(&"once") { "once " } else { "" };
    format!("{once}{}", symbol_name(&symbol.name))
}

fn data_definition(module: &Module, symbol: &Symbol) -> Option<String> {
    let SymbolKind::Data(value) = &symbol.kind else { return None };
    let value =
        value.as_ref().map_or(";".to_owned(), |value| format!(" = {}", constant(module, value)));
    Some(format!("{} {}{value}", type_name(module, symbol.ty), declared_name(symbol)))
}

fn constant(module: &Module, value: &Constant) -> String {
    let list = |values: &[Constant]| join(values.iter().map(|value| constant(module, value)), ", ");
    match value {
        Constant::Scalar(ty, op) => {
            format!("{} {}", type_name(module, *ty), literal(module, *ty, op))
        }
        Constant::Converted(ty, inner) => {
            format!("{} conv({})", type_name(module, *ty), constant(module, inner))
        }
        Constant::ClassId(ty, id) => format!("{} clsid({id})", type_name(module, *ty)),
        Constant::Array(elements) => format!("[ {} ]", list(elements)),
        Constant::Structure(members) => format!("{{ {} }}", list(members)),
        Constant::Bytes(bytes) => quoted(bytes),
        Constant::Units(prefix, units) => format!("{prefix}[ {} ]", list(units)),
        Constant::Zero => "zero".to_owned(),
    }
}

/// A constant without its type.
pub(in crate::ir) fn literal(module: &Module, ty: Type, op: &Op) -> String {
    let symbol = |id: SymbolId| {
        let is_bare = !module.is_loose && matches!(module.symbols[id].kind, SymbolKind::Data(_));
        format!("{}{}", if is_bare { "" } else { "@" }, symbol_name(&module.symbols[id].name))
    };
    match *op {
        Op::Number(bits) if ty == Type::BOOL => (bits != 0).to_string(),
        Op::Number(0) if ty.is_pointer() => "null".to_owned(),
        Op::Number(bits) if ty.is_float() => {
            let (single, double) = (f32::from_bits(bits as u32), f64::from_bits(bits));
            match if ty == Type::FLOAT { single.into() } else { double } {
                real if real.is_nan() => format!("bits {bits}"),
                // The grammar has no word for an infinity, but this rounds to one.
                real if real.is_infinite() => format!("{}e999", real.signum()),
                _ if ty == Type::FLOAT => format!("{single:?}"),
                _ => format!("{double:?}"),
            }
        }
        Op::Number(bits) if ty.is_signed() => ty.sign_extend(bits).to_string(),
        Op::Number(bits) => bits.to_string(),
        Op::Symbol(id) => symbol(id),
        Op::SymbolOffset(id, offset) => format!("{} + {offset}", symbol(id)),
        Op::OtherConstant(ref text) => quoted(text.as_bytes()),
        _ => "undef".to_owned(),
    }
}

struct Body<'m> {
    module: &'m Module,
    function: &'m Function,
    numbers: Vec<u32>,
}

impl<'m> Body<'m> {
    fn new(module: &'m Module, function: &'m Function) -> Body<'m> {
        let mut numbers = vec![0; function.values.len()];
        let all = function.parameters.iter().copied().chain(function.instructions());
        for (id, number) in all.filter(|&id| function[id].ty != Type::VOID).zip(0..) {
            numbers[id.index()] = number;
        }
        Body { module, function, numbers }
    }

    fn write(&self, out: &mut Formatter<'_>) -> fmt::Result {
        writeln!(out, "{{")?;
        for block in self.function.block_ids() {
            if block.index() > 0 {
                writeln!(out)?;
            }
            let mut margin = self.label(block);
            let parameters = self.function.parameters.iter().filter(|_| block.index() == 0);
            let mut last_quoted = &Origin::Nowhere;
            for &id in parameters.chain(&self.function.blocks[block].instructions) {
                let value = &self.function[id];
                let mut lines = self.arguments(id);
                lines.push(self.instruction(id) + &reference(value.metadata));
                let comment = match (&value.origin, &value.op) {
                    _ if self.module.machine.is_none() => None,
                    (_, Op::Parameter(_) | Op::Phi) => self.module.spell(self.function, id),
                    (origin, _) => (std::mem::replace(&mut last_quoted, origin) != origin)
                        .then(|| self.module.quote(origin)),
                };
                for line in lines {
                    let line = format!("{:<7} {line}", std::mem::take(&mut margin));
                    match comment.as_ref().filter(|comment| !comment.is_empty()) {
                        Some(comment) => writeln!(out, "{line:<55} // {comment}")?,
                        None => writeln!(out, "{line}")?,
                    }
                }
            }
        }
        writeln!(out, "}}")
    }

    fn label(&self, block: BlockId) -> String {
        format!("@{}", self.function.blocks[block].label)
    }

    fn operand(&self, id: ValueId) -> String {
        let value = &self.function[id];
        let ty = type_name(self.module, value.ty);
        match value.op.is_constant() {
            true => format!("{ty} {}", literal(self.module, value.ty, &value.op)),
            false => format!("{ty} ${}", self.numbers[id.index()]),
        }
    }

    fn operands(&self, ids: &[ValueId]) -> String {
        join(ids.iter().map(|&id| self.operand(id)), ", ")
    }

    /// How many operands stand in the instruction itself. The rest are `arg`s.
    fn own_operands(&self, value: &Value) -> usize {
        match (&value.op, self.module.is_loose) {
            (Op::Call(_), false) => 1,
            (Op::Trap, false) => 3,
            _ => value.operands.len(),
        }
    }

    fn arguments(&self, id: ValueId) -> Vec<String> {
        let value = &self.function[id];
        let line = |position: usize| {
            let metadata = self.function.argument_metadata.get(&(id, position)).copied();
            format!("arg     {}{}", self.operand(value.operands[position]), reference(metadata))
        };
        (self.own_operands(value)..value.operands.len()).map(line).collect()
    }

    fn instruction(&self, id: ValueId) -> String {
        let value = &self.function[id];
        let (word, rest) = self.operation(value);
        let line = match value.ty {
            Type::VOID => format!("{word:<7} {rest}"),
            ty => format!(
                "{:<7} ${} = {word} {rest}",
                type_name(self.module, ty),
                self.numbers[id.index()]
            ),
        };
        line.trim_end().to_owned()
    }

    fn operation(&self, value: &'m Value) -> (&'m str, String) {
        let operands = &value.operands[..self.own_operands(value)];
        let (all, is_loose) = (self.operands(operands), self.module.is_loose);
        let labels = || join(value.blocks.iter().map(|&block| self.label(block)), ", ");
        let pairs = |from: usize| {
            let pair = |(id, block)| format!("{}, {}", self.operand(id), self.label(block));
            format!("[{}]", join(value.incoming().skip(from).map(pair), " : "))
        };
        let first = operands.first().map_or(Type::VOID, |&id| self.function[id].ty);
        let means_this =
            |word: &&&str| tokens::operation(word, value.ty, first).as_ref() == Some(&value.op);
        if let Some(word) = UNARY.iter().chain(&BINARY).find(means_this) {
            return (word, all);
        }
        let word = value.op.name(first.is_float());
        match &value.op {
            Op::Compare(predicate) => {
                ("compare", format!("{} {all}", predicate.name(first.is_float())))
            }
            Op::Phi => (word, pairs(0)),
            Op::Local(ty) if operands.is_empty() => ("local", type_name(self.module, *ty)),
            Op::Local(ty) => ("local", format!("{}, {all}", type_name(self.module, *ty))),
            Op::ParentLocal(ty, level) => {
                (word, format!("{}, {level}", type_name(self.module, *ty)))
            }
            Op::Load { is_volatile: true } | Op::Store { is_volatile: true } => {
                (word, format!("volatile {all}"))
            }
            Op::Address(Spelling::Element, _) => ("elemaddr", all),
            Op::Address(Spelling::PointerOffset, _) => ("ptroffset", all),
            Op::Address(Spelling::General, steps) => {
                let indices = operands[1..].iter().zip(&**steps).map(|(&index, step)| match step {
                    Step::Scale(bytes) => format!(", {} * {bytes}", self.operand(index)),
                    Step::Member(bytes) => format!(", {} : {bytes}", self.operand(index)),
                });
                ("address", self.operand(operands[0]) + &join(indices, ""))
            }
            Op::Call(_) if is_loose => {
                (word, format!("{} ({})", self.operand(operands[0]), self.operands(&operands[1..])))
            }
            Op::Trap if is_loose => (word, format!("({all})")),
            Op::Result(index) => (word, format!("{index} {all}")),
            Op::Other { name, is_pure } => {
                let targets = if value.blocks.is_empty() {
                    String::new()
                } else {
                    format!(" [{}]", labels())
                };
                (
                    if *is_pure { "pure" } else { "other" },
                    format!("{} ({all}){targets}", quoted(name.as_bytes())),
                )
            }
            Op::Jump => ("jmp", labels()),
            Op::FallThrough => ("nop", String::new()),
            Op::Branch => ("branch", format!("{all}, {}", labels())),
            Op::Switch => (
                word,
                format!(
                    "{} {}, {}",
                    self.operand(operands[0]),
                    self.label(value.blocks[0]),
                    pairs(1)
                ),
            ),
            Op::Return if operands.is_empty() => (word, "void".to_owned()),
            Op::Return if operands.len() > 1 => (word, format!("({all})")),
            _ => (word, all),
        }
    }
}
