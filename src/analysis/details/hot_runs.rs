//! Ranks the runs of a trace by the instructions executed in them.

use std::cmp::Reverse;

use hashbrown::HashSet;
use indexmap::IndexMap;

use super::excerpt::Annotator;
use super::{Excerpt, MAX_EXCERPTS};
use crate::isa::Instruction;
use crate::matcher::{Matcher, Slot};

/// Instructions in all the runs that are kept, and in one.
const MAX_KEPT: usize = 2_000_000;
const MAX_RUN: usize = 4096;

/// A run's address and instructions.
type Key = (u64, Vec<Instruction>);

#[derive(Default)]
pub(in crate::analysis) struct HotRuns {
    /// Each run as it was first met, and its executions.
    runs: IndexMap<Key, (Vec<Slot>, u64), hashbrown::DefaultHashBuilder>,
    kept: usize,
    /// For each lane, the run that it is in.
    open: Vec<Vec<Slot>>,
    key: Key,
    pub(in crate::analysis) is_overfull: bool,
}

impl HotRuns {
    pub(in crate::analysis) fn add(&mut self, lane: usize, slots: &[Slot], weight: u64) {
        self.open.resize_with(self.open.len().max(lane + 1), Vec::new);
        for slot in slots {
            if self.open[lane].last().is_some_and(|last| last.next_pc() != slot.pc()) {
                self.close(lane, weight);
            }
            self.open[lane].push(*slot);
            if slot.ends_run() || self.open[lane].len() == MAX_RUN {
                self.close(lane, weight);
            }
        }
    }

    fn close(&mut self, lane: usize, weight: u64) {
        let run = &mut self.open[lane];
        let Some(last) = run.last_mut() else { return };
        last.end_run();
        self.key.0 = run[0].pc();
        self.key.1.clear();
        self.key.1.extend(run.iter().map(Slot::instruction));
        if let Some((_, executions)) = self.runs.get_mut(&self.key) {
            *executions += weight;
        } else if self.kept < MAX_KEPT {
            self.kept += run.len() + 4;
            self.runs.insert(self.key.clone(), (run.clone(), weight));
        } else {
            self.is_overfull = true;
        }
        run.clear();
    }

    /// A run that mostly repeats hotter ones is left out.
    pub(in crate::analysis) fn excerpts(mut self, matcher: &Matcher) -> Vec<Excerpt> {
        (0..self.open.len()).for_each(|lane| self.close(lane, 1));
        let mut runs: Vec<_> = self.runs.into_values().collect();
        runs.sort_by_key(|(slots, executions)| {
            (Reverse(executions * slots.len() as u64), slots[0].pc())
        });
        let mut shown = HashSet::new();
        let is_new = |(slots, _): &(Vec<Slot>, u64)| {
            let is_new =
                2 * slots.iter().filter(|slot| shown.contains(&slot.pc())).count() <= slots.len();
            shown.extend(slots.iter().filter(|_| is_new).map(Slot::pc));
            is_new
        };
        let chosen = runs.into_iter().filter(is_new).take(MAX_EXCERPTS);
        let options = Default::default();
        let annotator = Annotator::new(matcher, &options);
        chosen.map(|(slots, executions)| annotator.excerpt(&slots, Some(executions))).collect()
    }
}
