//! The report of a comparison.

use std::io::{self, Write};

use super::table::{Cell, Table};
use super::{Format, Report, write_json};
use crate::analysis::{Column, Comparison, Row};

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

    fn totals(&self, value: fn(&Column) -> u64) -> Vec<Option<u64>> {
        self.columns.iter().map(|column| Some(value(column))).collect()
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
        let total = |name: &str, value| Row {
            name: name.to_owned(),
            counts: self.totals(value),
            eliminated: Vec::new(),
        };
        let totals = [
            total("instructions", |column| column.instructions),
            total("groups", |column| column.groups),
            total("eliminated", |column| column.eliminated),
        ];
        let counts: fn(&Row) -> _ = |row| cells(&row.counts);
        let sections = [
            ("total", &totals[..], counts),
            ("fusion", &self.fusions, counts),
            ("function", &self.functions, |row| cells(&row.eliminated)),
        ];
        if format == Format::Json {
            return write_json(self, out);
        } else if format == Format::Csv {
            let mut table = self.table(&["kind", "name"]);
            for (kind, rows, values) in sections {
                rows.iter().for_each(|row| {
                    table
                        .row([kind.into(), row.name.as_str().into()].into_iter().chain(values(row)))
                });
            }
            return table.write_csv(out);
        }
        for ((_, rows, values), heading) in sections
            .into_iter()
            .zip(["", "matches of", "eliminated in"])
            .filter(|((_, rows, _), _)| !rows.is_empty())
        {
            let mut table = self.table(&[heading]);
            rows.iter().for_each(|row| {
                table.row([row.name.as_str().into()].into_iter().chain(values(row)))
            });
            write!(out, "{}", if heading.is_empty() { "" } else { "\n" })?;
            table.write_text(out)?;
        }
        Ok(())
    }
}
