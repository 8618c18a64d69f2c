//! Each export runs in its real consumer, and has to find what the matcher finds.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rvfuse::analysis::disassemble;
use rvfuse::export::{ExportOptions, Target, export};
use rvfuse::isa::{Isa, UidTable};
use rvfuse::matcher::{Matcher, Options, Slot};
use rvfuse::spec::Loader;
use serde_json::Value;

use crate::packs::{matching_cases, pack_names};
use crate::rule_files::split_flags;
use crate::support::{LLVM_FEATURES, Scratch, debian_library, have, json, rvfuse, tool};

const WIDTH: usize = 4;

fn encodings_of(path: &Path, isa: Isa) -> Vec<u64> {
    let (mut encodings, mut options) = (Vec::new(), rvfuse::input::Options::default());
    options.isa = Some(isa);
    let listed = disassemble(path, None, &options, |line| {
        encodings.push(line.instruction.encoding());
        Ok(())
    });
    assert!(listed.unwrap().is_complete());
    encodings
}

/// The packs' own cases, then random pieces of them with bits flipped, then all of libc.
static CODE: LazyLock<Vec<u64>> = LazyLock::new(|| {
    let (scratch, cases) = (Scratch::new(), matching_cases());
    let source = |vendor: bool| {
        let own = cases
            .iter()
            .map(|case| split_flags(case))
            .filter(|case| case.0.contains("xqci") == vendor);
        own.map(|case| case.1).collect::<Vec<_>>().join(";")
    };
    let mut code = encodings_of(&scratch.assemble("usual.o", 64, &source(false)), Isa::RV64);
    code.extend(encodings_of(
        &scratch.assemble_with("+m,+zca,+xqci", "vendor.o", 32, &source(true)),
        Isa::RV32,
    ));
    // cm.push, cm.mvsa01 and cm.mva01s
    code.extend([0xb8f2, 0xaca2, 0xb86e, 0xad26, 0xac66]);
    let (mut random, known) = (StdRng::seed_from_u64(5), code.len());
    for _ in 0..20_000 {
        let first = random.random_range(0..known);
        for at in first..known.min(first + 3) {
            let flips = random.random::<u32>()
                & random.random::<u32>()
                & random.random::<u32>()
                & random.random::<u32>();
            code.push(if random.random_ratio(1, 20) {
                random.random::<u32>().into()
            } else {
                code[at] ^ u64::from(flips)
            });
        }
    }
    code.extend(encodings_of(&debian_library("libc.so.6").unwrap(), Isa::RV64));
    code
});

/// A rule set as one target has it.
struct Subject {
    prefix: String,
    isa: Isa,
    text: String,
    /// For just the rules that were exported.
    matcher: Matcher,
    every_match: Matcher,
}

fn subjects(target: Target) -> Vec<Subject> {
    let packs = pack_names()
        .into_iter()
        .map(|pack| (if pack == "xqci" { "rv32gc" } else { "rv64gc" }, pack));
    let more = [("rv32gc", "gcc-arcv"), ("rv64imac_zcmp", "tests/rules/arithmetic.fuse")];
    let all = packs.chain(more.map(|(isa, spec)| (isa, spec.to_owned()))).enumerate();
    let subjects = all.filter_map(|(index, (isa, spec))| {
        let mut options = ExportOptions::default();
        (options.isa, options.prefix) = (isa.parse().unwrap(), format!("set{index}"));
        let rules = Loader::new().spec(&spec).load().unwrap();
        let exported = export(&rules, target, &options).ok()?;
        let is_whole = exported.rules.len() == rules.rules().len();
        // Of the packs, only gaps and the other XLEN are beyond these targets.
        let excused =
            |message: &str| message.contains("a gap") || message.contains("cannot match on RV");
        assert!(
            target == Target::Llvm
                || exported.warnings.iter().all(|warning| excused(warning.message()))
        );
        let kept = match is_whole {
            true => rules,
            false => {
                Loader::new().spec(format!("{spec}:{}", exported.rules.join(","))).load().ok()?
            }
        };
        let mut all = Options::default();
        all.all = true;
        Some(Subject {
            every_match: Matcher::new(kept.clone(), all),
            prefix: options.prefix,
            isa: options.isa,
            text: exported.text,
            matcher: Matcher::new(kept, Options::default()),
        })
    });
    subjects.collect()
}

impl Subject {
    /// `PREFIX WINDOW LANE RULE LENGTH ENCODING` for each group in each window.
    fn expected(&self) -> String {
        let (mut stream, decoder, mut lines) =
            (self.matcher.stream(), self.matcher.decoder(self.isa), String::new());
        for window in 0..CODE.len() {
            let (mut pc, mut groups) = (0, Vec::new());
            let mut note = |group: &rvfuse::matcher::Group<'_>| {
                let words = group.encoding().map_or(Vec::new(), |packed| packed.words().to_vec());
                let packed =
                    words.iter().rev().fold(0u128, |high, &word| high << 32 | u128::from(word));
                groups.push((group.pc(), group.rule_index(), group.offsets().len(), packed));
            };
            let mut starts = Vec::new();
            for &encoding in CODE[window..].iter().take(WIDTH) {
                let instruction = decoder.decode(encoding);
                stream.push(Slot::new(pc, instruction), &mut note);
                starts.push(pc);
                pc += u64::from(instruction.length());
            }
            stream.flush(note);
            for (pc, rule, length, packed) in groups {
                let lane = starts.binary_search(&pc).unwrap();
                writeln!(lines, "{} {window} {lane} {rule} {length} {packed:x}", self.prefix)
                    .unwrap();
            }
        }
        lines
    }
}

fn assert_all_agree(subjects: &[Subject], output: &str) {
    assert_eq!(subjects.len(), pack_names().len() + 2);
    for subject in subjects {
        let (expected, start) = (subject.expected(), format!("{} ", subject.prefix));
        let mut found = output.lines().filter(|line| line.starts_with(&start));
        expected.lines().for_each(|line| assert_eq!(found.next(), Some(line)));
        assert_eq!(found.next(), None);
        let fired: BTreeSet<_> = expected.lines().map(|line| line.split(' ').nth(3)).collect();
        assert!(2 * fired.len() > subject.matcher.rules().len(), "{start}is hardly tested");
    }
}

fn has_inputs(tools: &[&str]) -> bool {
    have(&["llvm-mc-22"]) && have(tools) && debian_library("libc.so.6").is_some()
}

fn write_code(scratch: &Scratch) {
    scratch.write(
        "code.hex",
        CODE.iter().map(|encoding| format!("{encoding:x}\n")).collect::<String>(),
    );
}

fn shell(scratch: &Scratch, script: &str) -> String {
    tool(Command::new("sh").args(["-ec", script]).current_dir(scratch.path("")))
}

#[test]
fn the_c_matcher_agrees() {
    if !has_inputs(&["cc", "c++"]) {
        return;
    }
    let (scratch, subjects) = (Scratch::new(), subjects(Target::C));
    write_code(&scratch);
    let (mut includes, mut calls) = (String::new(), String::new());
    for Subject { prefix, text, .. } in &subjects {
        scratch.write(&format!("{prefix}.h"), text);
        includes += &format!("#include \"{prefix}.h\"\n");
        calls += &format!("TRY({prefix})\n");
    }
    let main =
        include_str!("consumers/windows.c").replace("INCLUDES", &includes).replace("CALLS", &calls);
    scratch.write("main.c", main);
    let output = shell(
        &scratch,
        "c++ -std=c++11 -Wall -Wextra -Werror -fsyntax-only -x c++ main.c
        cc -std=c99 -pedantic -O1 -Wall -Wextra -Werror -ftrapv main.c; ./a.out < code.hex",
    );
    assert_all_agree(&subjects, &output);
}

#[test]
fn the_detector_is_lint_free_and_agrees() {
    if !has_inputs(&["verilator", "make"]) {
        return;
    }
    let (scratch, subjects) = (Scratch::new(), subjects(Target::SystemVerilog));
    write_code(&scratch);
    let mut probes = String::new();
    for Subject { prefix, text, .. } in &subjects {
        scratch.write(&format!("{prefix}.sv"), text);
        shell(&scratch, &format!("verilator --lint-only -Wall {prefix}.sv"));
        let top = |port: &str| {
            let line = text.lines().find(|line| {
                line.trim_end_matches(',').ends_with(&format!("] {port}"))
                    && line.contains("put logic")
            });
            line.unwrap().split(['[', ':']).nth(3).unwrap().to_owned()
        };
        let tops = ["instruction", "rule", "length", "encoding"].map(top).join(", ");
        probes += &format!("`PROBE({prefix}, {prefix}_detector, {tops})\n");
    }
    let bench = include_str!("consumers/windows.sv")
        .replace("PROBES", &probes)
        .replace("COUNT", &CODE.len().to_string());
    scratch.write("bench.sv", bench);
    let output = shell(
        &scratch,
        "verilator --binary -j 2 -MAKEFLAGS OPT_FAST=-O1 --top-module bench *.sv >&2; obj_dir/Vbench",
    );
    assert_all_agree(&subjects, &output);
}

/// The operands are those that LLVM's disassembler gives, so its names and order are checked too.
#[test]
fn tablegen_accepts_the_records_and_its_predicates_agree() {
    if !has_inputs(&["llvm-tblgen-22", "c++"]) {
        return;
    }
    let (scratch, decoder) = (Scratch::new(), rvfuse::isa::Decoder::new(Isa::RV64));
    let expanded = CODE[..120_000].iter().map(|&encoding| decoder.decode(encoding).expanded());
    let code: Vec<_> =
        expanded.filter(|full| full.opcode().is_some() && full.length() == 4).collect();
    let bytes = |full: &rvfuse::isa::Instruction| {
        format!("{:#04x?}", (full.encoding() as u32).to_le_bytes())
            .replace([' ', '\n'], "")
            .replace(",]", "]\n")
    };
    scratch.write("code.txt", code.iter().map(bytes).collect::<String>());
    let listing = shell(
        &scratch,
        &format!(
            "llvm-mc-22 -triple=riscv64 -mattr={LLVM_FEATURES},+zicbop --disassemble -show-inst code.txt"
        ),
    );
    let (mut opcodes, mut instructions) = (BTreeSet::new(), String::new());
    for text in listing.split("<MCInst #").skip(1) {
        let opcode = text.split([' ', '\n', '>']).nth(1).unwrap();
        let operands =
            text.split("<MCOperand ").skip(1).map(|operand| operand.split('>').next().unwrap());
        let operands = operands.map(|operand| match operand.split_once(':').unwrap() {
            ("Reg", name) => {
                format!(
                    " r {}",
                    name.get(1..)
                        .unwrap_or_default()
                        .split('_')
                        .next()
                        .unwrap()
                        .parse()
                        .unwrap_or(0)
                )
            }
            (_, value) => format!(" i {value}"),
        });
        opcodes.insert(opcode);
        instructions += &format!("{opcode}{}\n", operands.collect::<String>());
    }
    assert_eq!(instructions.lines().count(), code.len());
    scratch.write("instructions.txt", instructions);

    let subjects: Vec<_> = subjects(Target::Llvm)
        .into_iter()
        .filter(|subject| subject.isa.xlen().bits() == 64)
        .collect();
    let records: String = subjects.iter().map(|subject| &*subject.text).collect();
    scratch.write("all.td", format!("include \"llvm/Target/Target.td\"\ndef Set : InstrInfo;\ndef RISCV : Target {{ let InstructionSet = Set; }}\n{records}"));
    let (mut names, mut expected) = (String::new(), String::new());
    for subject in &subjects {
        let definitions =
            subject.text.split("\ndef ").skip(1).map(|record| record.split(' ').next().unwrap());
        let definitions: Vec<_> = definitions.collect();
        assert_eq!(definitions.len(), subject.matcher.rules().len());
        names.extend(definitions.iter().map(|name| format!("TRY({name})\n")));
        let mut stream = subject.every_match.stream();
        for (at, pair) in code.windows(2).enumerate() {
            stream.match_group(&mut [Slot::new(0, pair[0]), Slot::new(4, pair[1])], |group| {
                writeln!(expected, "{} {at}", definitions[group.rule_index()]).unwrap();
            });
        }
    }
    let opcodes: String = opcodes.iter().map(|name| format!("X({name})")).collect();
    scratch.write(
        "main.cpp",
        include_str!("consumers/pairs.cpp").replace("NAMES", &opcodes).replace("CALLS", &names),
    );
    let found = shell(
        &scratch,
        "llvm-tblgen-22 -I /usr/lib/llvm-22/include -gen-macro-fusion-pred all.td > fusion.inc; c++ -std=c++17 main.cpp; ./a.out < instructions.txt",
    );
    let (found, expected): (BTreeSet<_>, BTreeSet<_>) =
        (found.lines().collect(), expected.lines().collect());
    let shown = |line: &&str| {
        format!(
            "{line}: {:?}",
            code[line.split_once(' ').unwrap().1.parse::<usize>().unwrap()..][..2]
                .iter()
                .map(ToString::to_string)
                .collect::<Vec<_>>()
        )
    };
    assert_eq!(
        found.difference(&expected).take(5).map(shown).collect::<Vec<_>>(),
        [""; 0],
        "widened"
    );
    // Vector, vendor and hint instructions are left out of the records, with a warning.
    let missed = expected.difference(&found).map(shown).filter(|line| !line.contains("prefetch"));
    assert_eq!(missed.take(5).collect::<Vec<_>>(), [""; 0], "narrowed");
    assert!(found.len() > 1000);
}

#[test]
fn olympia_groups_cover_the_rules_and_say_what_is_lost() {
    let scratch = Scratch::new();
    for (table, lui) in [("olympia-2026", "0x97"), ("olympia-2024", "0xb")] {
        let run = rvfuse!(
            "export",
            "--spec",
            "common",
            "--spec",
            "memory-pairs",
            "--to",
            "olympia",
            "--uids",
            table
        );
        for note in [
            "`load_pair` is widened: Olympia cannot test",
            "`fp_load_pair` is left out: it has a gap",
        ] {
            assert!(run.stderr.contains(note), "{}", run.stderr);
        }
        let file = scratch.write("groups.json", &run.stdout);
        let groups = run.json()["fusiongroups"].as_array().unwrap().clone();
        assert_eq!((&groups[0]["uids"][0], &groups[0]["tx"]), (&lui.into(), &"dfltXform_".into()));
        for key in ["uids", "name"] {
            assert_eq!(
                groups.iter().map(|group| group[key].to_string()).collect::<BTreeSet<_>>().len(),
                groups.len()
            );
        }
        let places = |scan: Value| -> BTreeSet<_> {
            let sites = scan["sites"].as_array().unwrap().iter();
            sites
                .map(|site| {
                    (site["address"].as_u64(), site["instructions"].as_array().unwrap().len())
                })
                .collect()
        };
        let ours = places(json!("scan", "testdata/sample.elf", "--all", "--sites"));
        let theirs = places(json!(
            "scan",
            "testdata/sample.elf",
            "--all",
            "--sites",
            "--spec",
            file,
            "--uids",
            table
        ));
        assert!(!ours.is_empty() && ours.is_subset(&theirs));
    }
}

#[test]
fn olympia_overlays_and_transforms_are_minded() {
    let mut options = ExportOptions::default();
    options.uids = UidTable::load("olympia-2024").ok();
    let groups = |text: &str| {
        let exported = export(
            &Loader::new().uids(options.uids.clone().unwrap()).text("rule", text).load().unwrap(),
            Target::Olympia,
            &options,
        )
        .unwrap();
        let file: Value = serde_json::from_str(&exported.text).unwrap();
        let groups = file["fusiongroups"].as_array().unwrap().iter();
        (
            groups
                .map(|group| format!("{} {}", group["name"], group["tx"]).replace('"', ""))
                .collect::<Vec<_>>(),
            exported.warnings.len(),
        )
    };
    assert_eq!(groups("0xe; 0xa; transform mine"), (vec!["rule mine".to_owned()], 0));
    assert_eq!(groups("addi; jal").0.len(), 4);
    let chained = groups("lui rd, _; addi rd, rd, _; gpr rd; rd != zero").0;
    assert_eq!(chained, ["rule_lui_addi dfltXform_", "rule_lui_mv dfltXform_"]);
    assert_eq!(groups("addi a0, a0, 5; jal").0, ["rule dfltXform_"]);
}

#[test]
fn what_a_target_lacks_is_named() {
    let scratch = Scratch::new();
    for (rule, target, reason) in [
        ("a: ld; b: ld; same_line(a, b)", "c", "asks about `address`"),
        ("addi _, _, c; nop; s12 c; 100 / c == 2", "json", "divide by zero"),
        ("slli _, _, c; nop; u6 c; 3 << c > 9", "systemverilog", "more than 63 bits"),
        ("and; or; xor", "llvm", "only pairs"),
        ("a: and; or; a.length == 4", "llvm", "lengths"),
        ("beq _, _, 8; or", "llvm", "distance"),
    ] {
        rvfuse!("export", "--spec", scratch.write("rule.fuse", rule), "--to", target)
            .fails_with(reason);
    }
    rvfuse!("export", "--to", "c", "--prefix", "a b").fails_with("prefix");
}

#[test]
fn names_stay_text() {
    if !have(&["cc", "verilator"]) {
        return;
    }
    let (scratch, name) = (Scratch::new(), "*/ \"\\\n#error ??/ }] @p@ `x é");
    let rules = Loader::new().text(name, "and; or").load().unwrap();
    let write = |file, target| {
        scratch.write(file, export(&rules, target, &ExportOptions::default()).unwrap().text)
    };
    write("rules.h", Target::C);
    write("rules.sv", Target::SystemVerilog);
    scratch.write("main.c", "#include <stdio.h>\n#include \"rules.h\"\nint main(void) { fputs(fusion_name(0), stdout); }");
    assert_eq!(
        shell(&scratch, "verilator --lint-only -Wall rules.sv; cc -std=c99 main.c; ./a.out"),
        rules.rules()[0].name()
    );
}

#[test]
fn the_json_table_is_as_recorded() {
    let rule = "slli rd, _, n; _opt_; c.add rd, _; gpr rd; u6 n; n + 1 < 4; safe; transform { encoding u2(n), rd }";
    let exported = export(
        &Loader::new().text("rule", rule).load().unwrap(),
        Target::Json,
        &ExportOptions::default(),
    );
    let table: Value = serde_json::from_str(&exported.unwrap().text).unwrap();
    let lines: String =
        table.as_object().unwrap().iter().map(|(key, value)| format!("{key}: {value}\n")).collect();
    insta::assert_snapshot!(lines);
}
