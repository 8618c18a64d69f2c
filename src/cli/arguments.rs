//! The arguments that several commands share.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use rvfuse::isa::{Isa, UidTable};
use rvfuse::spec::{Loader, RuleSet};
use rvfuse::{Error, input, report};

use crate::output::{self, Failure};

#[derive(Args)]
pub struct Rules {
    /// A rule file or the name of a pack; may repeat [default: the `common` pack]
    #[arg(long, short, value_name = "FILE|PACK")]
    spec: Vec<PathBuf>,
    #[command(flatten)]
    numbering: Numbering,
}

impl Rules {
    pub fn load(&self) -> Result<RuleSet, Failure> {
        let loader = self.spec.iter().fold(self.numbering.loader()?, Loader::spec);
        let rules = if self.spec.is_empty() { loader.pack("common") } else { loader }.load()?;
        output::show(rules.warnings());
        if rules.rules().is_empty() {
            let names: Vec<String> =
                self.spec.iter().map(|spec| spec.display().to_string()).collect();
            output::say(&format!("error: {}: there is no rule to match", names.join(", ")));
            return Err(Failure::Reported);
        }
        Ok(rules)
    }
}

#[derive(Args)]
pub struct Numbering {
    /// The numbering of UIDs in rules: mavis-2022, olympia-2024, olympia-2026 or a file
    #[arg(long, value_name = "TABLE", default_value = "mavis-2022")]
    uids: String,
}

impl Numbering {
    pub fn loader(&self) -> Result<Loader, Error> {
        Ok(Loader::new().uids(UidTable::load(&self.uids)?))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Reading inputs")]
pub struct Reading {
    /// An ISA string such as rv32imac_zcmp; overrides the file's, and allows raw images
    #[arg(long)]
    isa: Option<Isa>,
    /// The address of a raw image's first byte
    #[arg(long, value_name = "ADDRESS", value_parser = address, requires = "isa")]
    base: Option<u64>,
}

impl Reading {
    pub fn options(&self) -> input::Options {
        let mut options = input::Options::default();
        options.isa = self.isa;
        options.base = self.base.unwrap_or(0);
        options
    }
}

fn address(text: &str) -> Result<u64, String> {
    let text = text.to_ascii_lowercase().replace('_', "");
    let parsed = text
        .strip_prefix("0x")
        .map_or_else(|| text.parse(), |digits| u64::from_str_radix(digits, 16));
    parsed.map_err(|_| "expected a 64-bit number, such as 0x80000000".to_owned())
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Text,
    Json,
    Csv,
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
