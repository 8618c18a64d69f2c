//! Olympia's fusion groups, which are lists of UIDs and no more.

use std::collections::BTreeSet;

use hashbrown::HashMap;
use serde_json::json;

use super::{ExportOptions, Names, Notes};
use crate::isa::operand::Operand;
use crate::isa::{Isa, Numbered, Opcode, UidTable};
use crate::source::Error;
use crate::spec::expr::{BinaryOperator, Expr, Fact, Term, Values};
use crate::spec::{Condition, DEFAULT_TRANSFORM, Pattern, Prover, Rule, RuleSet, Transform};

const MAX_GROUPS_PER_RULE: usize = 1 << 16;

pub(super) fn write(
    rules: &RuleSet,
    options: &ExportOptions,
    notes: &mut Notes,
) -> Result<String, Error> {
    let table = options.uids.clone().map_or_else(|| UidTable::load("olympia-2026"), Ok)?;
    let mut numbered: Vec<_> =
        table.uids().into_iter().map(|uid| (uid, table.instructions(uid))).collect();
    numbered
        .iter_mut()
        .for_each(|(_, rows)| rows.retain(|row| row.opcode.definition().exists_in(options.isa)));
    let (mut groups, mut owners, mut names) =
        (Vec::new(), HashMap::<_, &str>::new(), Names::default());
    for rule in rules.rules() {
        let mut losses = Losses::default();
        let lists = lists(rule, &numbered, options.isa, &mut losses).and_then(|mut lists| {
            lists.retain(|list| {
                owners.get(list).is_none_or(|&owner| {
                    losses.taken_by.insert(owner);
                    false
                })
            });
            match lists.is_empty() {
                true if losses.taken_by.is_empty() => {
                    Err(format!("`{}` numbers none of its instructions on this ISA", table.name()))
                }
                true => Err(format!("its UIDs are already those of {}", listed(&losses.taken_by))),
                false => Ok(lists),
            }
        });
        let Some(lists) = notes.outcome(rule, lists) else { continue };
        losses.report(rule, rules, notes);
        let transform = rule.transform().and_then(Transform::name);
        for list in &lists {
            let mnemonics =
                list.iter().filter_map(|&uid| table.mnemonic(uid)).filter(|_| lists.len() > 1);
            let name = names
                .claim(&[rule.name()].into_iter().chain(mnemonics).collect::<Vec<_>>().join("_"));
            let uids: Vec<_> = list.iter().map(|uid| format!("{uid:#x}")).collect();
            groups.push(
                json!({ "name": name, "uids": uids, "tx": transform.unwrap_or(DEFAULT_TRANSFORM) })
                    .to_string(),
            );
            owners.insert(list.clone(), rule.name());
        }
    }
    Ok(format!("{{\n  \"fusiongroups\": [\n    {}\n  ]\n}}\n", groups.join(",\n    ")))
}

/// How a rule's groups differ from the rule.
#[derive(Default)]
struct Losses<'r> {
    also_matched: BTreeSet<&'static str>,
    unnumbered: BTreeSet<&'static str>,
    taken_by: BTreeSet<&'r str>,
}

fn listed(names: &BTreeSet<impl AsRef<str>>) -> String {
    names.iter().map(|name| format!("`{}`", name.as_ref())).collect::<Vec<_>>().join(", ")
}

impl Losses<'_> {
    fn report(&self, rule: &Rule, rules: &RuleSet, notes: &mut Notes) {
        let conditions = rule.patterns.iter().flat_map(|pattern| &pattern.conditions);
        // A rule that was written with UIDs has tests that only spell those out.
        let texts = conditions.filter_map(|condition| rules.text(condition.span));
        let mut tests: BTreeSet<String> = texts
            .filter(|text| {
                rule.uids().is_empty() || !text.starts_with(|first: char| first.is_ascii_digit())
            })
            .map(|text| text.split_whitespace().collect::<Vec<_>>().join(" "))
            .collect();
        tests.extend((!rule.yields_to.is_empty()).then(|| "yields".to_owned()));
        let changes = [
            (listed(&tests), "is widened: Olympia cannot test operands, and loses"),
            (listed(&self.also_matched), "is widened: its UIDs also stand for"),
            (listed(&self.unnumbered), "is narrowed: there is no UID for"),
            (listed(&self.taken_by), "is narrowed: some of its UID lists went to"),
        ];
        for (list, change) in changes.iter().filter(|(list, _)| !list.is_empty()) {
            notes.change(rule, &format!("{change} {list}"));
        }
    }
}

fn lists(
    rule: &Rule,
    numbered: &[(u64, Vec<Numbered>)],
    isa: Isa,
    losses: &mut Losses<'_>,
) -> Result<BTreeSet<Vec<u64>>, String> {
    let (mut all, mut prover) = (BTreeSet::new(), Prover::default());
    let suits_xlen = |pattern: &&Pattern| {
        pattern
            .conditions
            .iter()
            .all(|condition| condition.expr.evaluate(&OnlyXlen(isa)) != Some(0))
    };
    for pattern in rule.patterns.iter().filter(suits_xlen) {
        if pattern.has_gaps() {
            return Err("it has a gap".to_owned());
        }
        let mut lists = vec![Vec::new()];
        for (at, step) in pattern.steps.iter().enumerate() {
            let mut is_wanted = |row: &Numbered| {
                step.opcodes.contains(row.opcode)
                    && (row.opcode.expanded().mnemonic() != "addi"
                        || !prover.never_matches(&narrowed(pattern, at, row)))
            };
            let chosen: Vec<_> =
                numbered.iter().filter(|(_, rows)| rows.iter().any(&mut is_wanted)).collect();
            let in_rule = |row: Opcode| {
                rule.patterns.iter().any(|other| other.steps[at].opcodes.contains(row))
            };
            let covered = chosen.iter().flat_map(|(_, rows)| rows).map(|row| row.opcode);
            losses.also_matched.extend(covered.filter(|&row| !in_rule(row)).map(Opcode::mnemonic));
            let has_uid =
                |opcode| numbered.iter().flat_map(|(_, rows)| rows).any(|row| row.opcode == opcode);
            let unnumbered =
                step.opcodes.iter().filter(|&row| row.definition().exists_in(isa) && !has_uid(row));
            losses.unnumbered.extend(unnumbered.map(Opcode::mnemonic));
            if all.len() + lists.len() * chosen.len() > MAX_GROUPS_PER_RULE {
                return Err(format!("it expands to more than {MAX_GROUPS_PER_RULE} groups"));
            }
            lists = lists
                .iter()
                .flat_map(|list| chosen.iter().map(move |(uid, _)| [&list[..], &[*uid]].concat()))
                .collect();
        }
        all.extend(lists);
    }
    Ok(all)
}

/// Knows only the width of the target.
struct OnlyXlen(Isa);

impl Values for OnlyXlen {
    fn term(&self, _: &Term) -> Option<i128> {
        None
    }

    fn fact(&self, fact: &Fact) -> Option<i128> {
        (*fact == Fact::Xlen).then_some(self.0.xlen().bits().into())
    }
}

/// The pattern, with only the encodings of `row` at `step`. `li`, `mv` and `nop` have UIDs of their
/// own, and conditions often rule those out.
fn narrowed(pattern: &Pattern, step: usize, row: &Numbered) -> Pattern {
    let mut narrowed = pattern.clone();
    narrowed.steps[step].opcodes = [row.opcode].into_iter().collect();
    let span = pattern.steps[step].span;
    for (tested, is_zero) in &row.zero_tests {
        // The test for `nop` covers several operands at once.
        let is_covered =
            |operand: &&Operand| *is_zero && operand.field.mask() & !tested.field.mask() == 0;
        let operator = if *is_zero { BinaryOperator::Equal } else { BinaryOperator::NotEqual };
        let operands = row.opcode.definition().operands.iter().filter(is_covered).chain([tested]);
        narrowed.conditions.extend(operands.map(|operand| Condition {
            expr: Expr::compare(Term::new(step, operand), operator, 0),
            span,
        }));
    }
    narrowed
}
