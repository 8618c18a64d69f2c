//! The constants that rules compare one field with, and where each leads.

use super::trie::NodeId;

/// Values that lie this close together are found in a table, and others by halving.
const MAX_TABLE: u64 = 1024;

pub(super) struct Cases {
    sorted: Vec<(i64, NodeId)>,
    least: i64,
    /// From `least` on, each value's case counted from 1. The last entry is for all other values.
    table: Vec<u16>,
}

impl Cases {
    pub(super) fn new(mut sorted: Vec<(i64, NodeId)>) -> Cases {
        sorted.sort_unstable();
        let (least, greatest) = (sorted[0].0, sorted[sorted.len() - 1].0);
        let mut table = Vec::new();
        if greatest.abs_diff(least) < MAX_TABLE {
            table.resize((greatest - least) as usize + 2, 0);
            (1..)
                .zip(&sorted)
                .for_each(|(number, (value, _))| table[(value - least) as usize] = number);
        }
        Cases { sorted, least, table }
    }

    pub(super) fn len(&self) -> usize {
        self.sorted.len()
    }

    /// The index of the case for `value`, which means nothing unless there is one.
    #[inline(always)]
    pub(super) fn find(&self, value: i64) -> (usize, bool) {
        let Some(last) = self.table.len().checked_sub(1) else {
            let found = self.sorted.binary_search_by_key(&value, |case| case.0);
            return (found.unwrap_or(0), found.is_ok());
        };
        let number = self.table[(value.wrapping_sub(self.least) as u64).min(last as u64) as usize];
        (usize::from(number.wrapping_sub(1)), number != 0)
    }

    pub(super) fn node(&self, case: usize) -> NodeId {
        self.sorted[case].1
    }
}
