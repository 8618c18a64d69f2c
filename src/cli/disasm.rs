//! `rvfuse disasm`

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use rvfuse::analysis::disassemble;
use rvfuse::report::{ListingFormat, ListingWriter};

use crate::arguments::Reading;
use crate::output::{self, Failure};

#[derive(Args)]
#[command(after_help = "Example:\n  rvfuse disasm testdata/sample.elf")]
pub struct Arguments {
    /// A binary, a trace, a listing, a directory of them, or `-` for standard input
    input: PathBuf,
    /// How to write the listing
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// PC, encoding, mnemonic and operands
    Text,
    /// Only PC and encoding
    Raw,
    /// An object for each instruction
    Json,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let format = match arguments.format {
        Format::Text => ListingFormat::Text,
        Format::Raw => ListingFormat::Raw,
        Format::Json => ListingFormat::Json,
    };
    let mut writer = ListingWriter::new(format, output::stdout());
    let outcome =
        disassemble(&arguments.input, &arguments.reading.options(), |line| writer.line(line))?;
    writer.finish()?;
    output::conclude(&outcome)
}
