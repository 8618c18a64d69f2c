//! One C header with a matcher.

use super::decode::{self, Row};
use super::infix::Window;
use super::lower::{Lowered, Table, needs_more_than_encodings};
use super::{ExportOptions, Notes, fill};
use crate::isa::OpcodeSet;
use crate::isa::field::{Field, Scale, Segment};
use crate::spec::RuleSet;

pub(super) fn write(rules: &RuleSet, options: &ExportOptions, notes: &mut Notes) -> String {
    let table = Table::new(rules, options.isa, notes, |rule, _, _| needs_more_than_encodings(rule));
    let (rows, prefix) = (decode::rows(&table, rules), &options.prefix);
    let prefixed =
        |names: Vec<String>| names.iter().map(|name| format!("{prefix}_{name}")).collect();
    let window = Window {
        fields: prefixed(table.field_names()),
        sets: prefixed(table.set_names()),
        is_verilog: false,
    };
    let header = Header { prefix, rows: &rows, window: &window };
    let each_rule =
        |line: &dyn Fn(&Lowered<'_>) -> String| table.by_number().into_iter().map(line).collect();
    let longest = table.most(|variant| variant.steps.len());
    fill(
        include_str!("c.h.in"),
        &[
            ("p", prefix.clone()),
            ("P", prefix.to_ascii_uppercase()),
            ("XLEN", options.isa.xlen().bits().to_string()),
            ("NOTES", notes.comments()),
            ("COUNT", table.rules.len().to_string()),
            ("LENGTH", longest.to_string()),
            ("SPAN", table.span().to_string()),
            (
                "WORDS",
                table.most(|variant| variant.encoding_bits()).div_ceil(32).max(1).to_string(),
            ),
            (
                "RULES",
                each_rule(&|rule| {
                    format!("  {} = {},\n", header.constant("rule", &rule.name), rule.number)
                }),
            ),
            ("NAMES", each_rule(&|rule| format!("    {},\n", string(rule.rule.name())))),
            (
                "OPS",
                rows.iter()
                    .map(|row| format!("  {},\n", header.constant("op", &row.name)))
                    .collect(),
            ),
            ("DECODE", rows.iter().map(|row| header.decode(row)).collect()),
            (
                "SETS",
                table
                    .sets
                    .iter()
                    .zip(&window.sets)
                    .map(|(set, name)| header.set(set, name))
                    .collect(),
            ),
            (
                "FIELDS",
                table
                    .fields
                    .iter()
                    .zip(&window.fields)
                    .map(|(own, name)| field(own, name))
                    .collect(),
            ),
            ("MATCH", table.rules.iter().map(|rule| header.rule(rule)).collect()),
        ],
    )
}

struct Header<'h> {
    prefix: &'h str,
    rows: &'h [Row],
    window: &'h Window,
}

impl Header<'_> {
    fn constant(&self, kind: &str, name: &str) -> String {
        format!("{}_{kind}_{name}", self.prefix).to_ascii_uppercase()
    }

    fn decode(&self, row: &Row) -> String {
        let (mask, bits) = row.opcode.mask_and_match();
        let reserved = row.opcode.definition().reserved.iter();
        let reserved: String =
            reserved.map(|(mask, bits)| format!(" && (e & {mask:#x}) != {bits:#x}")).collect();
        let word = match row.is_compressed() {
            true => format!("{:#x} | {}", row.fixed, gather("e", &row.copies)),
            false => "e".to_owned(),
        };
        let (prefix, op) = (self.prefix, self.constant("op", &row.name));
        format!(
            "  if ((e & {mask:#x}) == {bits:#x}{reserved})\n    return {prefix}_decoded_as({op}, {word});\n"
        )
    }

    fn set(&self, set: &OpcodeSet, name: &str) -> String {
        let lines = decode::set_test(self.rows, set, 3, |row| self.constant("op", row));
        format!(
            "static inline int {name}(int op) {{\n  return {};\n}}\n",
            lines.join("\n      || ")
        )
    }

    fn rule(&self, rule: &Lowered<'_>) -> String {
        let (prefix, constant) = (self.prefix, self.constant("rule", &rule.name));
        let variants = rule.variants.iter().map(|variant| {
            let pack = variant.encoding.iter().rev().map(|piece| {
                format!(
                    "    {prefix}_pack(group, {}, {});\n",
                    self.window.value(&piece.value),
                    piece.width
                )
            });
            let (test, length) =
                (self.window.matches(rule, variant, "      "), variant.steps.len());
            let found = format!("{prefix}_found(group, {constant}, {length})");
            match pack.collect::<String>() {
                pack if pack.is_empty() => format!("  if ({test})\n    return {found};\n"),
                pack => {
                    format!("  if ({test}) {{\n    {found};\n{pack}    return {length};\n  }}\n")
                }
            }
        });
        variants.collect()
    }
}

fn gather(word: &str, segments: &[Segment]) -> String {
    let piece = |piece: &Segment| {
        format!("({word} >> {} & {:#x}) << {}", piece.from, piece.ones(), piece.to)
    };
    let pieces: Vec<String> = segments.iter().map(piece).collect();
    if pieces.is_empty() { "0".to_owned() } else { pieces.join(" | ") }
}

fn field(field: &Field, name: &str) -> String {
    let raw = format!("(int64_t)({})", gather("word", field.segments()));
    let sign = 1u64 << (field.width() - 1);
    let value =
        if field.scale == Scale::Signed { format!("({raw} ^ {sign}LL) - {sign}LL") } else { raw };
    format!("static inline int64_t {name}(uint64_t word) {{\n  return {value};\n}}\n")
}

/// Octal escapes have a fixed length, so what follows one cannot become part of it.
fn string(text: &str) -> String {
    let byte = |byte: u8| match byte.is_ascii_alphanumeric() || b"_.:- ".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("\\{byte:03o}"),
    };
    format!("\"{}\"", text.bytes().map(byte).collect::<String>())
}
