//! The instructions that almost fused, and why they did not.

mod reason;
mod search;

use std::cmp::Reverse;
use std::path::Path;

use hashbrown::HashMap;
use rayon::prelude::*;
use serde::Serialize;

use self::reason::Reason;
use self::search::Finding;
pub(super) use self::search::Search;
use super::code::{Code, Places, Run};
use super::inputs::{Inputs, Liveness};
use super::{FunctionCount, Outcome, SCHEMA, Site, sites};
use crate::input;
use crate::matcher::{Matcher, Members};
use crate::source::Diagnostic;
use crate::spec::Rule;

/// What [`misses`] looks for and keeps.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MissOptions {
    /// How to read the inputs.
    pub input: input::Options,
    /// The most instructions that may stand in the way of a match. The default is 4.
    pub distance: u8,
    /// How many sites to keep for each miss. The default is 3.
    pub sites: usize,
    /// Explain everything about the instruction at this address, and nothing else.
    pub at: Option<u64>,
}

impl Default for MissOptions {
    fn default() -> MissOptions {
        MissOptions { input: input::Options::default(), distance: 4, sites: 3, at: None }
    }
}

/// Near misses, with the commonest first.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Misses {
    /// The version of the format.
    pub schema: u32,
    /// Instructions, undecodable ones included.
    pub instructions: u64,
    /// One for each rule and reason.
    pub misses: Vec<Miss>,
    /// With [`MissOptions::at`], the group that the instruction is in.
    pub fused: Vec<Site>,
    /// The rules that need addresses or branch outcomes, which this analysis does not have, or the
    /// code of a trace that came without it.
    pub not_evaluated: Vec<String>,
    /// How many more groups there would be if dead results did not count: those of the misses'
    /// [`Miss::one_result`] that do not overlap. `None` if some input lacks its code.
    pub one_result: Option<u64>,
    /// Some functions with most misses, which stand in both their counts.
    #[serde(skip)]
    pub(crate) functions: Vec<FunctionCount>,
}

/// The places at which one rule failed for one reason.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Miss {
    /// The rule's name.
    pub fusion: String,
    /// `condition`, `separated`, `overlap`, `front_end`, `hazard` or `yielded`.
    pub kind: &'static str,
    /// Why, in words.
    pub reason: String,
    /// Places in a binary, or executions in a trace.
    pub count: u64,
    /// How many of them fail only for having several results, of which all but one are dead.
    pub one_result: u64,
    /// The most executed places, or the first.
    pub sites: Vec<Site>,
}

/// Finds the near misses in binaries and traces.
pub fn misses(
    paths: &[impl AsRef<Path>],
    matcher: &Matcher,
    options: &MissOptions,
) -> Outcome<Misses> {
    let (mut diagnostics, decoders, search) =
        (Vec::new(), matcher.decoders(), Search::new(matcher, options));
    let liveness = Liveness::for_rules(matcher.rules(), Liveness::Wanted);
    let files =
        Inputs { paths, options: &options.input, liveness }.map(&mut diagnostics, |content| {
            let ((code, places), warnings) = Code::read(content, &decoders, &options.input)?;
            let has_address = code.slots.iter().any(|slot| Some(slot.pc()) == options.at);
            Ok(((in_code(&code, &places, &search), has_address), warnings))
        });
    if let Some(address) = options
        .at
        .filter(|_| !files.is_empty() && !files.iter().any(|(_, (_, has_address))| *has_address))
    {
        diagnostics.push(Diagnostic::error(format!("no instruction starts at {address:#x}")));
    }
    let one_result: Option<u64> = files.iter().map(|(_, (file, _))| file.one_result).sum();
    let is_open =
        |rule: &&Rule| rule.needs().execution() || rule.needs().liveness && one_result.is_none();
    let not_evaluated =
        matcher.rules().iter().filter(is_open).map(|rule| rule.name().to_owned()).collect();
    let mut all = Misses { schema: SCHEMA, not_evaluated, one_result, ..Misses::default() };
    for (_, (mut file, _)) in files {
        all.instructions += file.instructions;
        all.fused.append(&mut file.fused);
        all.misses.append(&mut file.misses);
        all.functions.append(&mut file.functions);
    }
    all.misses.retain(|miss| !all.not_evaluated.contains(&miss.fusion));
    all.misses.sort_by(|a, b| (&a.fusion, &a.reason).cmp(&(&b.fusion, &b.reason)));
    all.misses.dedup_by(|later, kept| {
        let is_same = (&later.fusion, &later.reason) == (&kept.fusion, &kept.reason);
        if is_same {
            kept.count += later.count;
            kept.one_result += later.one_result;
            kept.sites.append(&mut later.sites);
        }
        is_same
    });
    all.misses.sort_by_key(|miss| Reverse(miss.count));
    for miss in &mut all.misses {
        miss.sites.sort_by_key(|site| Reverse(site.count));
        miss.sites.truncate(options.sites);
    }
    Outcome { value: all, diagnostics }
}

fn in_code(code: &Code, places: &Places<'_>, search: &Search<'_>) -> Misses {
    const RUNS_PER_TASK: usize = 2048;
    const LISTED_FUNCTIONS: usize = 20;
    let find =
        |(task, runs): (usize, &[Run])| search.in_runs(&code.slots, runs, task * RUNS_PER_TASK);
    let findings: Vec<Finding> =
        code.runs.par_chunks(RUNS_PER_TASK).enumerate().flat_map_iter(find).collect();
    let has_one_result = |finding: &Finding| {
        let members = Members { window: &code.slots[finding.start..], offsets: &finding.offsets };
        finding.reason.is_about_results(finding.rule, search.matcher)
            && members.register_use().1.len() > 1
            && members.live_results().is_some_and(|live| live <= 1)
    };
    let (mut claimed, mut one_result) = (hashbrown::HashSet::new(), 0);
    for finding in findings.iter().filter(|finding| has_one_result(finding)) {
        let members = || finding.offsets.iter().map(|&offset| finding.start + usize::from(offset));
        if members().all(|member| !claimed.contains(&member)) {
            claimed.extend(members());
            one_result += code.runs[finding.run].weight;
        }
    }
    let mut texts: HashMap<(usize, &Reason), String> = HashMap::new();
    let mut grouped: HashMap<(usize, String), Vec<&Finding>> = HashMap::new();
    for finding in &findings {
        let text = texts
            .entry((finding.rule, &finding.reason))
            .or_insert_with(|| finding.reason.describe(finding.rule, search.matcher));
        grouped.entry((finding.rule, text.clone())).or_default().push(finding);
    }
    let (mut misses, mut runs) = (Vec::new(), Vec::new());
    for ((rule, reason), mut findings) in grouped {
        let (fusion, weight) = (search.matcher.rules()[rule].name(), |finding: &Finding| {
            code.runs[finding.run].weight
        });
        let (kind, count) =
            (findings[0].reason.kind(), findings.iter().map(|finding| weight(finding)).sum());
        let one_result = findings
            .iter()
            .filter(|finding| has_one_result(finding))
            .map(|finding| weight(finding))
            .sum();
        // One place can lie in several runs of a trace.
        let address = |finding: &Finding| code.slots[finding.start].pc();
        let mut by_place: HashMap<_, u64> = HashMap::new();
        findings.retain(|finding| {
            let total = by_place
                .entry((code.runs[finding.run].place(address(finding)), &finding.offsets))
                .or_default();
            std::mem::replace(total, *total + weight(finding)) == 0
        });
        let executions = |finding: &Finding| {
            by_place[&(code.runs[finding.run].place(address(finding)), &finding.offsets)]
        };
        findings.sort_by_key(|finding| Reverse(executions(finding)));
        findings.truncate(search.options.sites);
        runs.extend(findings.iter().map(|finding| &code.runs[finding.run]));
        let site = |finding: &&Finding| Site {
            count: executions(finding),
            ..sites::describe_members(
                fusion,
                Members { window: &code.slots[finding.start..], offsets: &finding.offsets },
            )
        };
        misses.push(Miss {
            fusion: fusion.to_owned(),
            kind,
            reason,
            count,
            one_result,
            sites: findings.iter().map(site).collect(),
        });
    }
    places.locate(
        &mut runs
            .into_iter()
            .zip(misses.iter_mut().flat_map(|miss| &mut miss.sites))
            .collect::<Vec<_>>(),
    );
    let is_counted = |finding: &&Finding| {
        finding.reason != Reason::Fused
            && !(code.lacks_liveness && search.matcher.rules()[finding.rule].needs().liveness)
    };
    let events = findings
        .iter()
        .filter(is_counted)
        .map(|finding| (&code.runs[finding.run], code.slots[finding.start].pc()));
    let functions = places.top_functions(events, LISTED_FUNCTIONS);
    let fused = misses
        .extract_if(.., |miss| miss.kind == Reason::Fused.kind())
        .flat_map(|miss| miss.sites)
        .collect();
    Misses {
        instructions: code.instructions(),
        misses,
        fused,
        functions,
        one_result: (!code.lacks_liveness).then_some(one_result),
        ..Misses::default()
    }
}
