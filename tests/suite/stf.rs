//! STF and ZSTF: what stf_lib reads, chunk borders, and damage.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rvfuse::analysis::{Scan, ScanOptions, scan};
use rvfuse::matcher::{Matcher, Options};
use rvfuse::spec::Loader;

use crate::acceptance::sha256;
use crate::support::{Scratch, corpus, rows, rvfuse};

#[test]
fn raw_listings_have_the_hashes_that_stf_lib_gives() {
    let Some(folder) = corpus("corpus/stf") else { return };
    let scratch = Scratch::new();
    for folder in [folder.join("synthetic"), folder] {
        for row in rows(&folder.join("expected.tsv")) {
            let path = folder.join(&row["file"]);
            assert_eq!(
                sha256(rvfuse!("disasm", path, "--format", "raw").success()),
                row["sha256"],
                "{}",
                row["file"]
            );
            if row["file"] != "core_riscv.zstf" {
                rvfuse!("convert", path, scratch.path("again.zstf")).success();
                assert_eq!(
                    sha256(
                        rvfuse!("disasm", scratch.path("again.zstf"), "--format", "raw").success()
                    ),
                    row["sha256"]
                );
            }
        }
    }
}

fn record(descriptor: u8, fields: &[&[u8]]) -> Vec<u8> {
    [&[descriptor], &fields.concat()[..]].concat()
}

fn header() -> Vec<u8> {
    let version = record(2, &[&1u32.to_le_bytes(), &5u32.to_le_bytes()]);
    [
        b"\x01STF".to_vec(),
        version,
        vec![4, 1, 0, 5, 2, 0],
        record(7, &[&[0; 8]]),
        record(9, &[&0x1000u64.to_le_bytes()]),
        vec![19],
    ]
    .concat()
}

fn zstf(instructions: &[Vec<u8>], per_chunk: usize) -> Vec<u8> {
    let (mut frames, mut index) = (Vec::new(), Vec::new());
    for (number, chunk) in instructions.chunks(per_chunk).enumerate() {
        let bytes = [if number == 0 { header() } else { Vec::new() }, chunk.concat()].concat();
        index.extend([20 + frames.len() as u64, 0, bytes.len() as u64]);
        frames.extend(zstd::encode_all(&bytes[..], 1).unwrap());
    }
    let numbers = |numbers: &[u64]| {
        numbers.iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<u8>>()
    };
    [
        b"ZSTF".to_vec(),
        numbers(&[per_chunk as u64, 20 + frames.len() as u64]),
        frames,
        numbers(&[index.len() as u64 / 3]),
        numbers(&index),
    ]
    .concat()
}

const RULES: &str =
    "fusion_decl pair { addi; sub }\nfusion_decl spread { sub; _opt_ 3; c.addi; c.addi }";
const ADDI: u32 = 0x0015_0513;
const SUB: u32 = 0x40b5_0533;

/// Random records, and the runs that they are by the book. Code changes at its addresses.
fn random_trace(
    random: &mut StdRng,
    length: usize,
    disturbance: f64,
) -> (Vec<Vec<u8>>, Vec<Vec<u32>>) {
    let (mut instructions, mut runs, mut thread) = (Vec::new(), vec![Vec::new()], 0u32);
    let mut pc = 0x1000u64;
    for _ in 0..length {
        let encoding = [ADDI, SUB, 0x0505, 0x0505][random.random_range(0..4)];
        let (mut bytes, size) = (Vec::new(), if encoding & 3 == 3 { 4 } else { 2 });
        let (mut completes, mut ends, mut next) = (true, false, None);
        match random.random_bool(disturbance).then(|| random.random_range(0..20)) {
            Some(0) => {
                thread += 1;
                bytes.extend(record(8, &[&[0; 8], &thread.to_le_bytes()]));
                runs.push(Vec::new());
            }
            Some(1) => {
                pc += 64;
                bytes.extend(record(9, &[&pc.to_le_bytes()]));
                runs.push(Vec::new());
            }
            Some(kind @ 2..6) => {
                let code: u32 = [2, 1 << 31 | 7, 8, 1 << 30][kind - 2];
                bytes.extend(record(100, &[&code.to_le_bytes(), &[1], &[0; 8]]));
                (completes, ends) = (kind >= 4, kind != 5);
            }
            Some(6) => next = Some(pc + size),
            Some(7..10) => bytes.extend(
                [
                    record(60, &[&[7; 13]]),
                    record(61, &[&[241; 8]]),
                    record(3, &[&[1, 0, 0, 0, 240]]),
                ]
                .concat(),
            ),
            Some(_) => (next, ends) = (Some(0x100 + 16 * random.random_range(0..4)), true),
            None => {}
        }
        let next_pc = next.unwrap_or(pc + size);
        bytes.extend(next.map(|target| record(31, &[&target.to_le_bytes()])).unwrap_or_default());
        bytes.extend(record(
            if size == 4 { 240 } else { 241 },
            &[&encoding.to_le_bytes()[..size as usize]],
        ));
        runs.last_mut().unwrap().extend(completes.then_some(encoding));
        if ends && (next.is_none() || next_pc != pc + size) {
            runs.push(Vec::new());
        }
        instructions.push(bytes);
        pc = next_pc;
    }
    (instructions, runs)
}

fn scan_bytes(bytes: &[u8], adjust: impl FnOnce(&mut ScanOptions)) -> Result<Scan, String> {
    let matcher =
        Matcher::new(Loader::new().text("rules", RULES).load().unwrap(), Options::default());
    let mut options = ScanOptions::default();
    adjust(&mut options);
    let outcome = scan(&[Scratch::new().write("trace", bytes)], &matcher, &options);
    if outcome.is_complete() { Ok(outcome.value) } else { Err(outcome.diagnostics[0].to_string()) }
}

#[test]
fn counts_equal_those_of_the_runs_however_the_trace_is_chunked() {
    let mut random = StdRng::seed_from_u64(4);
    // The last two have runs too long to remember, and more code than the table of runs holds.
    for (length, disturbance) in [(3000, 0.3), (3000, 0.02), (40_000, 0.0001), (1_300_000, 0.03)] {
        let (instructions, runs) = random_trace(&mut random, length, disturbance);
        // As a raw image, with a `ret` after each run.
        let encodings = runs.iter().flat_map(|run| run.iter().chain(&[0x8082]));
        let image: Vec<u8> = encodings
            .flat_map(|encoding| {
                encoding.to_le_bytes().into_iter().take(if encoding & 3 == 3 { 4 } else { 2 })
            })
            .collect();
        let expected =
            scan_bytes(&image, |options| options.input.isa = Some(rvfuse::isa::Isa::RV64)).unwrap();
        let mut forms = vec![[header(), instructions.concat()].concat()];
        forms.extend(
            [length / 1500, length / 37, length].map(|per_chunk| zstf(&instructions, per_chunk)),
        );
        for form in &forms {
            for (limit, across_taken) in [(None, false), (Some(u64::MAX), false), (None, true)] {
                // No instruction here is a branch, so there is nothing to go across.
                let found = scan_bytes(form, |options| {
                    (options.input.limit, options.across_taken) = (limit, across_taken)
                })
                .unwrap();
                assert_eq!(found.fusions, expected.fusions, "{length} {disturbance}");
                assert_eq!(found.instructions, expected.instructions - runs.len() as u64);
            }
        }
    }
}

#[test]
fn every_truncation_is_an_error_that_says_where() {
    let (instructions, _) = random_trace(&mut StdRng::seed_from_u64(5), 60, 0.5);
    let chunked = zstf(&instructions, 25);
    for length in 4..chunked.len() {
        let error = scan_bytes(&chunked[..length], |_| {}).unwrap_err();
        assert!(error.contains("byte"), "{error}");
    }
    let plain = [header(), instructions.concat()].concat();
    let ends: Vec<usize> = instructions
        .iter()
        .scan(header().len(), |end, bytes| Some(std::mem::replace(end, *end + bytes.len())))
        .collect();
    for length in (4..plain.len()).filter(|length| !ends.contains(length)) {
        let error = scan_bytes(&plain[..length], |_| {}).unwrap_err();
        assert!(error.contains("truncated") && error.contains("byte"), "{error}");
    }
}

#[test]
fn damage_gives_an_error_or_a_result() {
    let mut random = StdRng::seed_from_u64(6);
    let (instructions, _) = random_trace(&mut random, 300, 0.5);
    let mut errors = 0;
    for round in 0..900 {
        let mut damaged = instructions.clone();
        let mut flip = |bytes: &mut Vec<u8>| {
            let at = random.random_range(0..bytes.len());
            bytes[at] = random.random();
        };
        flip(&mut damaged[round % 300]);
        let mut bytes =
            if round % 3 == 0 { [header(), damaged.concat()].concat() } else { zstf(&damaged, 70) };
        if round % 3 != 1 {
            flip(&mut bytes);
        }
        errors += usize::from(scan_bytes(&bytes, |_| {}).is_err());
    }
    assert!(errors > 200);
}

#[test]
fn other_stf_files_are_refused_by_name() {
    let patched = |at: usize, byte: u8| {
        let mut bytes = header();
        bytes[at] = byte;
        bytes
    };
    for (bytes, message) in [
        (patched(14, 2), "trace of Arm"),
        (patched(9, 1), "version 1.1"),
        ([header(), vec![250; 30]].concat(), "transaction trace"),
        ([header(), vec![99; 30]].concat(), "unknown STF record kind 99, at byte 38"),
        ([header(), record(40, &[&[1, 0, 3], &[0; 16]])].concat(), "VLEN"),
    ] {
        let error = scan_bytes(&bytes, |_| {}).unwrap_err();
        assert!(error.contains(message), "{error}");
    }
}
