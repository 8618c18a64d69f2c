//! The values of `--format`.

use std::io::{self, Write};
use std::path::Path;

use clap::ValueEnum;
use rvfuse::report::{self, Report};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Text,
    Json,
    Csv,
}

/// For the reports that can also be a web page.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum PageFormat {
    Text,
    Json,
    Csv,
    Html,
}

impl PageFormat {
    /// The one that was asked for, or that the file's name ends in, or else text.
    pub fn for_file(wanted: Option<PageFormat>, path: Option<&Path>) -> PageFormat {
        wanted.or_else(|| named_by(path)).unwrap_or(PageFormat::Text)
    }

    /// How many functions to list, unless `--top` says.
    pub fn default_top(self) -> usize {
        if self == PageFormat::Html { 500 } else { 10 }
    }

    pub fn write(
        self,
        report: &impl Report,
        page: impl FnOnce() -> String,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        match self {
            PageFormat::Text => report.write(report::Format::Text, out),
            PageFormat::Json => report.write(report::Format::Json, out),
            PageFormat::Csv => report.write(report::Format::Csv, out),
            PageFormat::Html => out.write_all(page().as_bytes()),
        }
    }
}

impl Format {
    /// The one that was asked for, or that the file's name ends in, or else text.
    pub fn for_file(wanted: Option<Format>, path: Option<&Path>) -> Format {
        wanted.or_else(|| named_by(path)).unwrap_or(Format::Text)
    }
}

fn named_by<F: ValueEnum>(path: Option<&Path>) -> Option<F> {
    F::from_str(path?.extension()?.to_str()?, true).ok()
}

impl From<Format> for report::Format {
    fn from(format: Format) -> report::Format {
        match format {
            Format::Text => report::Format::Text,
            Format::Json => report::Format::Json,
            Format::Csv => report::Format::Csv,
        }
    }
}
