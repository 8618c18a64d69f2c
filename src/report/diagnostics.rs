//! The report of checking rule files.

use std::io::{self, Write};

use serde_json::json;

use super::table::{Cell, Table};
use super::{Format, Report, counted, write_json};
use crate::analysis::SCHEMA;
use crate::source::{Diagnostic, Severity};

/// What checking some files found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Check {
    /// How many rules the files without errors define.
    pub rules: usize,
    /// Every error and warning.
    pub diagnostics: Vec<Diagnostic>,
}

impl Check {
    /// How many of the diagnostics have this severity.
    pub fn count(&self, severity: Severity) -> usize {
        self.diagnostics.iter().filter(|diagnostic| diagnostic.severity() == severity).count()
    }
}

fn severity_name(diagnostic: &Diagnostic) -> &'static str {
    match diagnostic.severity() {
        Severity::Error => "error",
        Severity::Warning => "warning",
    }
}

impl Report for Check {
    /// Text is only the summary, since the diagnostics themselves belong on standard error.
    fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        let (errors, warnings) = (self.count(Severity::Error), self.count(Severity::Warning));
        match format {
            Format::Text => {
                let counted = |count: usize, noun| counted(count as u64, noun);
                let first = if errors == 0 {
                    counted(self.rules, "rule")
                } else {
                    counted(errors, "error")
                };
                writeln!(out, "{first}, {}", counted(warnings, "warning"))
            }
            Format::Json => {
                let describe = |diagnostic: &Diagnostic| {
                    let location = diagnostic.location();
                    json!({
                        "severity": severity_name(diagnostic),
                        "message": diagnostic.message(),
                        "file": location.map(|place| place.0),
                        "line": location.map(|place| place.1),
                        "column": location.map(|place| place.2),
                        "rendered": diagnostic.to_string(),
                    })
                };
                let diagnostics: Vec<_> = self.diagnostics.iter().map(describe).collect();
                write_json(
                    &json!({ "schema": SCHEMA, "rules": self.rules, "errors": errors, "warnings": warnings, "diagnostics": diagnostics }),
                    out,
                )
            }
            Format::Csv => {
                let mut table = Table::new(&["severity", "file", "line", "column", "message"]);
                for diagnostic in &self.diagnostics {
                    let (file, line, column) = diagnostic.location().unwrap_or_default();
                    let (line, column) = (Cell::Count(line as u64), Cell::Count(column as u64));
                    table.row([
                        severity_name(diagnostic).into(),
                        file.into(),
                        line,
                        column,
                        diagnostic.message().into(),
                    ]);
                }
                table.write_csv(out)
            }
        }
    }
}
