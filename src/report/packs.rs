//! The list of packs.

use std::io::{self, Write};

use serde_json::json;

use super::table::{Cell, Table};
use super::{Format, Report, write_json};
use crate::analysis::SCHEMA;
use crate::spec::{Pack, RuleSet};

impl Report for Vec<(Pack, RuleSet)> {
    fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        let mut table = Table::new(&["name", "rules", "description"]);
        self.iter().for_each(|(pack, set)| {
            table.row([
                pack.name.into(),
                Cell::Count(set.rules().len() as u64),
                pack.description.into(),
            ])
        });
        let describe = |(pack, set): &(Pack, RuleSet)| json!({ "name": pack.name, "description": pack.description, "rules": set.rules().iter().map(|rule| rule.name()).collect::<Vec<_>>() });
        match format {
            Format::Text => table.write_text(out),
            Format::Csv => table.write_csv(out),
            Format::Json => write_json(
                &json!({ "schema": SCHEMA, "packs": self.iter().map(describe).collect::<Vec<_>>() }),
                out,
            ),
        }
    }
}
