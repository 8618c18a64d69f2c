//! Instructions that a rule file declares by mask and match.

use super::ast::{DeclaredOperand, Property, Statement, StatementKind};
use crate::isa::field::{Field, MAX_SEGMENTS, Scale, Segment};
use crate::isa::operand::{Access, Kind, Operand, Role};
use crate::isa::{Class, Definition, Opcode, RegisterFile, Xlen, encoded_length};
use crate::source::{Diagnostic, closest};

pub(super) fn class_named(name: &str) -> Result<Class, Diagnostic> {
    Class::named(name).ok_or_else(|| {
        let names = Class::NAMES.map(|(name, _)| name);
        Diagnostic::error(format!("unknown class `{name}`"))
            .at(name)
            .suggest(closest(name, names))
            .help(format!("the classes are {}", names.join(", ")))
    })
}

pub(super) fn declare(name: &str, body: &[Statement<'_>]) -> Result<Opcode, Diagnostic> {
    let (mut mask, mut bits, mut class, mut size, mut xlen, mut updates) =
        (None, None, Class::Alu, 0, None, false);
    let mut operands = Vec::new();
    for statement in body {
        let StatementKind::Property(property) = &statement.kind else { continue };
        match *property {
            Property::Mask(value) => mask = Some(value),
            Property::Match(value) => bits = Some(value),
            Property::Class(name) => class = class_named(name)?,
            Property::Size(bytes @ 1..=128) => size = bytes as u8,
            Property::Xlen(32) => xlen = Some(Xlen::Rv32),
            Property::Xlen(64) => xlen = Some(Xlen::Rv64),
            Property::Updates => updates = true,
            Property::Operands(ref list) => {
                for (first, base) in list {
                    let first = operand(first)?;
                    match base {
                        Some(base) if first.kind == Kind::Immediate => operands.extend([
                            first.with_kind(Kind::Offset),
                            operand(base)?.with_kind(Kind::Base),
                        ]),
                        Some(base) => {
                            return Err(
                                Diagnostic::error("a base follows an immediate").at(base.text)
                            );
                        }
                        None => operands.push(first),
                    }
                }
            }
            _ => {
                return Err(Diagnostic::error("an instruction cannot have this").at(statement.text));
            }
        }
    }
    let failed = |problem: &str| Diagnostic::error(format!("`{name}` {problem}")).at(name);
    let (mask, bits) = mask.zip(bits).ok_or_else(|| failed("needs a `mask` and a `match`"))?;
    let length = encoded_length(bits as u16);
    let length_bits = if length == 2 { 3 } else { 0x7f };
    let operand_bits = operands.iter().fold(0, |all, operand| all | operand.field.mask());
    if length > 6 || bits & 0x7f == 0x7f {
        return Err(failed("is longer than 48 bits"));
    } else if bits & !mask != 0 {
        return Err(failed("has bits in its `match` that are not in its `mask`"));
    } else if mask & length_bits != length_bits {
        return Err(failed("needs the bits of its major opcode in its `mask`"));
    } else if (mask | operand_bits) >> (8 * length) != 0 {
        return Err(failed(&format!(
            "has bits beyond the {length} bytes that its `match` gives it"
        )));
    } else if mask & operand_bits != 0 {
        return Err(failed("has an operand within its `mask`"));
    }
    for result in operands.iter_mut().filter(|operand| updates && operand.role == Role::Rd) {
        result.access = Access::ReadWrite;
    }
    let mut definition = Definition::new(name.to_ascii_lowercase(), class, bits, &operands);
    (definition.mask, definition.access_size, definition.xlen) = (mask, size, xlen);
    Opcode::declare(definition)
        .ok_or_else(|| failed("is one more than the 4,096 instructions that a process can declare"))
}

fn operand(declared: &DeclaredOperand<'_>) -> Result<Operand, Diagnostic> {
    let failed = |problem: &str| Diagnostic::error(problem).at(declared.text);
    let name = declared.name.to_ascii_lowercase();
    if let Some(scale) = [("s", Scale::Signed), ("u", Scale::Unsigned)]
        .iter()
        .find(|(letter, _)| *letter == name)
        .map(|entry| entry.1)
    {
        let field = field(&declared.pieces, declared.shift, scale).ok_or_else(|| {
            failed("an immediate has 1 to 8 pieces `high:low`, with at most 48 bits in all")
        })?;
        return Ok(Operand::value(Kind::Immediate, Role::Imm, field));
    }
    let file =
        [("r", RegisterFile::Integer), ("f", RegisterFile::Float), ("v", RegisterFile::Vector)]
            .into_iter()
            .find(|(letter, _)| name.starts_with(letter));
    let role =
        [("d", Role::Rd, 7), ("s1", Role::Rs1, 15), ("s2", Role::Rs2, 20), ("s3", Role::Rs3, 27)]
            .into_iter()
            .find(|(rest, ..)| *rest == &name[1..]);
    let ((_, file), (_, role, low)) = file.zip(role).ok_or_else(|| {
        failed("expected `rd`, `rs1` to `rs3`, the same with `f` or `v`, or `s[..]` or `u[..]`")
    })?;
    let usual = [(low + 4, low)];
    let field = field(
        if declared.pieces.is_empty() { &usual } else { &declared.pieces },
        declared.shift,
        Scale::Unsigned,
    );
    match field.map(|field| (field, field.width())) {
        Some((field, 5)) => Ok(Operand::register(file, role, field)),
        Some((field, 3)) => Ok(Operand::register(file, role, field.with_scale(Scale::Biased(8)))),
        _ => Err(failed("a register has 5 bits, or 3 for the registers from 8 to 15")),
    }
}

/// The pieces come with the most significant first.
fn field(pieces: &[(u64, u64)], shift: u64, scale: Scale) -> Option<Field> {
    let widths = pieces.iter().map(|&(high, low)| {
        high.checked_sub(low).filter(|_| high < 48).map(|distance| distance + 1)
    });
    let mut to = widths
        .sum::<Option<u64>>()?
        .checked_add(shift)
        .filter(|&width| width <= 48 && (1..=MAX_SEGMENTS).contains(&pieces.len()))?;
    let (mut field, mut used) = (Field::empty(scale), 0);
    for &(high, low) in pieces {
        to -= high - low + 1;
        let segment = Segment { from: low as u8, width: (high - low + 1) as u8, to: to as u8 };
        used |= Some(segment.ones() << low).filter(|bits| bits & used == 0)?;
        field.push(segment);
    }
    Some(field)
}
