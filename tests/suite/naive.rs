//! The matcher against the obvious one, on random rules and random code.
//!
//! The twin works on disassembly text and on its own form of the rules, so it shares neither the
//! parser nor the field tables with what it checks.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rvfuse::analysis::{ScanOptions, scan};
use rvfuse::isa::{Decoder, Instruction, Isa};
use rvfuse::matcher::{Group, Matcher, Options, Slot};
use rvfuse::spec::Loader;

use crate::support::Scratch;

/// Mnemonics whose operands have one shape: `r` is a register, `i` a number, `m` an offset and base.
const FAMILIES: [(&[&str], &str); 5] = [
    (&["add", "sub", "c.add", "c.mv"], "rrr"),
    (&["addi", "slli", "c.addi", "c.li"], "rri"),
    (&["ld", "sd", "lw", "c.ld", "c.sd"], "rmr"),
    (&["beq", "bne", "c.beqz"], "rri"),
    (&["jalr"], "rmr"),
];
const REGISTERS: [(&str, u32); 4] = [("zero", 0), ("s0", 8), ("s1", 9), ("a0", 10)];

#[derive(Clone, Copy)]
enum Operand {
    Any,
    Variable(usize),
    Value(i64),
}

struct Step {
    gap: (usize, usize),
    mnemonics: Vec<&'static str>,
    shape: &'static str,
    operands: [Operand; 3],
}

/// Variables 0 to 2 are registers, and 3 and 4 numbers.
type Condition = (&'static str, &'static [usize], fn([i64; 5]) -> bool);
const CONDITIONS: [Condition; 8] = [
    ("g0 != g1", &[0, 1], |v| v[0] != v[1]),
    ("g0 != g1 != g2", &[0, 1, 2], |v| v[0] != v[1] && v[1] != v[2] && v[0] != v[2]),
    ("g0 == g1 || g0 == g2", &[0, 1, 2], |v| v[0] == v[1] || v[0] == v[2]),
    ("g3 == g4 + 8 || g3 + 8 == g4", &[3, 4], |v| (v[3] - v[4]).abs() == 8),
    ("g3 <= g4", &[3, 4], |v| v[3] <= v[4]),
    ("!(g3 > 8)", &[3], |v| v[3] <= 8),
    ("g4 % 16 == 0", &[4], |v| v[4] % 16 == 0),
    ("(g0 == s0) != (g3 < 0)", &[0, 3], |v| (v[0] == 8) != (v[3] < 0)),
];

struct Rule {
    steps: Vec<Step>,
    conditions: Vec<Condition>,
    safe: bool,
}

fn random_rule(random: &mut StdRng) -> Rule {
    let mut bound = [false; 5];
    let mut step = |index: usize, random: &mut StdRng| {
        let (names, shape) = *FAMILIES.choose(random).unwrap();
        let operands =
            [0, 1, 2].map(|at| match (random.random_range(0..6), shape.as_bytes()[at] == b'r') {
                (0..3, _) => Operand::Any,
                (3, true) => Operand::Value(REGISTERS.choose(random).unwrap().1.into()),
                (3, false) => Operand::Value(8 * random.random_range(-1..4)),
                (_, is_register) => {
                    let variable = random.random_range(if is_register { 0..3 } else { 3..5 });
                    bound[variable] = true;
                    Operand::Variable(variable)
                }
            });
        let gap = *[(0, 0), (0, 0), (0, 0), (0, 1), (1, 1), (0, 3), (2, 4), (30, 34)]
            .choose(random)
            .unwrap();
        let count = random.random_range(1..4);
        Step {
            gap: if index == 0 { (0, 0) } else { gap },
            mnemonics: names.sample(random, count).copied().collect(),
            shape,
            operands,
        }
    };
    let length = *[1, 2, 2, 2, 2, 3, 3, 4].choose(random).unwrap();
    let steps = (0..length).map(|index| step(index, random)).collect();
    let usable = |condition: &Condition| condition.1.iter().all(|&variable| bound[variable]);
    let conditions = CONDITIONS
        .into_iter()
        .filter(|condition| usable(condition) && random.random_bool(0.4))
        .collect();
    Rule { steps, conditions, safe: random.random_bool(0.2) }
}

fn text_of(rules: &[Rule]) -> String {
    let mut text = String::new();
    for (index, rule) in rules.iter().enumerate() {
        text += &format!("fusion_decl r{index} {{\n");
        for step in &rule.steps {
            if step.gap.1 != 0 {
                text += &format!("_req_ {}; _opt_ {}\n", step.gap.0, step.gap.1 - step.gap.0);
            }
            let [a, b, c] = [0, 1, 2].map(|at| match step.operands[at] {
                Operand::Any => "_".to_owned(),
                Operand::Variable(variable) => format!("g{variable}"),
                Operand::Value(value) => {
                    format!("{}{value}", if step.shape.as_bytes()[at] == b'r' { "x" } else { "" })
                }
            });
            let operands = if step.shape == "rmr" {
                format!("{a}, {b}({c})")
            } else {
                format!("{a}, {b}, {c}")
            };
            text += &format!("{} {operands}\n", step.mnemonics.join("|"));
        }
        rule.conditions.iter().for_each(|condition| text += &format!("{}\n", condition.0));
        text += if rule.safe { "safe }\n" } else { "}\n" };
    }
    text
}

fn random_encoding(random: &mut StdRng) -> u32 {
    let [rd, rs1, rs2] = [(); 3].map(|()| REGISTERS.choose(random).unwrap().1);
    let (eights, short) = (random.random_range(0..4u32), |register: u32| register.max(8) - 8);
    let immediate = (8 * random.random_range(-1..4i32)) as u32 & 0xfff;
    let i_type = |bits: u32, immediate: u32| bits | rd << 7 | rs1 << 15 | immediate << 20;
    let s_type =
        |bits: u32| bits | rs1 << 15 | rs2 << 20 | (immediate & 31) << 7 | (immediate >> 5) << 25;
    match random.random_range(0..45) / 3 {
        0 => i_type(0x33, rs2),
        1 => i_type(0x4000_0033, rs2),
        2 => i_type(0x13, immediate),
        3 => i_type(0x1013, 8 * eights),
        4 => i_type(0x3003, immediate),
        5 => i_type(0x2003, immediate),
        6 => s_type(0x3023),
        7 => 0x63 | (eights & 1) << 12 | rs1 << 15 | rs2 << 20 | (8 * eights) << 7,
        8 => 0x8002 | (eights & 1) << 12 | rd << 7 | rs2.max(8) << 2,
        9 => 0x0001 | rd.max(8) << 7 | (8 * eights) << 2,
        10 => 0x4001 | rd << 7 | (8 * eights) << 2,
        11 => 0x6000 | short(rd) << 2 | short(rs1) << 7 | eights << 10,
        12 => 0xe000 | short(rs2) << 2 | short(rs1) << 7 | eights << 10,
        13 => 0xc001 | short(rs1) << 7 | eights << 10,
        _ => *[i_type(0x67, immediate), 0x0b, 0x0ff0_000f, i_type(0x13, 0)].choose(random).unwrap(),
    }
}

/// An instruction as the twin sees it.
struct Seen {
    pc: u64,
    instruction: Instruction,
    full: &'static str,
    operands: Vec<i64>,
}

impl Seen {
    fn new(pc: u64, instruction: Instruction) -> Seen {
        let value = |word: &str| {
            REGISTERS
                .iter()
                .find(|(name, _)| *name == word)
                .map(|&(_, n)| n.into())
                .or(word.parse().ok())
        };
        let operands = instruction
            .expanded()
            .to_string()
            .split([' ', ',', '(', ')'])
            .filter_map(value)
            .collect();
        Seen { pc, instruction, full: instruction.expanded().mnemonic(), operands }
    }

    fn ends_run(&self) -> bool {
        ["jalr", "<unknown>"].contains(&self.full)
    }
}

fn depends(code: &[Seen], first: usize, last: usize) -> bool {
    let (a, b) = (&code[first], &code[last]);
    let size = |seen: &Seen| {
        [("ld", 8), ("sd", 8), ("lw", 4)]
            .iter()
            .find(|(name, _)| *name == seen.full)
            .map(|entry| entry.1)
    };
    let either = |names: &[&str]| names.contains(&a.full) || names.contains(&b.full);
    let (x, y) = (a.instruction, b.instruction);
    let registers =
        !((x.writes() & (y.reads() | y.writes())) | (x.reads() & y.writes())).is_empty();
    let memory = match (size(a), size(b)) {
        (Some(one), Some(other)) if either(&["sd"]) => {
            let base_changes = code[first..last].iter().any(|seen| {
                seen.instruction.writes().iter().any(|r| i64::from(r.number()) == a.operands[2])
            });
            let apart =
                a.operands[1] + one <= b.operands[1] || b.operands[1] + other <= a.operands[1];
            a.operands[2] != b.operands[2] || base_changes || !apart
        }
        (Some(_), None) | (None, Some(_)) => either(&["fence"]),
        _ => false,
    };
    either(&["beq", "bne", "jalr"]) || registers || memory
}

fn is_hazardous(code: &[Seen], members: &[usize]) -> bool {
    let gaps: Vec<usize> =
        (members[0]..members[members.len() - 1]).filter(|at| !members.contains(at)).collect();
    let pairs = || members.iter().flat_map(|&member| gaps.iter().map(move |&gap| (member, gap)));
    pairs().any(|(member, gap)| gap < member && depends(code, gap, member))
        && pairs().any(|(member, gap)| member < gap && depends(code, member, gap))
}

/// Every way to finish a match, shortest gaps first.
fn extend(
    rule: &Rule,
    code: &[Seen],
    members: Vec<usize>,
    mut values: [Option<i64>; 5],
    out: &mut Vec<Vec<usize>>,
) {
    let (step, at) = (&rule.steps[members.len() - 1], members[members.len() - 1]);
    let Some(seen) = code.get(at).filter(|_| !code[members[0]..at].iter().any(Seen::ends_run))
    else {
        return;
    };
    if !step.mnemonics.iter().any(|&name| name == seen.full || name == seen.instruction.mnemonic())
    {
        return;
    }
    for (operand, &value) in step.operands.iter().zip(&seen.operands) {
        match *operand {
            Operand::Value(wanted) if wanted != value => return,
            Operand::Variable(variable) if *values[variable].get_or_insert(value) != value => {
                return;
            }
            _ => {}
        }
    }
    match rule.steps.get(members.len()) {
        Some(next) => (next.gap.0..=next.gap.1).for_each(|gap| {
            extend(rule, code, [&members[..], &[at + 1 + gap]].concat(), values, out)
        }),
        None if rule
            .conditions
            .iter()
            .all(|condition| condition.2(values.map(|value| value.unwrap_or(0)))) =>
        {
            out.push(members)
        }
        None => {}
    }
}

/// The rule's name, the members' addresses, and whether the match is hazardous.
type Match = (String, Vec<u64>, bool);

fn naive_matches(rules: &[Rule], code: &[Seen], options: Options) -> Vec<Match> {
    let (mut result, mut claimed) = (Vec::new(), vec![false; code.len()]);
    for start in 0..code.len() {
        let mut found = Vec::new();
        for (index, rule) in rules.iter().enumerate() {
            let mut ways = Vec::new();
            extend(rule, code, vec![start], [None; 5], &mut ways);
            ways.retain(|members| {
                !members.iter().any(|&at| claimed[at])
                    && !((rule.safe || options.safe) && is_hazardous(code, members))
            });
            found.extend(ways.into_iter().map(|members| (index, members)));
        }
        found.sort_by_key(|(_, members)| std::cmp::Reverse(members.len()));
        found.truncate(if options.all { usize::MAX } else { 1 });
        for (index, members) in found {
            members.iter().for_each(|&at| claimed[at] = !options.all);
            result.push((
                format!("r{index}"),
                members.iter().map(|&at| code[at].pc).collect(),
                is_hazardous(code, &members),
            ));
        }
    }
    result
}

fn streamed_matches(matcher: &Matcher, code: &[Seen]) -> Vec<Match> {
    let mut result = Vec::new();
    let mut note = |group: &Group<'_>| {
        assert_eq!(code[group.position() as usize].pc, group.pc());
        result.push((
            group.rule().name().to_owned(),
            group.members().map(Slot::pc).collect(),
            group.is_hazardous(),
        ));
    };
    let mut stream = matcher.stream();
    for seen in code {
        stream.push(Slot::new(seen.pc, seen.instruction), &mut note);
        if seen.ends_run() {
            stream.flush(&mut note);
        }
    }
    stream.flush(&mut note);
    result
}

fn scanned_matches(matcher: &Matcher, bytes: &[u8]) -> Vec<Match> {
    let (scratch, mut options) = (Scratch::new(), ScanOptions::default());
    (options.input.isa, options.sites) = (Some(Isa::RV64), true);
    let sites = scan(&[scratch.write("code.bin", bytes)], matcher, &options).value.sites.unwrap();
    let addresses = |site: &rvfuse::analysis::Site| {
        site.instructions.iter().filter(|each| each.member).map(|each| each.address).collect()
    };
    sites.iter().map(|site| (site.fusion.clone(), addresses(site), site.hazardous)).collect()
}

#[test]
fn the_matcher_agrees_with_the_naive_one() {
    let decoder = Decoder::new(Isa::RV64);
    let mut total = 0;
    for seed in 0..160 {
        let mut random = StdRng::seed_from_u64(seed);
        // Some streams span several batches and pieces, and some rule sets fill the look-up tables.
        let (rule_count, length) = match seed % 40 {
            0 | 1 => (6, 60_000),
            2..6 => (300, 1500),
            _ => (random.random_range(1..14), random.random_range(1..1200)),
        };
        let rules: Vec<Rule> = (0..rule_count).map(|_| random_rule(&mut random)).collect();
        let (mut code, mut bytes) = (Vec::new(), Vec::new());
        for _ in 0..length {
            let encoding = random_encoding(&mut random);
            let instruction = decoder.decode(encoding.into());
            code.push(Seen::new(bytes.len() as u64, instruction));
            bytes.extend(&encoding.to_le_bytes()[..instruction.length().into()]);
        }
        let mut options = Options::default();
        (options.all, options.safe) = (seed % 4 == 3, seed % 3 == 2);
        let text = text_of(&rules);
        let matcher = Matcher::new(Loader::new().text("random", &text).load().unwrap(), options);
        let expected = naive_matches(&rules, &code, options);
        assert!(streamed_matches(&matcher, &code) == expected, "streaming, seed {seed}\n{text}");
        assert!(scanned_matches(&matcher, &bytes) == expected, "scanning, seed {seed}\n{text}");
        total += expected.len();

        // A rule that `check` calls impossible or hidden must not have been selected.
        for warning in Loader::new().text("random", &text).check().1 {
            if warning.message().contains("never match")
                || (warning.message().contains("is hidden") && !options.all)
            {
                let name = warning.message().split('`').nth(1).unwrap();
                assert!(expected.iter().all(|found| found.0 != name), "seed {seed}: {warning}");
            }
        }
    }
    assert!(total > 20_000, "{total}");
}
