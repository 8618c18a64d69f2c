//! What every language and reader shares: loading text, spans, and diagnostics.

mod built_in;
pub(crate) mod cursor;
mod diagnostic;
mod file;
pub(crate) mod lexical;
mod suggest;

pub use built_in::standard_library;
pub(crate) use diagnostic::Diagnostics;
pub use diagnostic::{Diagnostic, Error, Severity};
pub(crate) use file::{SourceFile, Span, wide_encoding};
pub(crate) use suggest::closest;
