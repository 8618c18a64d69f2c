//! `rvfuse convert`

use std::io::BufWriter;
use std::path::PathBuf;

use clap::Args;
use rvfuse::analysis::convert;

use crate::arguments::Reading;
use crate::output::{self, Failure, OutputFile};
use crate::progress;

#[derive(Args)]
#[command(after_help = "Example:\n  rvfuse convert testdata/spike.log spike.zstf")]
pub struct Arguments {
    /// A trace in any format, or `-` for standard input
    input: PathBuf,
    /// The file to write; stf_lib wants its name to end in `.zstf`
    #[arg(required_unless_present = "output", value_name = "OUTPUT")]
    target: Option<PathBuf>,
    /// The same, as a flag
    #[arg(long, short, value_name = "FILE", conflicts_with = "target")]
    output: Option<PathBuf>,
    #[command(flatten)]
    reading: Reading,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let options = arguments.reading.options();
    let mut file = OutputFile::create(&arguments.target.or(arguments.output).unwrap_or_default())?;
    let outcome = progress::show(&options.progress, || {
        convert(&arguments.input, &options, BufWriter::new(file.as_file()))
    })?;
    output::conclude(&outcome)?;
    file.commit()
}
