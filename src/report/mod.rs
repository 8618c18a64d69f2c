//! Results as text, JSON, CSV and HTML.

mod advice;
mod compare;
mod dataflow;
mod diagnostics;
pub mod html;
mod ir;
mod listing;
mod model;
mod packs;
mod rules;
mod scan;
mod table;

use std::io::{self, Write};

use serde::Serialize;

pub use diagnostics::Check;
pub use listing::{ListingFormat, ListingWriter};

pub use model::write_konata;

/// How a report is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Aligned tables, for people. The layout may change between releases.
    #[default]
    Text,
    /// One JSON object.
    Json,
    /// One table with a header row.
    Csv,
}

/// A result that can be written in each [`Format`].
pub trait Report {
    /// Writes the whole report.
    fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()>;
}

fn write_json(value: &impl Serialize, out: &mut dyn Write) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *out, value)?;
    writeln!(out)
}

/// Writes a value's fields after the schema's number.
fn write_versioned(value: &impl Serialize, out: &mut dyn Write) -> io::Result<()> {
    #[derive(Serialize)]
    struct Versioned<T> {
        schema: u32,
        #[serde(flatten)]
        value: T,
    }
    write_json(&Versioned { schema: crate::analysis::SCHEMA, value }, out)
}

fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", table::with_separators(count), if count == 1 { "" } else { "s" })
}

fn json_string(text: &str) -> String {
    match text.bytes().any(|byte| byte < b' ' || byte == b'"' || byte == b'\\') {
        true => serde_json::Value::from(text).to_string(),
        false => ["\"", text, "\""].concat(),
    }
}

/// Where something is in a binary or in a text.
fn place(address: Option<u64>, line: Option<u64>) -> String {
    address
        .map(|address| format!("{address:#x}"))
        .or(line.map(|line| format!("line {line}")))
        .unwrap_or_default()
}
