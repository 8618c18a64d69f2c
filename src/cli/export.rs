//! `rvfuse export`

use std::io::Write;
use std::num::NonZeroU32;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use rvfuse::export::{self, ExportOptions, export};
use rvfuse::isa::{Isa, UidTable};

use crate::arguments::Rules;
use crate::output::{self, Failure};

#[derive(Args)]
#[command(
    after_help = "Example:\n  rvfuse export --spec xiangshan --to systemverilog --output detector.sv"
)]
pub struct Arguments {
    /// A rule file or the name of a pack; may repeat [default: the `common` pack]
    #[arg(long, short, value_name = "FILE|PACK")]
    spec: Vec<PathBuf>,
    /// What to write
    #[arg(long, value_enum)]
    to: Target,
    /// The numbering to write for Olympia [default: olympia-2026]
    #[arg(long, value_name = "TABLE")]
    uids: Option<String>,
    /// The numbering of UIDs in the rules [default: that of --uids if given, or else mavis-2022]
    #[arg(long, value_name = "TABLE")]
    spec_uids: Option<String>,
    /// The ISA of the target, such as rv32imac [default: RV64]
    #[arg(long)]
    isa: Option<Isa>,
    /// What the names in C, SystemVerilog and TableGen start with
    #[arg(long, value_name = "NAME", default_value = "fusion")]
    prefix: String,
    /// The default size of the detector's decode group [default: 4, or the longest rule]
    #[arg(long, value_name = "N")]
    decode_width: Option<NonZeroU32>,
    /// Write to this file instead of standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Target {
    Olympia,
    C,
    #[value(alias = "sv")]
    Systemverilog,
    Llvm,
    Json,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let mut options = ExportOptions::default();
    options.isa = arguments.isa.unwrap_or(options.isa);
    options.uids = arguments.uids.as_deref().map(UidTable::load).transpose()?;
    options.prefix = arguments.prefix;
    options.decode_width = arguments.decode_width;
    let target = match arguments.to {
        Target::Olympia => export::Target::Olympia,
        Target::C => export::Target::C,
        Target::Systemverilog => export::Target::SystemVerilog,
        Target::Llvm => export::Target::Llvm,
        Target::Json => export::Target::Json,
    };
    let rules = Rules::new(arguments.spec, arguments.spec_uids.or(arguments.uids)).load()?;
    let exported = export(&rules, target, &options)?;
    output::show(&exported.warnings);
    match arguments.output {
        Some(path) => output::write_file(&path, exported.text.as_bytes()),
        None => Ok(std::io::stdout().write_all(exported.text.as_bytes())?),
    }
}
