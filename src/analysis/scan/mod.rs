//! Counts each rule's matches.

mod binary;
mod skipped;
mod trace;

use std::cmp::Reverse;
use std::num::NonZeroU32;
use std::path::Path;

use super::inputs::{Content, Inputs, Liveness};
use super::pool::Pool;
use super::tally::{Lane, RuleCount, Tally};
use super::{
    Details, FrontEndCost, FunctionCount, FusionCount, HotSite, InputCount, Outcome, SCHEMA, Scan,
    Site,
};
use crate::input;
use crate::isa::DecoderCache;
use crate::matcher::Matcher;
use crate::spec::Rule;

/// What [`scan`] reads and keeps.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ScanOptions {
    /// How to read the inputs.
    pub input: input::Options,
    /// How many functions and hot sites to list. The default is 10.
    pub top: usize,
    /// Whether to list each match.
    pub sites: bool,
    /// Whether the runs of a trace go on past taken branches and jumps.
    pub across_taken: bool,
    /// Whether to keep annotated code and the course of each trace, for [`crate::report::html`].
    pub details: bool,
}

impl Default for ScanOptions {
    fn default() -> ScanOptions {
        ScanOptions {
            input: input::Options::default(),
            top: 10,
            sites: false,
            across_taken: false,
            details: false,
        }
    }
}

impl ScanOptions {
    /// Whether counts of runs are not enough, so that a trace has to be read in order.
    pub(super) fn needs_order(&self, matcher: &Matcher) -> bool {
        self.across_taken
            || matcher.rules().iter().any(|rule| rule.skips() || rule.needs().execution())
    }
}

/// Counts the matches in binaries, traces and directories of them. The result does not depend on
/// the thread count.
pub fn scan(paths: &[impl AsRef<Path>], matcher: &Matcher, options: &ScanOptions) -> Outcome<Scan> {
    let scanner =
        Scanner { matcher, options, lanes: Pool::default(), decoders: matcher.decoders() };
    let mut diagnostics = Vec::new();
    let liveness = Liveness::for_rules(matcher.rules(), Liveness::Unwanted);
    let files =
        Inputs { paths, options: &options.input, liveness }.map(&mut diagnostics, |content| {
            match content {
                Content::Static(images) => scanner.binary(images),
                Content::Trace(trace, program) => scanner.trace(*trace, program),
            }
        });
    Outcome { value: total(files, matcher, options), diagnostics }
}

struct Scanner<'a> {
    matcher: &'a Matcher,
    options: &'a ScanOptions,
    decoders: DecoderCache,
    lanes: Pool<Lane>,
}

/// What is kept of a file once it is closed.
#[derive(Default)]
struct Scanned {
    tally: Tally,
    provisional: bool,
    trace_format: Option<&'static str>,
    has_addresses: bool,
    lacks_code: bool,
    functions: Vec<FunctionCount>,
    hot_sites: Vec<HotSite>,
    sites: Vec<Site>,
    details: Details,
}

fn total(files: Vec<(String, Scanned)>, matcher: &Matcher, options: &ScanOptions) -> Scan {
    let limits = matcher.options();
    let has_limits = limits.decode_width.or(limits.fetch_bytes).is_some();
    let gain = |tally: &Tally, count: fn(&RuleCount) -> u64| tally.gain(matcher, count);
    let (mut scan, mut tally, mut sites) = (Scan::default(), Tally::new(matcher), Vec::new());
    let (has_trace, has_binary) = (
        files.iter().any(|(_, file)| file.trace_format.is_some()),
        files.iter().any(|(_, file)| file.trace_format.is_none()),
    );
    let lacks_addresses = files.iter().any(|(_, file)| !file.has_addresses);
    let lacks_code = files.iter().any(|(_, file)| file.lacks_code);
    let not_evaluated = |rule: &Rule| match rule.needs() {
        needs if needs.addresses && lacks_addresses => {
            Some("needs a trace with memory addresses".to_owned())
        }
        needs if needs.outcomes && has_binary => Some("needs a trace".to_owned()),
        needs if needs.liveness && lacks_code => {
            Some("needs the code, which `--elf` gives".to_owned())
        }
        _ => None,
    };
    for (path, mut file) in files {
        let Tally { instructions, unknown, .. } = file.tally;
        let (groups, eliminated) = gain(&file.tally, |rule| rule.count);
        let trace = file.trace_format.map(str::to_owned);
        scan.inputs.push(InputCount {
            path,
            instructions,
            unknown,
            groups,
            eliminated,
            provisional: file.provisional,
            trace,
        });
        tally.add(&file.tally);
        scan.functions.append(&mut file.functions);
        scan.hot_sites.append(&mut file.hot_sites);
        sites.append(&mut file.sites);
        scan.details.append(file.details);
    }
    scan.functions.sort_by_key(|function| Reverse((function.eliminated, function.groups)));
    scan.functions.truncate(options.top);
    scan.hot_sites.sort_by_key(|site| Reverse(site.count));
    scan.hot_sites.truncate(options.top);
    sites.sort_by_key(|site| Reverse(site.count));
    let fusions = matcher.rules().iter().zip(&tally.rules).map(|(rule, counts)| FusionCount {
        name: rule.name().to_owned(),
        count: not_evaluated(rule).is_none().then_some(counts.count),
        eliminated: not_evaluated(rule)
            .is_none()
            .then_some(counts.count * (rule.instruction_count() as u64 - 1)),
        not_evaluated: not_evaluated(rule),
        taken: (rule.skips() && has_trace).then_some(counts.taken),
        mnemonics: rule.uids().iter().map(|(_, mnemonic)| mnemonic.clone()).collect(),
        hazardous: counts.hazardous,
        lost: has_limits.then(|| counts.unlimited as i64 - counts.count as i64),
        transform: rule.transform().and_then(|transform| transform.name()).map(str::to_owned),
    });
    let ((groups, eliminated), unlimited) =
        (gain(&tally, |rule| rule.count), gain(&tally, |rule| rule.unlimited));
    Scan {
        schema: SCHEMA,
        instructions: tally.instructions,
        unknown: tally.unknown,
        groups,
        eliminated,
        all: limits.all,
        front_end: has_limits.then(|| FrontEndCost {
            decode_width: limits.decode_width.map(NonZeroU32::get),
            fetch_bytes: limits.fetch_bytes.map(NonZeroU32::get),
            lost_groups: unlimited.0 as i64 - groups as i64,
            lost_eliminated: unlimited.1 as i64 - eliminated as i64,
        }),
        fusions: fusions.collect(),
        sites: options.sites.then_some(sites),
        ..scan
    }
}
