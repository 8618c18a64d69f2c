//! Tries each rule at each instruction with its limits relaxed, to see how near it came.

use hashbrown::HashMap;

use super::MissOptions;
use super::reason::Reason;
use crate::analysis::code::Run;
use crate::isa::Opcode;
use crate::matcher::{Group, Matcher, Members, Slot, Stream, is_hazardous, matches_at_start};
use crate::spec::Pattern;
use crate::spec::limits::MAX_SPAN;

/// Placements tried for one pattern at one instruction.
const MAX_TRIES: usize = 8192;

pub(in crate::analysis) struct Finding {
    pub(in crate::analysis) rule: usize,
    pub(in crate::analysis) reason: Reason,
    pub(in crate::analysis) run: usize,
    /// The index of the first member among all the slots.
    pub(in crate::analysis) start: usize,
    pub(in crate::analysis) offsets: Vec<u8>,
}

pub(in crate::analysis) struct Search<'s> {
    pub(in crate::analysis) matcher: &'s Matcher,
    pub(in crate::analysis) options: &'s MissOptions,
    /// By first opcode, the rule and the index of each pattern, in the rules' order.
    starting_with: HashMap<Opcode, Vec<(usize, usize)>>,
}

/// A group that selection took: its rule, and the index of its first member.
type Owner = Option<(usize, usize)>;

/// For each slot, the group that it is in.
fn owners(mut stream: Stream, slots: &[Slot]) -> Vec<Owner> {
    let mut owners = vec![None; slots.len()];
    let mut note = |group: &Group<'_>| {
        let start = group.position() as usize;
        group.offsets().iter().for_each(|&offset| {
            owners[start + usize::from(offset)] = Some((group.rule_index(), start))
        });
    };
    stream.extend(slots, &mut note);
    stream.flush(note);
    owners
}

impl<'s> Search<'s> {
    pub(in crate::analysis) fn new(matcher: &'s Matcher, options: &'s MissOptions) -> Search<'s> {
        let mut starting_with: HashMap<Opcode, Vec<(usize, usize)>> = HashMap::new();
        for (index, rule) in
            matcher.rules().iter().enumerate().filter(|(_, rule)| !rule.needs().execution())
        {
            for (number, pattern) in rule.patterns.iter().enumerate() {
                pattern.steps[0].opcodes.iter().for_each(|opcode| {
                    starting_with.entry(opcode).or_default().push((index, number))
                });
            }
        }
        Search { matcher, options, starting_with }
    }

    /// `runs` lie one after another in `all`, and the first of them has the index `first_run`.
    pub(in crate::analysis) fn in_runs(
        &self,
        all: &[Slot],
        runs: &[Run],
        first_run: usize,
    ) -> Vec<Finding> {
        let base = runs[0].range.start;
        let slots = &all[base..runs[runs.len() - 1].range.end];
        let (owners, unlimited) = (
            owners(self.matcher.stream(), slots),
            self.matcher.unlimited_stream().map(|stream| owners(stream, slots)),
        );
        let mut findings = Vec::new();
        for (number, run) in runs.iter().enumerate() {
            let end = run.range.end - base;
            if self.options.at.is_some_and(|address| {
                all[run.range.clone()].iter().all(|slot| slot.pc() != address)
            }) {
                continue;
            }
            for start in run.range.start - base..end {
                let end = end.min(start + MAX_SPAN);
                let place = Place {
                    search: self,
                    window: &slots[start..end],
                    owners: &owners[start..end],
                    unlimited: unlimited.as_ref().map(|owners| &owners[start..end]),
                    start,
                };
                let candidates = self
                    .starting_with
                    .get(&slots[start].instruction().row())
                    .map_or(&[][..], Vec::as_slice);
                for same_rule in candidates.chunk_by(|a, b| a.0 == b.0) {
                    let found = place.nearest(same_rule).into_iter();
                    findings.extend(found.map(|(reason, offsets)| Finding {
                        rule: same_rule[0].0,
                        reason,
                        run: first_run + number,
                        start: base + start,
                        offsets,
                    }));
                }
            }
        }
        findings
    }
}

/// One instruction, and what follows it in its run.
struct Place<'p> {
    search: &'p Search<'p>,
    window: &'p [Slot],
    owners: &'p [Owner],
    unlimited: Option<&'p [Owner]>,
    start: usize,
}

impl Place<'_> {
    /// How near one rule's patterns come, and with which members.
    fn nearest(&self, patterns: &[(usize, usize)]) -> Option<(Reason, Vec<u8>)> {
        let (rule, at) = (patterns[0].0, self.search.options.at);
        if self.owners[0] == Some((rule, self.start)) {
            let offsets: Vec<u8> = (0..=u8::MAX)
                .zip(self.owners)
                .filter(|(_, owner)| **owner == self.owners[0])
                .map(|(offset, _)| offset)
                .collect();
            return offsets
                .iter()
                .any(|&offset| Some(self.window[usize::from(offset)].pc()) == at)
                .then_some((Reason::Fused, offsets));
        }
        let mut nearest: Option<(Reason, Vec<u8>)> = None;
        for &(_, number) in patterns {
            let pattern = &self.search.matcher.rules()[rule].patterns[number];
            let mut tries = MAX_TRIES;
            self.place(pattern, &mut vec![0], 0, &mut tries, &mut |offsets, excess| {
                let is_wanted = at.is_none_or(|address| {
                    offsets.iter().any(|&offset| self.window[usize::from(offset)].pc() == address)
                });
                if let Some(reason) =
                    is_wanted.then(|| self.judge(rule, number, offsets, excess)).flatten()
                    && nearest.as_ref().is_none_or(|(best, _)| reason.distance() < best.distance())
                {
                    nearest = Some((reason, offsets.to_vec()));
                }
            });
        }
        nearest
    }

    /// Visits each way to place the remaining steps on their opcodes, with how many instructions
    /// too many lie between them.
    fn place(
        &self,
        pattern: &Pattern,
        offsets: &mut Vec<u8>,
        excess: u8,
        tries: &mut usize,
        visit: &mut impl FnMut(&[u8], u8),
    ) {
        let Some(step) = pattern.steps.get(offsets.len()) else { return visit(offsets, excess) };
        let (after, most) =
            (usize::from(offsets[offsets.len() - 1]) + 1, usize::from(step.gap.max));
        for skipped in
            usize::from(step.gap.min)..=most + usize::from(self.search.options.distance - excess)
        {
            let Some(slot) = self.window.get(after + skipped).filter(|_| *tries > 0) else {
                return;
            };
            *tries -= 1;
            if step.opcodes.contains(slot.instruction().row()) {
                offsets.push((after + skipped) as u8);
                self.place(
                    pattern,
                    offsets,
                    excess + skipped.saturating_sub(most) as u8,
                    tries,
                    visit,
                );
                offsets.pop();
            }
        }
    }

    fn judge(&self, rule: usize, number: usize, offsets: &[u8], excess: u8) -> Option<Reason> {
        let (definition, explains_all) =
            (&self.search.matcher.rules()[rule], self.search.options.at.is_some());
        let (pattern, members) =
            (&definition.patterns[number], Members { window: self.window, offsets });
        let mut owners = offsets.iter().map(|&offset| self.owners[usize::from(offset)]);
        let (are_all_fused, rival) =
            (owners.clone().all(|owner| owner.is_some()), owners.find_map(|owner| owner));
        // Instructions that fused anyway are nothing to work on.
        if are_all_fused && !explains_all {
            return None;
        }
        let mut failed = pattern
            .conditions
            .iter()
            .enumerate()
            .filter(|(_, condition)| !condition.expr.holds(&members));
        if let Some((first, condition)) = failed.next() {
            // One written condition may have become several.
            let mut others: Vec<usize> = failed
                .filter(|(_, other)| other.span != condition.span)
                .map(|(index, _)| index)
                .collect();
            let is_near = explains_all
                || (others.is_empty()
                    && rival.is_none()
                    && condition.expr.evaluate(&members).is_some()
                    && !is_hazardous(self.window, offsets));
            others.insert(0, first);
            return (excess == 0 && is_near)
                .then_some(Reason::Conditions { pattern: number, failed: others });
        }
        let is_blocked = is_hazardous(self.window, offsets);
        let is_taken_without_limits = self.unlimited.is_some_and(|owners| {
            offsets.iter().all(|&offset| owners[usize::from(offset)] == Some((rule, self.start)))
        });
        let between = offsets[offsets.len() - 1] - (offsets.len() - 1) as u8;
        Some(match rival {
            _ if excess > 0 && is_blocked => {
                return explains_all.then_some(Reason::Blocked(between));
            }
            _ if excess > 0 => {
                return (rival.is_none() || explains_all).then_some(Reason::Separated(excess));
            }
            _ if is_taken_without_limits => Reason::FrontEnd,
            _ if is_blocked && (definition.safe || self.search.matcher.options().safe) => {
                Reason::Hazard
            }
            _ if definition.yields_to.iter().any(|rival| {
                matches_at_start(rival, &self.window[usize::from(offsets[offsets.len() - 1])..])
            }) =>
            {
                Reason::Yielded
            }
            Some((rival, _)) => Reason::Overlap(rival),
            None => Reason::FrontEnd,
        })
    }
}
