//! A run's disassembly, with its groups and near misses.

use std::cmp::Reverse;
use std::ops::Range;

use super::MAX_EXCERPTS;
use crate::analysis::code::{Code, Places, Run};
use crate::analysis::misses::Search;
use crate::analysis::{MissOptions, Site};
use crate::matcher::{Group, Matcher, Slot};

const MAX_LINES: usize = 48;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Excerpt {
    /// Where its first line is.
    pub(crate) site: Site,
    /// Of the run, in a trace.
    pub(crate) executions: Option<u64>,
    /// The instructions executed in the run or, in a binary, those eliminated in these lines.
    pub(crate) heat: u64,
    /// Of the whole run, of which `lines` may be only a part.
    pub(crate) length: usize,
    pub(crate) lines: Vec<(u64, String)>,
    pub(crate) marks: Vec<Mark>,
}

/// A group or a near miss.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mark {
    pub(crate) fusion: String,
    /// Why it did not fuse.
    pub(crate) reason: Option<String>,
    /// The members' lines, which may lie outside the excerpt.
    pub(crate) members: Vec<isize>,
}

pub(super) struct Annotator<'a>(Search<'a>);

/// The members of each group, by their positions in `slots`.
fn for_each_group(matcher: &Matcher, slots: &[Slot], mut visit: impl FnMut(usize, usize, &[u8])) {
    let mut note =
        |group: &Group<'_>| visit(group.rule_index(), group.position() as usize, group.offsets());
    let mut stream = matcher.stream();
    stream.extend(slots, &mut note);
    stream.flush(note);
}

/// The part of a run in which most is eliminated, and how much. `gains` is that for each instruction.
fn densest(gains: &[u32]) -> (Range<usize>, u64) {
    let length = gains.len().min(MAX_LINES);
    let mut sum: u64 = gains[..length].iter().map(|&gain| u64::from(gain)).sum();
    let mut best = (0..length, sum);
    for end in length..gains.len() {
        sum = sum + u64::from(gains[end]) - u64::from(gains[end - length]);
        if sum > best.1 {
            best = (end + 1 - length..end + 1, sum);
        }
    }
    best
}

/// Each later member of a group counts as one.
fn gains(matcher: &Matcher, slots: &[Slot]) -> Vec<u32> {
    let mut gains = vec![0; slots.len()];
    for_each_group(matcher, slots, |_, start, offsets| {
        offsets[1..].iter().for_each(|&offset| gains[start + usize::from(offset)] += 1)
    });
    gains
}

impl<'a> Annotator<'a> {
    pub(super) fn new(matcher: &'a Matcher, options: &'a MissOptions) -> Annotator<'a> {
        Annotator(Search::new(matcher, options))
    }

    pub(super) fn excerpt(&self, run: &[Slot], executions: Option<u64>) -> Excerpt {
        let matcher = self.0.matcher;
        let ((shown, eliminated), mut marks) = (densest(&gains(matcher, run)), Vec::new());
        let mut mark = |rule: usize, start: usize, offsets: &[u8], reason: Option<String>| {
            let positions = offsets.iter().map(|&offset| start + usize::from(offset));
            if positions.clone().any(|position| shown.contains(&position)) {
                let members =
                    positions.map(|position| position as isize - shown.start as isize).collect();
                marks.push(Mark {
                    fusion: matcher.rules()[rule].name().to_owned(),
                    reason,
                    members,
                });
            }
        };
        for_each_group(matcher, run, |rule, start, offsets| mark(rule, start, offsets, None));
        for finding in self.0.in_runs(run, &[Run::whole(run)], 0) {
            mark(
                finding.rule,
                finding.start,
                &finding.offsets,
                Some(finding.reason.describe(finding.rule, matcher)),
            );
        }
        Excerpt {
            site: Site { address: run[shown.start].pc(), ..Site::default() },
            executions,
            heat: executions.map_or(eliminated, |executions| executions * run.len() as u64),
            length: run.len(),
            lines: run[shown]
                .iter()
                .map(|slot| (slot.pc(), slot.instruction().to_string()))
                .collect(),
            marks,
        }
    }
}

/// A binary has no hot code, so this takes that in which most is eliminated.
pub(in crate::analysis) fn in_binary(
    code: &Code,
    places: &Places<'_>,
    matcher: &Matcher,
) -> Vec<Excerpt> {
    let (gains, options) = (gains(matcher, &code.slots), MissOptions::default());
    let mut runs: Vec<&Run> = code.runs.iter().collect();
    runs.sort_by_cached_key(|run| Reverse((densest(&gains[run.range.clone()]).1, run.range.len())));
    runs.truncate(MAX_EXCERPTS);
    let annotator = Annotator::new(matcher, &options);
    let mut excerpts: Vec<Excerpt> =
        runs.iter().map(|run| annotator.excerpt(&code.slots[run.range.clone()], None)).collect();
    places.locate(
        &mut runs
            .into_iter()
            .zip(excerpts.iter_mut().map(|excerpt| &mut excerpt.site))
            .collect::<Vec<_>>(),
    );
    excerpts
}
