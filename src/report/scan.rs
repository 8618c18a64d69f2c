//! The report of a scan.

use std::io::{self, Write};

use super::table::{Cell, Table, printable, with_separators};
use super::{Format, Report, write_json};
use crate::analysis::{Scan, Site};

impl Report for Scan {
    /// CSV is the table of rules or, if the scan has sites, the table of those.
    fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        match (format, &self.sites) {
            (Format::Json, _) => write_json(self, out),
            (Format::Csv, Some(sites)) => site_table(sites).write_csv(out),
            (Format::Csv, None) => rule_table(self).write_csv(out),
            (Format::Text, _) => write_text(self, out),
        }
    }
}

fn rule_table(scan: &Scan) -> Table<'_> {
    let mut table = Table::new(&["name", "count", "eliminated", "share", "hazardous"]);
    for fusion in &scan.fusions {
        let share = Cell::Share(fusion.eliminated, scan.instructions);
        table.row([
            fusion.name.as_str().into(),
            fusion.count.into(),
            fusion.eliminated.into(),
            share,
            fusion.hazardous.into(),
        ]);
    }
    table
}

fn site_table(sites: &[Site]) -> Table<'_> {
    let mut table = Table::new(&[
        "fusion",
        "input",
        "address",
        "symbol",
        "offset",
        "source",
        "hazardous",
        "disassembly",
        "bindings",
    ]);
    for site in sites {
        let members = site.instructions.iter().filter(|instruction| instruction.member);
        table.row([
            site.fusion.as_str().into(),
            site.input.as_str().into(),
            format!("{:#x}", site.address).into(),
            site.symbol.as_deref().unwrap_or_default().into(),
            site.offset.map_or("".into(), Cell::Count),
            site.source.as_deref().unwrap_or_default().into(),
            site.hazardous.to_string().into(),
            members.map(|member| member.text.as_str()).collect::<Vec<_>>().join("; ").into(),
            bindings(site).into(),
        ]);
    }
    table
}

fn bindings(site: &Site) -> String {
    site.bindings
        .iter()
        .map(|(name, value)| format!("{name}={value}"))
        .collect::<Vec<_>>()
        .join(" ")
}

fn write_text(scan: &Scan, out: &mut dyn Write) -> io::Result<()> {
    let subject = match &scan.inputs[..] {
        [only] => printable(&only.path).into_owned(),
        inputs => format!("{} files", with_separators(inputs.len() as u64)),
    };
    // An archive is one input, but its members still need telling apart.
    let is_implied = |input: &str| matches!(&scan.inputs[..], [only] if only.path == input);
    for site in scan.sites.iter().flatten() {
        write_site(site, is_implied(&site.input), out)?;
    }
    write!(out, "{subject}: {} instructions", with_separators(scan.instructions))?;
    if scan.unknown != 0 {
        write!(out, ", {} of them unknown", with_separators(scan.unknown))?;
    }
    writeln!(out, "\n")?;

    let mut rules = rule_table(scan);
    let hazardous: u64 = scan.fusions.iter().map(|fusion| fusion.hazardous).sum();
    rules.row([
        "total".into(),
        scan.groups.into(),
        scan.eliminated.into(),
        Cell::Share(scan.eliminated, scan.instructions),
        hazardous.into(),
    ]);
    if hazardous == 0 {
        rules.remove_column("hazardous");
    }
    rules.write_text(out)?;

    if !scan.functions.is_empty() {
        let mut functions = Table::new(&["groups", "eliminated", "function", "input"]);
        for function in &scan.functions {
            functions.row([
                function.groups.into(),
                function.eliminated.into(),
                function.name.as_str().into(),
                function.input.as_str().into(),
            ]);
        }
        if scan.functions.iter().all(|function| is_implied(&function.input)) {
            functions.remove_column("input");
        }
        writeln!(out)?;
        functions.write_text(out)?;
    }
    let notes = [
        (
            scan.all,
            "Every match is counted, so groups may overlap and the total is more than a core can fuse.",
        ),
        (
            hazardous != 0,
            "A hazardous match cannot be brought together across its gap; --safe leaves those out.",
        ),
        (
            scan.inputs.iter().any(|input| input.provisional),
            "Counts in object files are provisional: the linker may still shorten sequences.",
        ),
    ];
    notes.iter().filter(|(applies, _)| *applies).try_for_each(|(_, note)| writeln!(out, "\n{note}"))
}

fn write_site(site: &Site, input_is_implied: bool, out: &mut dyn Write) -> io::Result<()> {
    let mut heading = format!("{} at {:#x}", site.fusion, site.address);
    if let (Some(symbol), Some(offset)) = (&site.symbol, site.offset) {
        heading += &format!(" <{symbol}+{offset:#x}>");
    }
    if !input_is_implied {
        heading += &format!(" in {}", site.input);
    }
    if let Some(source) = &site.source {
        heading += &format!(" ({source})");
    }
    writeln!(out, "{}{}", printable(&heading), if site.hazardous { " hazardous" } else { "" })?;
    for instruction in &site.instructions {
        writeln!(
            out,
            "  {} {:x}  {}",
            if instruction.member { '|' } else { ':' },
            instruction.address,
            instruction.text
        )?;
    }
    if !site.bindings.is_empty() {
        writeln!(out, "  {}", bindings(site))?;
    }
    writeln!(out)
}
