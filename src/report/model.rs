//! The timing model's results, a sweep's table, and the pipeline view.

use std::io::{self, Write};

use serde_json::Value;

use super::table::{Cell, Table, printable, with_separators};
use super::{Format, Report, write_json};
use crate::model::{Model, Row, Stages, SweepTable};

impl Model {
    /// Without fusion and with it.
    pub(super) fn cycles_by_cause(&self) -> impl Iterator<Item = (&str, [i64; 2])> {
        let rounded = |(&cause, &before): (&&'static str, &f64)| {
            (cause, [before, self.fused.stalls[cause]].map(|cycles| cycles.round() as i64))
        };
        self.baseline.stalls.iter().map(rounded)
    }

    pub(super) fn cycle_table(&self) -> Table<'_> {
        let mut table = Table::new(&["cycles", "baseline", "fused", "change"]);
        let total = ("total", [self.baseline.cycles as i64, self.fused.cycles as i64]);
        for (name, [before, after]) in
            self.cycles_by_cause().chain([total]).filter(|(_, cycles)| *cycles != [0, 0])
        {
            table.row(
                [name.into()].into_iter().chain([before, after, after - before].map(Cell::Signed)),
            );
        }
        table
    }

    pub(super) fn rule_table(&self) -> Table<'_> {
        let mut table = Table::new(&["fusion", "count", "cycles lost without it"]);
        for rule in &self.fusions {
            let count = rule.count.map_or(Cell::Absent("not evaluated"), Cell::Count);
            table.row([
                rule.name.as_str().into(),
                count,
                rule.cycles_lost.map_or("".into(), Cell::Signed),
            ]);
        }
        table.remove_empty_columns();
        table
    }
}

impl Report for Model {
    fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        match format {
            Format::Json => return write_json(self, out),
            Format::Csv => return flat(&[self.to_row()], |_| true).write_csv(out),
            Format::Text => {}
        }
        let (before, after) = (&self.baseline, &self.fused);
        writeln!(
            out,
            "{} on {}: {} instructions",
            printable(&self.trace),
            printable(&self.core),
            with_separators(self.instructions)
        )?;
        writeln!(
            out,
            "IPC {:.3} without fusion and {:.3} with it: a speedup of {:.4}\n",
            before.ipc, after.ipc, self.speedup
        )?;
        self.cycle_table().write_text(out)?;
        if !self.fusions.is_empty() {
            writeln!(out)?;
            self.rule_table().write_text(out)?;
        }
        self.assumptions.iter().try_for_each(|assumption| writeln!(out, "\n{assumption}."))
    }
}

impl Report for SweepTable {
    /// Text leaves out the stalls.
    fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        let is_stall = |name: &str| {
            let measure = name.strip_prefix("baseline_").or(name.strip_prefix("fused_"));
            measure.is_some_and(|measure| !matches!(measure, "cycles" | "ipc"))
        };
        match format {
            Format::Json => write_json(self, out),
            Format::Csv => flat(&self.rows, |_| true).write_csv(out),
            Format::Text => {
                let round = |value: &Value| {
                    value
                        .as_f64()
                        .filter(|_| value.is_f64())
                        .map_or(value.clone(), |number| format!("{number:.4}").into())
                };
                let rows = self.rows.iter().map(|row| {
                    row.iter().map(|(name, value)| (name.clone(), round(value))).collect()
                });
                let rows: Vec<Row> = rows.collect();
                let mut table = flat(&rows, |name| !is_stall(name));
                table.remove_empty_columns();
                table.write_text(out)
            }
        }
    }
}

fn flat(rows: &[Row], is_shown: impl Fn(&str) -> bool) -> Table<'_> {
    let names = rows.iter().take(1).flat_map(Row::keys).map(String::as_str);
    let names: Vec<&str> = names.filter(|name| is_shown(name)).collect();
    let mut table = Table::new(&names);
    for row in rows {
        table.row(names.iter().map(|&name| match row.get(name).unwrap_or(&Value::Null) {
            Value::Null => Cell::Absent("-"),
            Value::String(text) => text.as_str().into(),
            value if let Some(count) = value.as_u64() => Cell::Count(count),
            Value::Number(number) => Cell::Real(number.as_f64().unwrap_or_default()),
            value => value.to_string().into(),
        }));
    }
    table
}

/// Writes a pipeline view in the log format of the Konata viewer.
pub fn write_konata(view: &[Stages], out: &mut dyn Write) -> io::Result<()> {
    let mut events = Vec::new();
    for (id, own) in view.iter().enumerate() {
        events.push((
            own.fetch,
            format!("I\t{id}\t{}\t0\nL\t{id}\t0\t{}", own.position, printable(&own.text)),
        ));
        let starts = [
            ("F", own.fetch),
            ("Dc", own.decode),
            ("Ds", own.dispatch),
            ("X", own.issue),
            ("Cm", own.complete),
        ];
        events.extend(starts.map(|(stage, cycle)| (cycle, format!("S\t{id}\t0\t{stage}"))));
        events.push((own.retire + 1, format!("R\t{id}\t{id}\t0")));
    }
    events.sort_by_key(|event| event.0);
    let mut now = events.first().map_or(0, |event| event.0);
    writeln!(out, "Kanata\t0004\nC=\t{now}")?;
    for (cycle, line) in events {
        if cycle > now {
            writeln!(out, "C\t{}", cycle - std::mem::replace(&mut now, cycle))?;
        }
        writeln!(out, "{line}")?;
    }
    Ok(())
}
