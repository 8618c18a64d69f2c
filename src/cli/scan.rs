//! `rvfuse scan`

use std::path::PathBuf;

use clap::Args;
use rvfuse::analysis::{ScanOptions, scan};
use rvfuse::matcher::Matcher;

use crate::arguments::{Format, Reading, Rules, Selection};
use crate::output::{self, Failure};
use crate::progress;

#[derive(Args)]
#[command(after_help = "Example:\n  rvfuse scan testdata/sample.elf --spec common --sites")]
pub struct Arguments {
    /// Binaries, traces, listings, directories of them, or `-` for standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    counting: Counting,
    /// How to write the report
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    #[command(flatten)]
    reading: Reading,
}

/// What to count, here and in `run`.
#[derive(Args)]
pub struct Counting {
    #[command(flatten)]
    rules: Rules,
    /// Count every match, overlapping or not, instead of selecting
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    selection: Selection,
    /// Let the runs of a trace go on past taken branches
    #[arg(long)]
    across_taken: bool,
    /// List each match with its address, symbol, source line, disassembly and bindings
    #[arg(long)]
    sites: bool,
    /// How many functions and hot sites to list
    #[arg(long, value_name = "N", default_value_t = 10)]
    top: usize,
}

impl Counting {
    pub fn load(&self) -> Result<(Matcher, ScanOptions), Failure> {
        let mut selection = self.selection.options();
        selection.all = self.all;
        let mut options = ScanOptions::default();
        options.top = self.top;
        options.sites = self.sites;
        options.across_taken = self.across_taken;
        Ok((Matcher::new(self.rules.load()?, selection), options))
    }
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let (matcher, mut options) = arguments.counting.load()?;
    options.input = arguments.reading.options();
    let outcome =
        progress::show(&options.input.progress, || scan(&arguments.inputs, &matcher, &options));
    let status = output::conclude(&outcome);
    if !outcome.value.inputs.is_empty() {
        output::print(&outcome.value, arguments.format.into())?;
    }
    // The process is about to end, and freeing thousands of rules one by one takes a millisecond.
    std::mem::forget((matcher, outcome));
    status
}
