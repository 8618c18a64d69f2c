//! Tells which rows have to be recomputed: those that read a row which has changed since.

use smallvec::SmallVec;

use super::rule::RelationId;
use crate::bits::Set;

/// Stands for a read of more than one source's row.
const ANY: u32 = u32::MAX;

/// What a join has read of some relations.
#[derive(Default)]
pub(super) struct Reads {
    pub(super) watched: Set,
    sources: SmallVec<[u32; 4]>,
}

impl Reads {
    #[inline]
    pub(super) fn note(&mut self, relation: RelationId, source: Option<u32>) {
        const MOST_LISTED: usize = 1024;
        if self.watched.contains(relation.index() as u32) && self.sources.last() != Some(&ANY) {
            self.sources.push(source.filter(|_| self.sources.len() < MOST_LISTED).unwrap_or(ANY));
        }
    }
}

/// Times count the changes.
pub(super) struct Staleness {
    now: u64,
    changed: Vec<u64>,
    /// When each node's rows were computed, and from which.
    computed: Vec<Option<(u64, SmallVec<[u32; 4]>)>>,
}

impl Staleness {
    pub(super) fn new(nodes: usize) -> Staleness {
        Staleness { now: 0, changed: vec![0; nodes], computed: vec![None; nodes] }
    }

    pub(super) fn is_stale(&self, node: u32) -> bool {
        let changed = |source: u32| self.changed.get(source as usize).copied().unwrap_or(self.now);
        let computed = self.computed[node as usize].as_ref();
        computed.is_none_or(|(time, sources)| sources.iter().any(|&source| changed(source) > *time))
    }

    /// The node's rows have been computed from `reads`, which starts afresh.
    pub(super) fn record(&mut self, node: u32, reads: &mut Reads, has_changed: bool) {
        self.computed[node as usize] = Some((self.now, std::mem::take(&mut reads.sources)));
        if has_changed {
            self.now += 1;
            self.changed[node as usize] = self.now;
        }
    }
}
