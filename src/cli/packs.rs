//! `rvfuse packs`

use clap::Args;
use clap::builder::PossibleValuesParser;
use rvfuse::spec::{Loader, packs};
use rvfuse::standard_library;

use crate::format::Format;
use crate::output::{self, Failure};

#[derive(Args)]
#[command(after_help = "Example:\n  rvfuse packs xiangshan > my-core.fuse")]
pub struct Arguments {
    /// Print this pack's rule file, or this built-in library, instead of the list
    #[arg(value_parser = PossibleValuesParser::new(packs().map(|pack| pack.name).chain(standard_library().map(|(name, _)| name))))]
    name: Option<String>,
    /// How to write the list
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    if let Some((_, text)) =
        standard_library().find(|&(name, _)| arguments.name.as_deref() == Some(name))
    {
        return output::write(|out| out.write_all(text.as_bytes()));
    }
    let mut chosen =
        packs().filter(|pack| arguments.name.as_ref().is_none_or(|name| name == pack.name));
    if arguments.name.is_some() && arguments.format == Format::Text {
        return output::write(|out| {
            chosen.try_for_each(|pack| out.write_all(pack.text.as_bytes()))
        });
    }
    let loaded = chosen.map(|pack| Loader::new().pack(pack.name).load().map(|rules| (pack, rules)));
    output::print(&loaded.collect::<Result<Vec<_>, _>>()?, arguments.format.into())
}
