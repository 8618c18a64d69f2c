//! The sliding window, and selection from left to right.

use super::trie::Trie;
use super::walk::Walker;
use super::{Group, Matcher, Slot};

/// Instructions taken in at a time. With the look-ahead, they stay in the first-level cache.
const BLOCK: usize = 512;

/// A stream of instructions being matched. Groups are reported in the order of their first members.
///
/// It does not allocate after it is made, except to list every match under [`Options::all`].
///
/// [`Options::all`]: super::Options::all
pub struct Stream {
    matcher: Matcher,
    walker: Walker,
    slots: Vec<Slot>,
    /// How many of `slots` have been tried as a first member.
    decided: usize,
    /// How many instructions came before `slots`.
    dropped: u64,
}

impl Stream {
    pub(super) fn new(matcher: Matcher) -> Stream {
        let slots = Vec::with_capacity(BLOCK + matcher.0.trie.span);
        Stream {
            walker: Walker::new(matcher.options().all),
            matcher,
            slots,
            decided: 0,
            dropped: 0,
        }
    }

    /// Adds the next instruction, and reports the groups that nothing later can change.
    ///
    /// The run ends at an undecodable instruction, and wherever `slot` does not directly follow
    /// the previous one. Call [`flush`](Stream::flush) for any other end, such as a trap.
    pub fn push(&mut self, slot: Slot, mut report: impl FnMut(&Group<'_>)) {
        if self.slots.last().is_some_and(|last| last.next_pc() != slot.pc()) {
            self.flush(&mut report);
        }
        self.extend([slot], report);
    }

    /// Ends the run, and reports the groups that were waiting for more instructions.
    pub fn flush(&mut self, mut report: impl FnMut(&Group<'_>)) {
        self.decide(self.slots.len(), &mut report);
        self.drop_decided();
    }

    /// Adds instructions whose runs are already marked.
    #[inline]
    pub(crate) fn extend(
        &mut self,
        slots: impl IntoIterator<Item = Slot>,
        mut report: impl FnMut(&Group<'_>),
    ) {
        let mut slots = slots.into_iter();
        loop {
            let is_full = self.fill(&mut slots);
            let waiting = match self.slots.last() {
                Some(last) if !last.ends_run() => self.matcher.0.trie.span - 1,
                _ => 0,
            };
            self.decide(self.slots.len().saturating_sub(waiting), &mut report);
            if !is_full {
                return;
            }
            self.drop_decided();
        }
    }

    #[inline(always)]
    fn fill(&mut self, slots: &mut impl Iterator<Item = Slot>) -> bool {
        // Moving the vector out lets its length live in a register.
        let mut window = std::mem::take(&mut self.slots);
        while window.len() < window.capacity() {
            let Some(slot) = slots.next() else { break };
            window.push(slot);
        }
        self.slots = window;
        self.slots.len() == self.slots.capacity()
    }

    fn drop_decided(&mut self) {
        self.slots.drain(..self.decided);
        self.dropped += std::mem::take(&mut self.decided) as u64;
    }

    /// Tries each instruction before `end` as a first member.
    #[inline]
    fn decide(&mut self, end: usize, report: &mut impl FnMut(&Group<'_>)) {
        let compiled = &*self.matcher.0;
        while self.decided < end {
            let (first, count) = (self.decided, (end - self.decided).min(64));
            let mut candidates = candidates(&compiled.trie, &self.slots[first..], count);
            while candidates != 0 {
                let bit = candidates.trailing_zeros();
                candidates &= candidates - 1;
                let window = &mut self.slots[first + bit as usize..];
                for found in self.walker.matches(&compiled.trie, window) {
                    if !compiled.options.all {
                        for &offset in found.offsets() {
                            window[usize::from(offset)].claim();
                            candidates &= !1u64.unbounded_shl(bit + u32::from(offset));
                        }
                    }
                    let position = self.dropped + first as u64 + u64::from(bit);
                    report(&Group { rules: compiled.rules.rules(), found, window, position });
                }
            }
            self.decided += count;
        }
    }
}

/// A bit for each of the first `count` slots that may start a match. Most cannot, and finding
/// them without a branch for each is most of the matcher's speed.
#[inline]
fn candidates(trie: &Trie, slots: &[Slot], count: usize) -> u64 {
    let class = |slot: &Slot| trie.class(slot.instruction().row());
    let (mut bits, mut next_class) = (0, slots.get(count).map_or(0, class));
    for slot in slots[..count].iter().rev() {
        let own_class = class(slot);
        bits = bits << 1 | u64::from(trie.may_start(own_class, next_class) & !slot.is_claimed());
        next_class = own_class;
    }
    bits
}
