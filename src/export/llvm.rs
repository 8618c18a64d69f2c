//! TableGen `Fusion` records, for RISC-V machine instructions before they are compressed.
//!
//! The predicates are C++ over `RISCV::` names, so the records need only LLVM's target-independent
//! classes.

use std::collections::{BTreeMap, BTreeSet};

use super::infix::Printer;
use super::logic::{Test, Value};
use super::lower::{Lowered, Table, Variant, needs_more_than_encodings};
use super::{ExportOptions, Notes, comment};
use crate::isa::field::{Field, Scale};
use crate::isa::operand::{Access, Kind, Operand};
use crate::isa::{Class, Opcode, RegisterFile};
use crate::spec::RuleSet;

const INSTRUCTIONS: [&str; 2] = ["FirstMI->", "SecondMI."];

pub(super) fn write(rules: &RuleSet, options: &ExportOptions, notes: &mut Notes) -> String {
    let (mut records, mut names) = (String::new(), BTreeSet::new());
    Table::new(rules, options.isa, notes, |rule, table, notes| {
        let name = format!("{}_{}", options.prefix, rule.name);
        records += &record(rule, table, &name, &mut names, notes)?;
        Ok(())
    });
    let xlen = options.isa.xlen().bits();
    format!(
        "// Macro-op fusions for RV{xlen}, written by `rvfuse export`. Include this in RISCV.td.\n{}{records}",
        notes.comments()
    )
}

fn record(
    rule: &Lowered<'_>,
    table: &Table<'_>,
    name: &str,
    taken: &mut BTreeSet<String>,
    notes: &mut Notes,
) -> Result<String, String> {
    needs_more_than_encodings(rule)?;
    if rule.rule.instruction_count() != 2 {
        return Err("LLVM fuses only pairs".to_owned());
    } else if !rule.rivals.is_empty() {
        return Err("`yields` needs a third instruction".to_owned());
    }
    let (mut cases, mut seconds, mut lost) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
    for variant in &rule.variants {
        let [firsts, others] = [0, 1].map(|step| shapes(rule, variant, step, table, &mut lost));
        let (firsts, others) = (firsts?, others?);
        for pair in firsts.iter().flat_map(|first| others.iter().map(move |second| [first, second]))
        {
            seconds.extend(pair[1].opcodes.iter().cloned());
            cases.push(case(variant, pair, table)?);
        }
    }
    let lost = lost.into_iter().collect::<Vec<_>>().join(", ");
    if cases.is_empty() {
        return Err(format!("LLVM's scheduler does not see {lost}"));
    } else if !lost.is_empty() {
        notes.change(rule.rule, &format!("loses {lost}, which LLVM's scheduler does not see"));
    }
    let words = name.split('_').filter(|word| !word.is_empty());
    let mut record: String =
        words.map(|word| word[..1].to_ascii_uppercase() + &word[1..]).collect();
    // Two names may differ only in their underscores.
    while !taken.insert(record.clone()) {
        record += "_";
    }
    Ok(format!(
        r#"
def {record} : Fusion<"{feature}", "Has{record}", "Fuse {name}", [
  FusionPredicateWithCode<[{{
    if (!{second})
      return false;
  }}]>,
  WildcardTrue,
  FusionPredicateWithCode<[{{
    [[maybe_unused]] auto number = [&](const MachineOperand &Op) -> int64_t {{
      Register Reg = Op.getReg();
      return Reg.isVirtual() ? Reg.id() : STI.getRegisterInfo()->getEncodingValue(Reg);
    }};
    if (!({cases}))
      return false;
  }}]>
]>;
"#,
        feature = name.replace('_', "-"),
        name = comment(rule.rule.name()),
        second = is_one_of(1, &seconds.into_iter().collect::<Vec<_>>()),
        cases = cases.join("\n        || "),
    ))
}

/// Opcodes that have the same operands, in LLVM's order.
struct Shape {
    opcodes: Vec<String>,
    operands: Vec<Operand>,
    is_control: bool,
}

fn shapes(
    rule: &Lowered<'_>,
    variant: &Variant,
    step: usize,
    table: &Table<'_>,
    lost: &mut BTreeSet<&'static str>,
) -> Result<Vec<Shape>, String> {
    let set = &table.sets[variant.steps[step].set];
    let has_anywhere =
        |row| rule.variants.iter().any(|other| table.sets[other.steps[step].set].contains(row));
    let mut shapes = BTreeMap::new();
    for row in set.iter() {
        let Some(name) = opcode_name(row, table) else {
            lost.extend(
                Some(row.mnemonic())
                    .filter(|_| row == row.expanded() || !has_anywhere(row.expanded())),
            );
            continue;
        };
        let mut forms = Opcode::covered_by(row.mnemonic()).iter();
        if forms.any(|&form| form.definition().exists_in(table.isa) && !set.contains(form)) {
            return Err("it depends on lengths, which LLVM's scheduler does not know".to_owned());
        }
        let mut operands = row.definition().operands.clone();
        if let Some(offset) = operands.iter().position(|operand| operand.kind == Kind::Offset) {
            operands.swap(offset, offset + 1);
        }
        let is_control = row.class() == Class::Branch || row.mnemonic() == "jal";
        let key: Vec<_> =
            operands.iter().map(|operand| (operand.field, operand.access.writes())).collect();
        shapes
            .entry(key)
            .or_insert(Shape { opcodes: Vec::new(), operands, is_control })
            .opcodes
            .push(name);
    }
    Ok(shapes.into_values().collect())
}

/// LLVM's name for a plain scalar instruction. The others are pseudo-instructions at this stage.
fn opcode_name(row: Opcode, table: &Table<'_>) -> Option<String> {
    use Class::*;
    const HINTS: [&str; 6] = ["prefetch.", "mop.", "ss", "hlv", "hsv", "cm."];
    let definition = row.definition();
    let is_plain = |operand: &Operand| {
        use Kind::*;
        matches!(
            operand.kind,
            Register(RegisterFile::Integer | RegisterFile::Float)
                | Base
                | Offset
                | Immediate
                | Upper
        ) && operand.access != Access::ReadWrite
    };
    let suffix = match row.mnemonic() {
        "zext.h" | "rev8" | "zip" | "unzip" => format!("_RV{}", table.isa.xlen().bits()),
        _ => String::new(),
    };
    (matches!(definition.class, Alu | Multiply | Divide | Load | Store | Branch | Jump)
        && definition.length == 4
        && definition.operands.len() >= 2
        && definition.operands.iter().all(is_plain)
        && Opcode::covered_by(row.mnemonic()).contains(&row)
        && !HINTS.iter().any(|hint| row.mnemonic().starts_with(hint)))
    .then(|| row.mnemonic().to_ascii_uppercase().replace('.', "_") + &suffix)
}

fn is_one_of(step: usize, opcodes: &[String]) -> String {
    let names: Vec<_> = opcodes.iter().map(|name| format!("RISCV::{name}")).collect();
    format!("is_contained<unsigned>({{{}}}, {}getOpcode())", names.join(", "), INSTRUCTIONS[step])
}

fn case(variant: &Variant, pair: [&Shape; 2], table: &Table<'_>) -> Result<String, String> {
    let mut parts = vec![is_one_of(0, &pair[0].opcodes), is_one_of(1, &pair[1].opcodes)];
    for test in &variant.conditions {
        parts.push(condition(test, pair, table)?);
    }
    Ok(format!("({})", parts.join("\n         && ")))
}

fn condition(test: &Test, pair: [&Shape; 2], table: &Table<'_>) -> Result<String, String> {
    let mut used = BTreeSet::new();
    test.walk(&mut |value| {
        if let Value::Field { step, field, .. } = *value {
            used.insert((usize::from(step), field));
        }
    });
    let (mut reads, mut guards, mut open) = (BTreeMap::new(), Vec::new(), Vec::new());
    let mut has_later_source = false;
    for &(step, index) in &used {
        let field: Field = table.fields[index];
        let mut operands = pair[step].operands.iter().enumerate();
        let (at, operand) = operands
            .find(|(_, operand)| operand.field.segments() == field.segments())
            .ok_or("it tests bits that are not one operand")?;
        let (text, is_register) = (
            format!("{}getOperand({at})", INSTRUCTIONS[step]),
            operand.kind.register_file().is_some(),
        );
        if pair[step].is_control && !is_register {
            return Err(
                "it tests a branch's distance, which LLVM's scheduler does not know".to_owned()
            );
        }
        // A symbol or a frame index has no value yet, so it satisfies nothing.
        guards.push(format!("{text}.is{}()", if is_register { "Reg" } else { "Imm" }));
        has_later_source |= step == 1 && operand.access.reads();
        if operand.access.writes() {
            open.push((step, format!("{text}.getReg().isVirtual()")));
        }
        let read = match field.scale {
            _ if is_register => format!("number({text})"),
            Scale::Signed if operand.kind == Kind::Upper => {
                format!("SignExtend64<20>({text}.getImm())")
            }
            _ => format!("{text}.getImm()"),
        };
        reads.insert((step, index), read);
    }
    // Before allocation only dependences are known. Which register a result gets is still open.
    open.retain(|&(step, _)| step == 1 || !has_later_source);
    // The second result can only take the first one's register if nothing else needs that.
    if let ([(0, first), _], Test::Compare("==", ..)) = (&mut open[..], test) {
        *first +=
            " && SecondMI.getMF()->getRegInfo().hasOneNonDBGUse(FirstMI->getOperand(0).getReg())";
        *first = format!("({first})");
        open.truncate(1);
    }
    let printer =
        Printer { field: &|step, index| reads[&(step, index)].clone(), is_verilog: false };
    let choices: Vec<_> =
        open.into_iter().map(|(_, text)| text).chain([printer.test(test)]).collect();
    guards.push(format!("({})", choices.join(" || ")));
    Ok(guards.join(" && "))
}
