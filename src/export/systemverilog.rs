//! A combinational detector over a decode group.

use super::decode::{self, Row};
use super::infix::Window;
use super::lower::{Lowered, Table, Variant, needs_more_than_encodings};
use super::{ExportOptions, Notes, comment, fill};
use crate::isa::OpcodeSet;
use crate::isa::field::{Field, Scale, Segment};
use crate::spec::RuleSet;

const USUAL_DECODE_WIDTH: usize = 4;

pub(super) fn write(rules: &RuleSet, options: &ExportOptions, notes: &mut Notes) -> String {
    let table = Table::new(rules, options.isa, notes, |rule, _, _| needs_more_than_encodings(rule));
    let rows = decode::rows(&table, rules);
    let longest = table.most(|variant| variant.steps.len());
    let module = Module {
        rows: &rows,
        window: Window { fields: table.field_names(), sets: table.set_names(), is_verilog: true },
        word_bits: rows.iter().map(|row| 8 * row.opcode.definition().length).fold(32, u8::max),
        length_bits: bits_for(longest),
        packed_bits: table.most(Variant::encoding_bits).max(1),
    };
    let rule_bits = bits_for(table.rules.len().saturating_sub(1));
    // An unsized literal has 32 bits, and synthesis drops the bits that nothing needs.
    let number_bits = table.most(|variant| variant.arithmetic_bits() as usize).max(32);
    let width =
        options.decode_width.map_or(longest.max(USUAL_DECODE_WIDTH), |width| width.get() as usize);
    let each_rule =
        |line: &dyn Fn(&Lowered<'_>) -> String| table.by_number().into_iter().map(line).collect();
    let top = |bits: usize| (bits - 1).to_string();
    let Window { fields, sets, .. } = &module.window;
    fill(
        include_str!("detector.sv.in"),
        &[
            ("p", options.prefix.clone()),
            ("XLEN", options.isa.xlen().bits().to_string()),
            ("NOTES", notes.comments()),
            ("WIDTH", width.to_string()),
            ("SPAN", table.span().to_string()),
            ("INSN", top(module.word_bits.into())),
            ("RULE", top(rule_bits)),
            ("LENGTH", top(module.length_bits)),
            ("PACKED", top(module.packed_bits)),
            ("NUMBER", top(if number_bits > 32 { 64 } else { 32 })),
            ("OP", top(bits_for(rows.len()))),
            (
                "NUMBERS",
                each_rule(&|rule| {
                    format!("//   {:>3} {}\n", rule.number, comment(rule.rule.name()))
                }),
            ),
            (
                "RULES",
                each_rule(&|rule| {
                    format!(
                        "  localparam logic [{}:0] {} = {};\n",
                        rule_bits - 1,
                        constant("rule", &rule.name),
                        rule.number
                    )
                }),
            ),
            (
                "OPS",
                rows.iter().map(|row| format!(",\n    {}", constant("op", &row.name))).collect(),
            ),
            ("DECODE", rows.iter().map(|row| module.decode(row)).collect()),
            (
                "SETS",
                table.sets.iter().zip(sets).map(|(set, name)| module.set(set, name)).collect(),
            ),
            (
                "FIELDS",
                table.fields.iter().zip(fields).map(|(own, name)| field(own, name)).collect(),
            ),
            ("MATCH", table.rules.iter().map(|rule| module.rule(rule)).collect()),
        ],
    )
}

fn bits_for(greatest: usize) -> usize {
    greatest.max(1).ilog2() as usize + 1
}

fn constant(kind: &str, name: &str) -> String {
    format!("{kind}_{name}").to_ascii_uppercase()
}

fn function(result: &str, name: &str, argument: &str, value: &str) -> String {
    format!(
        "  function automatic {result} {name}(input {argument});\n    return {value};\n  endfunction\n\n"
    )
}

struct Module<'m> {
    rows: &'m [Row],
    window: Window,
    word_bits: u8,
    length_bits: usize,
    packed_bits: usize,
}

impl Module<'_> {
    fn decode(&self, row: &Row) -> String {
        let width = self.word_bits;
        let test = |order, (mask, bits): (u64, u64)| {
            format!("(e & {width}'h{mask:x}) {order} {width}'h{bits:x}")
        };
        let reserved = row.opcode.definition().reserved.iter().map(|&pair| test("!=", pair));
        let tests: Vec<_> =
            [test("==", row.opcode.mask_and_match())].into_iter().chain(reserved).collect();
        let word = if row.is_compressed() {
            concatenate("e", &row.copies, row.fixed, width)
        } else {
            "e".to_owned()
        };
        format!(
            "    if ({})\n      return {{{}, {word}}};\n",
            tests.join(" && "),
            constant("op", &row.name)
        )
    }

    fn set(&self, set: &OpcodeSet, name: &str) -> String {
        let lines = decode::set_test(self.rows, set, 4, |row| constant("op", row));
        function("logic", name, "op_t op", &lines.join("\n        || "))
    }

    fn rule(&self, rule: &Lowered<'_>) -> String {
        let variants = rule.variants.iter().map(|variant| {
            let padding =
                Some(self.packed_bits - variant.encoding_bits()).filter(|&bits| bits != 0);
            let pieces = variant
                .encoding
                .iter()
                .map(|piece| format!("{}'({})", piece.width, self.window.value(&piece.value)));
            let result: Vec<_> = [
                constant("rule", &rule.name),
                format!("{}'d{}", self.length_bits, variant.steps.len()),
            ]
            .into_iter()
            .chain(padding.map(|bits| format!("{bits}'d0")))
            .chain(pieces)
            .collect();
            format!(
                "    if ({})\n      return {{{}}};\n",
                self.window.matches(rule, variant, "        "),
                result.join(", ")
            )
        });
        variants.collect()
    }
}

/// `width` bits: the segments of `word`, and those of `fixed` around them.
fn concatenate(word: &str, segments: &[Segment], fixed: u64, width: u8) -> String {
    let mut segments = segments.to_vec();
    segments.sort_by_key(|segment| std::cmp::Reverse(segment.to));
    let (mut parts, mut above) = (Vec::new(), width);
    for segment in segments.iter().map(Some).chain([None]) {
        let low = segment.map_or(0, |segment| segment.to + segment.width);
        if low < above {
            parts.push(format!("{}'h{:x}", above - low, fixed >> low & ((1 << (above - low)) - 1)));
        }
        if let Some(&Segment { from, width, to }) = segment {
            parts.push(if width == 1 {
                format!("{word}[{from}]")
            } else {
                format!("{word}[{}:{from}]", from + width - 1)
            });
            above = to;
        }
    }
    if parts.len() == 1 { parts.remove(0) } else { format!("{{{}}}", parts.join(", ")) }
}

fn field(field: &Field, name: &str) -> String {
    let bits = concatenate("word", field.segments(), 0, field.width());
    let value = if field.scale == Scale::Signed { format!("$signed({bits})") } else { bits };
    function("num_t", name, "word_t word", &format!("num_t'({value})"))
}
