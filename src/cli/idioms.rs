//! `rvfuse idioms`

use std::path::PathBuf;

use clap::Args;
use rvfuse::idiom::{Form, Library, Options};

use crate::arguments::number;
use crate::format::Format;
use crate::ir::Functions;
use crate::output::{self, Failure};

#[derive(Args)]
#[command(after_help = "Example:\n  rvfuse idioms testdata/sample.elf --constraint IndexedLoad")]
pub struct Arguments {
    /// Cmajor code, LLVM text, an ELF file, or `-` for standard input
    input: PathBuf,
    /// A file of constraints, or `idioms` for the built-in library; may repeat
    #[arg(long, short, value_name = "FILE", default_value = "idioms")]
    spec: Vec<PathBuf>,
    /// Search only for this definition; may repeat
    #[arg(long, short, value_name = "NAME")]
    constraint: Vec<String>,
    #[command(flatten)]
    functions: Functions,
    /// Search the normal form, whatever the definitions ask for
    #[arg(long, alias = "normalize")]
    normalise: bool,
    /// Search the functions as they were read, without even promoting Cmajor's locals
    #[arg(long, conflicts_with = "normalise")]
    as_written: bool,
    /// The most steps to spend on one definition in one function
    #[arg(long, value_name = "N", value_parser = number, default_value_t = Options::default().steps)]
    steps: u64,
    /// Print only how many matches each definition has
    #[arg(long)]
    count: bool,
    /// How to write the report
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let idioms = arguments
        .spec
        .iter()
        .try_fold(Library::new(), Library::file)?
        .expand(&arguments.constraint)?;
    output::show(idioms.warnings());
    if idioms.idioms().is_empty() {
        output::say("error: there is no constraint that can be searched for alone");
        return Err(Failure::Reported);
    }
    let mut options = Options::default();
    options.steps = arguments.steps;
    options.form = match (arguments.normalise, arguments.as_written) {
        (true, _) => Form::Normalised,
        (_, true) => Form::AsWritten,
        _ => Form::Declared,
    };
    let mut found = idioms.search(&arguments.functions.read(&arguments.input)?, &options);
    output::show(&found.warnings);
    if arguments.count {
        found.matches.clear();
    }
    output::print(&found, arguments.format.into())
}
