//! The sliding window, and selection from left to right.

use super::batch::{Batch, CAPACITY};
use super::walk::{Found, Walker};
use super::{Compiled, Group, Matcher, Slot};

/// Fewer instructions than this are quicker to walk from one at a time.
const MIN_BATCH: usize = 48;

/// A stream of instructions being matched. Groups are reported in the order of their first members.
///
/// It does not allocate after it is made, except to list every match under [`Options::all`].
///
/// [`Options::all`]: super::Options::all
pub struct Stream {
    matcher: Matcher,
    walker: Walker,
    batch: Batch,
    slots: Vec<Slot>,
    /// How many of `slots` have been tried as a first member.
    decided: usize,
    /// How many instructions came before `slots`.
    dropped: u64,
}

impl Stream {
    pub(super) fn new(matcher: Matcher) -> Stream {
        let (batch, slots) = (Batch::new(&matcher.0.trie), Vec::with_capacity(CAPACITY));
        Stream { matcher, walker: Walker::default(), batch, slots, decided: 0, dropped: 0 }
    }

    /// Adds the next instruction, and reports the groups that nothing later can change.
    ///
    /// The run ends at an undecodable instruction, and wherever `slot` does not directly follow
    /// the previous one. Call [`flush`](Stream::flush) for any other end, such as a trap.
    pub fn push(&mut self, slot: Slot, mut report: impl FnMut(&Group<'_>)) {
        if self.slots.last().is_some_and(|last| last.next_pc() != slot.pc()) {
            self.flush(&mut report);
        }
        self.extend(&[slot], &mut report);
        self.decide_what_is_settled(&mut report);
    }

    /// Ends the run, and reports the groups that were waiting for more instructions.
    pub fn flush(&mut self, mut report: impl FnMut(&Group<'_>)) {
        self.decide(self.slots.len(), &mut report);
        self.drop_decided();
    }

    /// Adds instructions whose runs are already marked. Reports wait until a batch is full.
    #[inline]
    pub(crate) fn extend(&mut self, mut slots: &[Slot], mut report: impl FnMut(&Group<'_>)) {
        while let Some((fitting, rest)) = slots.split_at_checked(CAPACITY - self.slots.len()) {
            self.slots.extend_from_slice(fitting);
            self.decide_what_is_settled(&mut report);
            self.drop_decided();
            slots = rest;
        }
        self.slots.extend_from_slice(slots);
    }

    fn decide_what_is_settled(&mut self, report: &mut impl FnMut(&Group<'_>)) {
        let waiting = if self.slots.last().is_some_and(Slot::ends_run) {
            0
        } else {
            self.matcher.0.trie.span - 1
        };
        self.decide(self.slots.len().saturating_sub(waiting), report);
    }

    fn drop_decided(&mut self) {
        self.slots.drain(..self.decided);
        self.dropped += std::mem::take(&mut self.decided) as u64;
    }

    /// Tries each instruction before `end` as a first member.
    fn decide(&mut self, end: usize, report: &mut impl FnMut(&Group<'_>)) {
        let (compiled, count) = (&*self.matcher.0, end.saturating_sub(self.decided));
        let (slots, first) = (&mut self.slots[self.decided..], self.dropped + self.decided as u64);
        self.decided += count;
        if count < MIN_BATCH || !self.batch.run(&compiled.trie, slots, count) {
            return (0..count).for_each(|at| {
                walk(compiled, &mut self.walker, &mut slots[at..], first + at as u64, report)
            });
        }
        let (mut from, mut found) = (0, Found::default());
        while let Some((at, is_settled)) =
            self.batch.take_next(&compiled.trie, &mut from, &mut found)
        {
            let (window, position) = (&mut slots[at..], first + at as u64);
            let is_claimed = |&offset: &u8| window[usize::from(offset)].is_claimed();
            if is_settled && !compiled.options.all && !found.offsets().iter().any(is_claimed) {
                select(compiled, &found, window, position, report);
            } else if !window[0].is_claimed() {
                walk(compiled, &mut self.walker, window, position, report);
            }
        }
    }
}

#[inline]
fn walk(
    compiled: &Compiled,
    walker: &mut Walker,
    window: &mut [Slot],
    position: u64,
    report: &mut impl FnMut(&Group<'_>),
) {
    if compiled.options.all {
        for found in walker.all_matches(&compiled.trie, window) {
            report(&Group { rules: compiled.rules.rules(), found, window, position });
        }
    } else if let Some(found) = walker.best_match(&compiled.trie, window) {
        select(compiled, found, window, position, report);
    }
}

#[inline(always)]
fn select(
    compiled: &Compiled,
    found: &Found,
    window: &mut [Slot],
    position: u64,
    report: &mut impl FnMut(&Group<'_>),
) {
    found.offsets()[1..].iter().for_each(|&offset| window[usize::from(offset)].claim());
    report(&Group { rules: compiled.rules.rules(), found, window, position });
}
