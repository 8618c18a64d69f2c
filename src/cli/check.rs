//! `rvfuse check`

use std::path::PathBuf;

use clap::Args;
use rvfuse::Severity;
use rvfuse::report::Check;

use crate::arguments::{Format, Numbering};
use crate::output::{self, Failure};

#[derive(Args)]
#[command(after_help = "Example:\n  rvfuse check testdata/example.fuse")]
pub struct Arguments {
    /// Rule files or packs; each is checked on its own
    #[arg(required = true, value_name = "SPEC")]
    specs: Vec<PathBuf>,
    #[command(flatten)]
    numbering: Numbering,
    /// How to write the report
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let loader = arguments.numbering.loader()?;
    let mut check = Check::default();
    for spec in &arguments.specs {
        let (rules, diagnostics) = loader.clone().spec(spec).check();
        arguments.numbering.show_uids(&rules);
        check.rules += rules.rules().len();
        check.diagnostics.extend(diagnostics);
    }
    output::show(&check.diagnostics);
    output::print(&check, arguments.format.into())?;
    if check.count(Severity::Error) == 0 { Ok(()) } else { Err(Failure::Reported) }
}
