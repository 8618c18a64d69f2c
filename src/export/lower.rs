//! Rules in the form that the targets print, for one ISA and in the order of their priority.

use std::cmp::Reverse;

use indexmap::IndexSet;
use serde::Serialize;

use super::logic::{self, Context, Test, Value};
use super::{Names, Notes};
use crate::isa::field::{Field, Scale};
use crate::isa::{Isa, OpcodeSet};
use crate::spec::expr::Expr;
use crate::spec::{Pattern, Rule, RuleSet};

/// Choices copy their operands, so each level of them can double a condition.
const MAX_CHOICE_DEPTH: usize = 8;

pub(super) struct Table<'r> {
    pub(super) isa: Isa,
    pub(super) fields: IndexSet<Field>,
    pub(super) sets: IndexSet<OpcodeSet>,
    /// The longest first, and then as they were declared.
    pub(super) rules: Vec<Lowered<'r>>,
}

pub(super) struct Lowered<'r> {
    pub(super) rule: &'r Rule,
    /// A name that is safe in any language, and unique.
    pub(super) name: String,
    /// The rule's place among those that are exported, as they were declared.
    pub(super) number: usize,
    /// The first that matches gives the encoding.
    pub(super) variants: Vec<Variant>,
    /// The rule gives way if one of these starts at its last member.
    pub(super) rivals: Vec<Variant>,
}

#[derive(Clone, Serialize)]
pub(super) struct Variant {
    pub(super) steps: Vec<Step>,
    /// All must hold.
    pub(super) conditions: Vec<Test>,
    /// With the most significant first.
    pub(super) encoding: Vec<Piece>,
}

#[derive(Clone, Serialize)]
pub(super) struct Step {
    pub(super) set: usize,
    /// The fewest and the most instructions before it.
    pub(super) gap: [u8; 2],
}

#[derive(Clone, Serialize)]
pub(super) struct Piece {
    pub(super) width: u8,
    pub(super) value: Value,
}

impl Variant {
    pub(super) fn walk(&self, visit: &mut impl FnMut(&Value)) {
        self.conditions.iter().for_each(|test| test.walk(visit));
        self.encoding.iter().for_each(|piece| piece.value.walk(visit));
    }

    pub(super) fn encoding_bits(&self) -> usize {
        self.encoding.iter().map(|piece| usize::from(piece.width)).sum()
    }

    /// The bits of a signed number that holds every value in it.
    pub(super) fn arithmetic_bits(&self) -> u32 {
        let mut most = 0;
        self.walk(&mut |value| most = most.max(value.bits()));
        most
    }
}

/// Why a target that sees only adjacent encodings, with 64-bit arithmetic, cannot have `rule`.
pub(super) fn needs_more_than_encodings(rule: &Lowered<'_>) -> Result<(), String> {
    for variant in rule.variants.iter().chain(&rule.rivals) {
        let mut fact = None;
        variant.walk(&mut |value| {
            if let Value::Fact { name, .. } = value {
                fact = Some(*name);
            }
        });
        if variant.steps.iter().any(|step| step.gap != [0, 0]) {
            return Err("it has a gap".to_owned());
        } else if let Some(name) = fact {
            return Err(format!("it asks about `{name}`, which is no field of an encoding"));
        } else if variant.arithmetic_bits() > 63 {
            return Err("its arithmetic may need more than 63 bits".to_owned());
        }
    }
    Ok(())
}

impl<'r> Table<'r> {
    /// Keeps the rules that `check` has no objection to.
    pub(super) fn new(
        rules: &'r RuleSet,
        isa: Isa,
        notes: &mut Notes,
        mut check: impl FnMut(&Lowered<'r>, &Table<'r>, &mut Notes) -> Result<(), String>,
    ) -> Table<'r> {
        let mut table =
            Table { isa, fields: IndexSet::new(), sets: IndexSet::new(), rules: Vec::new() };
        let mut names = Names::default();
        names.claim("none");
        for rule in rules.rules() {
            let before = (table.fields.len(), table.sets.len());
            let lowered = table.lower(rule, names.claim(rule.name()));
            let checked = lowered.and_then(|rule| check(&rule, &table, notes).map(|()| rule));
            match notes.outcome(rule, checked) {
                Some(lowered) => table.rules.push(lowered),
                None => {
                    table.fields.truncate(before.0);
                    table.sets.truncate(before.1);
                }
            }
        }
        table.rules.sort_by_key(|lowered| Reverse(lowered.rule.instruction_count()));
        table
    }

    fn lower(&mut self, rule: &'r Rule, name: String) -> Result<Lowered<'r>, String> {
        let (variants, rivals) = (self.variants(&rule.patterns)?, self.variants(&rule.yields_to)?);
        if variants.is_empty() {
            return Err(format!("it cannot match on RV{}", self.xlen()));
        }
        let rivals = rivals.into_iter().map(|rival| Variant { encoding: Vec::new(), ..rival });
        Ok(Lowered { rule, name, number: self.rules.len(), variants, rivals: rivals.collect() })
    }

    fn variants(&mut self, patterns: &[Pattern]) -> Result<Vec<Variant>, String> {
        let mut variants = Vec::new();
        for pattern in patterns {
            let expressions = pattern.conditions.iter().map(|condition| &condition.expr);
            let pieces = pattern.packing.iter().map(|piece| &piece.value);
            if expressions.clone().chain(pieces).any(|expr| choice_depth(expr) > MAX_CHOICE_DEPTH) {
                return Err(format!(
                    "it nests `abs`, `min` and `max` more than {MAX_CHOICE_DEPTH} deep"
                ));
            }
            let tests = expressions.map(|expr| logic::test(expr, true, self));
            let mut conditions = tests.collect::<Result<Vec<_>, _>>()?;
            conditions.retain(|test| *test != Test::All(Vec::new()));
            let exists =
                |set: &OpcodeSet| set.iter().any(|row| row.definition().exists_in(self.isa));
            if conditions.contains(&Test::Any(Vec::new()))
                || !pattern.steps.iter().all(|step| exists(&step.opcodes))
            {
                continue;
            }
            let steps = pattern.steps.iter().map(|step| Step {
                set: self.set(&step.opcodes),
                gap: [step.gap.min, step.gap.max],
            });
            let steps = steps.collect();
            let encoding = pattern.packing.iter().map(|piece| {
                Ok(Piece { width: piece.width, value: logic::value(&piece.value, self)? })
            });
            variants.push(Variant {
                steps,
                conditions,
                encoding: encoding.collect::<Result<_, String>>()?,
            });
        }
        Ok(variants)
    }

    /// The rules as they were declared.
    pub(super) fn by_number(&self) -> Vec<&Lowered<'r>> {
        let mut rules: Vec<_> = self.rules.iter().collect();
        rules.sort_by_key(|rule| rule.number);
        rules
    }

    /// The greatest value that `measure` has for any variant.
    pub(super) fn most(&self, measure: impl Fn(&Variant) -> usize) -> usize {
        let variants = self.rules.iter().flat_map(|rule| rule.variants.iter().chain(&rule.rivals));
        variants.map(measure).max().unwrap_or(0)
    }

    /// The most instructions that a decision looks at.
    pub(super) fn span(&self) -> usize {
        let longest = |variants: &[Variant]| {
            variants.iter().map(|variant| variant.steps.len()).max().unwrap_or(1)
        };
        self.rules
            .iter()
            .map(|rule| longest(&rule.variants) + longest(&rule.rivals) - 1)
            .max()
            .unwrap_or(1)
    }

    /// The manual's names where it has them.
    pub(super) fn field_names(&self) -> Vec<String> {
        #[rustfmt::skip]
        const KNOWN: [(u64, u8, bool, &str); 12] = [
            (0xf80, 5, false, "rd"), (0xf_8000, 5, false, "rs1"), (0x1f0_0000, 5, false, "rs2"),
            (0xf800_0000, 5, false, "rs3"), (0x3f0_0000, 6, false, "shamt"), (0x200_0000, 1, false, "vm"),
            (0xfff0_0000, 12, true, "imm_i"), (0xfe00_0f80, 12, true, "imm_s"), (0xfe00_0f80, 13, true, "imm_b"),
            (0xffff_f000, 20, true, "imm_u"), (0xffff_f000, 20, false, "uimm_u"), (0xffff_f000, 21, true, "imm_j"),
        ];
        let mut names = Names::default();
        let name = |field: &Field| {
            let key = (field.mask(), field.width(), field.scale == Scale::Signed);
            let known = KNOWN.iter().find(|entry| (entry.0, entry.1, entry.2) == key);
            names.claim(
                &known
                    .map_or_else(|| format!("bits_{:x}", field.mask()), |entry| entry.3.to_owned()),
            )
        };
        self.fields.iter().map(name).collect()
    }

    /// Each set is called after its first members.
    pub(super) fn set_names(&self) -> Vec<String> {
        let mut names = Names::default();
        let name = |set: &OpcodeSet| {
            let has_full = set.iter().any(|row| row == row.expanded());
            let named = set.iter().filter(|&row| !has_full || row == row.expanded());
            let mut words: Vec<&str> = named.map(|row| row.mnemonic()).take(4).collect();
            if words.len() == 4 {
                words.splice(2.., ["etc"]);
            }
            names.claim(&format!("is_{}", words.join("_")))
        };
        self.sets.iter().map(name).collect()
    }
}

fn choice_depth(expr: &Expr) -> usize {
    use crate::spec::expr::{BinaryOperator::*, UnaryOperator::Absolute};
    let is_choice = matches!(expr, Expr::Unary(Absolute, _) | Expr::Binary(Least | Greatest, _));
    usize::from(is_choice) + expr.children().iter().map(choice_depth).max().unwrap_or(0)
}

impl Context for Table<'_> {
    fn xlen(&self) -> u32 {
        self.isa.xlen().bits()
    }

    fn field(&mut self, field: Field) -> usize {
        self.fields.insert_full(field).0
    }

    fn set(&mut self, opcodes: &OpcodeSet) -> usize {
        let existing = opcodes.iter().filter(|row| row.definition().exists_in(self.isa));
        self.sets.insert_full(existing.collect()).0
    }
}
