//! The reports that say what to do next: near misses and discovered rules.

use std::io::{self, Write};

use super::scan::write_site;
use super::table::{Cell, Table, printable, with_separators};
use super::{Format, Report, write_json};
use crate::analysis::{Candidate, Discovery, Misses, Site};

/// `main+0x10 (main.c:4)`, or the address.
fn place(site: &Site) -> String {
    let symbol = site
        .symbol
        .iter()
        .zip(site.offset)
        .map(|(symbol, offset)| format!(" <{symbol}+{offset:#x}>"));
    format!("{:#x}{}", site.address, symbol.collect::<String>())
}

impl Misses {
    pub(super) fn not_evaluated_note(&self) -> String {
        format!(
            "Not evaluated, since they need addresses, branch outcomes or the code: {}",
            self.not_evaluated.join(", ")
        )
    }

    pub(super) fn table(&self) -> Table<'_> {
        let mut table = Table::new(&["count", "fusion", "kind", "reason", "example"]);
        for miss in &self.misses {
            let example = miss.sites.first().map(place).unwrap_or_default();
            table.row([
                miss.count.into(),
                miss.fusion.as_str().into(),
                miss.kind.into(),
                miss.reason.as_str().into(),
                example.into(),
            ]);
        }
        table
    }

    /// Writes every site that was kept, under its reason.
    pub fn write_sites(&self, out: &mut dyn Write) -> io::Result<()> {
        let sites = || self.fused.iter().chain(self.misses.iter().flat_map(|miss| &miss.sites));
        let has_one_input =
            sites().all(|site| Some(&site.input) == sites().next().map(|first| &first.input));
        let fused = self.fused.iter().map(|site| ("fused", site));
        for (reason, site) in fused.chain(
            self.misses
                .iter()
                .flat_map(|miss| miss.sites.iter().map(|site| (miss.reason.as_str(), site))),
        ) {
            write_site(site, has_one_input, Some(reason), out)?;
        }
        if sites().next().is_none() {
            writeln!(out, "No rule comes near matching.")
        } else {
            Ok(())
        }
    }
}

impl Report for Misses {
    fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        let mut table = self.table();
        match format {
            Format::Json => return write_json(self, out),
            Format::Csv => return table.write_csv(out),
            Format::Text => table.remove_column("kind"),
        }
        let total: u64 = self.misses.iter().map(|miss| miss.count).sum();
        let noun = if total == 1 { "miss" } else { "misses" };
        writeln!(
            out,
            "{} near {noun} in {} instructions",
            with_separators(total),
            with_separators(self.instructions)
        )?;
        if !self.misses.is_empty() {
            writeln!(out)?;
            table.write_text(out)?;
        }
        if let Some(more @ 1..) = self.one_result {
            writeln!(
                out,
                "\n{} more would fuse with one result, as the others are dead.",
                with_separators(more)
            )?;
        }
        if !self.not_evaluated.is_empty() {
            writeln!(out, "\n{}", printable(&self.not_evaluated_note()))?;
        }
        Ok(())
    }
}

impl Discovery {
    fn table<'c>(&self, candidates: &'c [Candidate]) -> Table<'c> {
        let mut table =
            Table::new(&["name", "eliminated", "share", "reads", "writes", "bits", "sequence"]);
        for candidate in candidates {
            let counts = [
                candidate.read_ports as u64,
                candidate.write_ports as u64,
                candidate.immediate_bits.into(),
            ]
            .map(Cell::Count);
            let first = [
                candidate.name.as_str().into(),
                candidate.eliminated.into(),
                Cell::Share(candidate.eliminated, self.instructions),
            ];
            table.row(first.into_iter().chain(counts).chain([candidate.sequence.as_str().into()]));
        }
        table
    }
}

impl Report for Discovery {
    fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        let table = self.table(&self.candidates);
        match format {
            Format::Json => write_json(self, out),
            Format::Csv => table.write_csv(out),
            Format::Text => {
                let [all, given, new] =
                    [self.instructions, self.baseline, self.eliminated].map(with_separators);
                let share = Cell::Share(self.eliminated, self.instructions).for_people();
                match self.baseline {
                    0 => writeln!(
                        out,
                        "Of {all} instructions, these rules eliminate {new} ({share}).\n"
                    )?,
                    _ => writeln!(
                        out,
                        "Of {all} instructions, the given rules eliminate {given}, and these {new} more ({share}).\n"
                    )?,
                }
                table.write_text(out)?;
                let Some(more) = self.with_dead.as_ref().filter(|more| !more.is_empty()) else {
                    return Ok(());
                };
                let eliminated = more.iter().map(|candidate| candidate.eliminated).sum();
                let share = Cell::Share(eliminated, self.instructions).for_people();
                writeln!(
                    out,
                    "\nWhere a dead result takes no port, these eliminate {} more ({share}).\n",
                    with_separators(eliminated)
                )?;
                self.table(more).write_text(out)
            }
        }
    }
}
