//! Walks the trie from one instruction.

use super::check::{Bindings, all_hold};
use super::trie::{Accept, Dispatch, Fork, NodeId, Trie};
use super::{Slot, hazard};
use crate::spec::Gap;
use crate::spec::limits::MAX_STEPS;

/// One match.
#[derive(Clone, Copy, Default)]
pub(super) struct Found {
    pub(super) accept: Accept,
    /// Each member's distance from the first.
    offsets: [u8; MAX_STEPS],
    count: u8,
}

impl Found {
    #[inline]
    pub(super) fn offsets(&self) -> &[u8] {
        &self.offsets[..usize::from(self.count)]
    }
}

/// The state of a walk, kept between walks so that none allocates.
pub(super) struct Walker {
    bindings: Bindings,
    offsets: [u8; MAX_STEPS],
    best: Found,
    /// Where every match is wanted, the list of them.
    all: Option<Vec<Found>>,
}

const NO_MATCH: u32 = u32::MAX;

impl Walker {
    pub(super) fn new(lists_all: bool) -> Walker {
        Walker {
            bindings: Bindings { words: [0; MAX_STEPS], unresolved: 0 },
            offsets: [0; MAX_STEPS],
            best: Found::default(),
            all: lists_all.then(Vec::new),
        }
    }

    /// The matches that start at the first of `window`, best first: one at most, unless all are wanted.
    #[inline(always)]
    pub(super) fn matches(&mut self, trie: &Trie, window: &[Slot]) -> &[Found] {
        self.best.accept.rank = NO_MATCH;
        if let Some(all) = &mut self.all {
            all.clear();
        }
        if let Some(node) = trie.target(trie.root, window[0].instruction().row()) {
            self.bind(0, 0, &window[0]);
            self.visit(trie, window, node, 0);
        }
        match &mut self.all {
            None => {
                &std::slice::from_ref(&self.best)[..usize::from(self.best.accept.rank != NO_MATCH)]
            }
            Some(all) => {
                all.sort_unstable_by(|a, b| {
                    (a.accept.rank, a.offsets(), a.accept.pattern).cmp(&(
                        b.accept.rank,
                        b.offsets(),
                        b.accept.pattern,
                    ))
                });
                all.dedup_by(|a, b| a.accept.rank == b.accept.rank && a.offsets() == b.offsets());
                all
            }
        }
    }

    #[inline(always)]
    fn bind(&mut self, step: usize, offset: usize, slot: &Slot) {
        let step = step % MAX_STEPS;
        self.offsets[step] = offset as u8;
        self.bindings.words[step] = slot.instruction().word();
        self.bindings.unresolved =
            self.bindings.unresolved & !(1 << step) | u32::from(slot.is_unresolved()) << step;
    }

    /// Visits a node when the instructions up to `step` are bound.
    #[inline(always)]
    fn visit(&mut self, trie: &Trie, window: &[Slot], node: NodeId, step: usize) {
        let node = &trie.nodes[node as usize];
        if !((node.best_rank <= self.best.accept.rank)
            & all_hold(&trie.checks[node.checks.range()], &self.bindings))
        {
            return;
        }
        for condition in &trie.general[node.general.range()] {
            if !condition
                .holds(&|term| window[usize::from(self.offsets[usize::from(term.step)])].read(term))
            {
                return;
            }
        }
        for accept in &trie.accepts[node.accepts.range()] {
            if !self.accept(window, *accept, step + 1) {
                break;
            }
        }
        if !node.forks.range().is_empty() {
            self.follow(trie, window, &trie.forks[node.forks.range()], step);
        }
    }

    fn follow(&mut self, trie: &Trie, window: &[Slot], forks: &[Fork], step: usize) {
        for fork in forks {
            match *fork {
                Fork::Step { gap, dispatch } => self.step(trie, window, gap, dispatch, step),
                Fork::Always(child) => self.visit(trie, window, child, step),
                Fork::Switch { ref key, cases } => {
                    let (cases, value) = (&trie.cases[cases.range()], key.value(&self.bindings));
                    if let Ok(case) = cases.binary_search_by_key(&value, |case| case.0)
                        && key.is_known(&self.bindings)
                    {
                        self.visit(trie, window, cases[case].1, step);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn step(&mut self, trie: &Trie, window: &[Slot], gap: Gap, dispatch: Dispatch, step: usize) {
        let from = usize::from(self.offsets[step % MAX_STEPS]);
        for skipped in 0..usize::from(gap.max) + 1 {
            let at = from + 1 + skipped;
            let Some(slot) = window.get(at).filter(|_| !window[at - 1].ends_run()) else { return };
            if let Some(child) = trie.target(dispatch, slot.instruction().row())
                && skipped >= gap.min.into()
                && !slot.is_claimed()
            {
                self.bind(step + 1, at, slot);
                self.visit(trie, window, child, step + 1);
            }
        }
    }

    /// Records a match, and says whether a worse rule with the same members is still of interest.
    #[inline(always)]
    fn accept(&mut self, window: &[Slot], accept: Accept, count: usize) -> bool {
        let offsets = &self.offsets[..count];
        let best_rank = self.best.accept.rank;
        if accept.rank > best_rank || (accept.rank == best_rank && offsets >= self.best.offsets()) {
            return false;
        }
        if accept.refuses_hazards && hazard::is_hazardous(window, offsets) {
            return true;
        }
        let found = Found { accept, offsets: self.offsets, count: count as u8 };
        match &mut self.all {
            Some(all) => all.push(found),
            None => self.best = found,
        }
        self.all.is_some()
    }
}
