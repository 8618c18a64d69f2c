//! The report of a comparison.

use std::io::{self, Write};

use super::table::{Cell, Table};
use super::{Format, Report, write_json};
use crate::analysis::{Column, Comparison};

impl Comparison {
    fn table<'c>(&'c self, first: &[&'c str]) -> Table<'c> {
        let labels = self.columns.iter().map(|column| column.label.as_str());
        Table::new(
            &first
                .iter()
                .copied()
                .chain(labels)
                .chain((self.columns.len() == 2).then_some("change"))
                .collect::<Vec<_>>(),
        )
    }

    /// The totals, the matches of rules, and the eliminated instructions of functions.
    fn sections(&self) -> [Vec<(&str, Vec<Cell<'_>>)>; 3] {
        let total = |name, value: fn(&Column) -> u64| {
            (
                name,
                cells(&self.columns.iter().map(|column| Some(value(column))).collect::<Vec<_>>()),
            )
        };
        [
            vec![
                total("instructions", |column| column.instructions),
                total("groups", |column| column.groups),
                total("eliminated", |column| column.eliminated),
            ],
            self.fusions.iter().map(|row| (row.name.as_str(), cells(&row.counts))).collect(),
            self.functions.iter().map(|row| (row.name.as_str(), cells(&row.eliminated))).collect(),
        ]
    }

    pub(super) fn tables<'c>(&'c self, headings: [&'c str; 3]) -> impl Iterator<Item = Table<'c>> {
        self.sections().into_iter().zip(headings).map(|(rows, heading)| {
            let mut table = self.table(&[heading]);
            rows.into_iter()
                .for_each(|(name, cells)| table.row([name.into()].into_iter().chain(cells)));
            table
        })
    }
}

/// With two columns, their difference too.
fn cells<'c>(values: &[Option<u64>]) -> Vec<Cell<'c>> {
    let change = match *values {
        [Some(before), Some(after)] => Some(Cell::Signed(after as i64 - before as i64)),
        [_, _] => Some(Cell::Absent("-")),
        _ => None,
    };
    values.iter().map(|value| value.map_or(Cell::Absent("-"), Cell::Count)).chain(change).collect()
}

impl Report for Comparison {
    /// The tables give matches for rules, and eliminated instructions for functions.
    fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        if format == Format::Json {
            return write_json(self, out);
        } else if format == Format::Csv {
            let mut table = self.table(&["kind", "name"]);
            for (kind, rows) in ["total", "fusion", "function"].into_iter().zip(self.sections()) {
                rows.into_iter().for_each(|(name, cells)| {
                    table.row([kind.into(), name.into()].into_iter().chain(cells))
                });
            }
            return table.write_csv(out);
        }
        let tables =
            self.tables(["", "matches of", "eliminated in"]).filter(|table| table.row_count() != 0);
        tables.enumerate().try_for_each(|(index, table)| {
            write!(out, "{}", if index == 0 { "" } else { "\n" })?;
            table.write_text(out)
        })
    }
}
