//! How far the reading has come.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// Byte counts that another thread can watch. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<[AtomicU64; 2]>);

impl Progress {
    /// The bytes read so far, as they lie on disk.
    pub fn done(&self) -> u64 {
        self.0[0].load(Relaxed)
    }

    /// The size of all the input files. A pipe has none.
    pub fn total(&self) -> u64 {
        self.0[1].load(Relaxed)
    }

    pub(super) fn advance(&self, bytes: u64) {
        self.0[0].fetch_add(bytes, Relaxed);
    }

    pub(super) fn expect(&self, bytes: u64) {
        self.0[1].fetch_add(bytes, Relaxed);
    }
}
