//! Credits matches to the functions that they start in.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::FunctionCount;
use crate::input::{FunctionId, Symbols};

/// The groups and the eliminated instructions of each function, which all threads add to.
pub(super) struct FunctionGains<'s> {
    symbols: Symbols<'s>,
    gains: Vec<[AtomicU64; 2]>,
}

impl<'s> FunctionGains<'s> {
    pub(super) fn new(symbols: Symbols<'s>) -> FunctionGains<'s> {
        FunctionGains { symbols, gains: symbols.ids().map(|_| Default::default()).collect() }
    }

    pub(super) fn cursor(&self) -> Cursor<'_> {
        Cursor { all: self, function: None, extent: 0..0, gain: [0; 2] }
    }

    /// The `count` functions that gain most.
    pub(super) fn top(&self, count: usize, input: &str) -> Vec<FunctionCount> {
        let gain = |function: FunctionId| {
            self.gains[function.index()].each_ref().map(|total| total.load(Relaxed))
        };
        let rank =
            |&function: &FunctionId| (Reverse((gain(function)[1], gain(function)[0])), function);
        let mut functions: Vec<FunctionId> =
            self.symbols.ids().filter(|&function| gain(function)[0] != 0).collect();
        if functions.len() > count {
            functions.select_nth_unstable_by_key(count, rank);
            functions.truncate(count);
        }
        functions.sort_unstable_by_key(rank);
        let describe = |function| {
            let [groups, eliminated] = gain(function);
            FunctionCount {
                name: self.symbols.name(function),
                input: input.to_owned(),
                groups,
                eliminated,
            }
        };
        functions.into_iter().map(describe).collect()
    }
}

/// Adds up one function at a time, since matches mostly come in the order of their places.
pub(super) struct Cursor<'g> {
    all: &'g FunctionGains<'g>,
    function: Option<FunctionId>,
    extent: Range<u64>,
    gain: [u64; 2],
}

impl Cursor<'_> {
    #[inline(always)]
    pub(super) fn add(&mut self, place: u64, groups: u64, eliminated: u64) {
        if !self.extent.contains(&place) {
            self.hand_over();
            (self.function, self.extent) = self.all.symbols.find_near(place, self.function);
        }
        self.gain = [self.gain[0] + groups, self.gain[1] + eliminated];
    }

    fn hand_over(&mut self) {
        let gain = std::mem::take(&mut self.gain);
        for (total, gain) in
            self.function.iter().flat_map(|function| &self.all.gains[function.index()]).zip(gain)
        {
            total.fetch_add(gain, Relaxed);
        }
    }
}

impl Drop for Cursor<'_> {
    fn drop(&mut self) {
        self.hand_over();
    }
}
