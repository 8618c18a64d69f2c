//! Questions about inputs, answered as plain data that `report` can print.

mod code;
mod compare;
mod convert;
mod details;
mod discover;
mod functions;
mod fused;
pub(crate) mod inputs;
mod listing;
mod merge;
mod misses;
mod pool;
mod result;
#[cfg(target_os = "linux")]
mod run;
mod scan;
mod sites;
mod tally;

pub use compare::{Column, Comparison, Row, compare};
pub use convert::convert;
pub(crate) use details::{Details, Excerpt, Mark, Timeline};
pub use discover::{Candidate, DiscoverOptions, Discovery, discover};
pub use fused::{Fused, Operation, fuse};
pub use listing::{Line, disassemble};
pub(crate) use merge::normalised;
pub use merge::{merge, read_weights};
pub use misses::{Miss, MissOptions, Misses, misses};
pub(crate) use result::SCHEMA;
pub use result::{
    FrontEndCost, FunctionCount, FusionCount, HotSite, InputCount, Scan, Site, SiteInstruction,
};
#[cfg(target_os = "linux")]
pub use run::{RunOptions, run};
pub use scan::{ScanOptions, scan};

use crate::source::{Diagnostic, Severity};

/// The result for the inputs that could be read, and what went wrong with the others.
#[derive(Clone, Debug)]
#[must_use]
#[non_exhaustive]
pub struct Outcome<T> {
    /// The result. It leaves out every input that has an error.
    pub value: T,
    /// Errors and warnings, in the order of the inputs.
    pub diagnostics: Vec<Diagnostic>,
}

impl<T> Outcome<T> {
    /// The same, with another form of its result.
    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Outcome<U> {
        Outcome { value: change(self.value), diagnostics: self.diagnostics }
    }

    /// Whether every input was read.
    pub fn is_complete(&self) -> bool {
        self.diagnostics.iter().all(|diagnostic| diagnostic.severity() != Severity::Error)
    }
}
