//! The report of a scan.

use std::io::{self, Write};

use super::table::{Cell, Table, printable, with_separators};
use super::{Format, Report, write_json};
use crate::analysis::{FusionCount, Scan, Site};

impl Report for Scan {
    /// CSV is the table of rules or, if the scan has sites, the table of those.
    fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        match (format, &self.sites) {
            (Format::Json, _) => write_json(self, out),
            (Format::Csv, Some(sites)) => site_table(sites).write_csv(out),
            (Format::Csv, None) => rule_table(self, None).write_csv(out),
            (Format::Text, _) => write_text(self, out),
        }
    }
}

pub(super) fn rule_table<'s>(scan: &'s Scan, total: Option<&'s FusionCount>) -> Table<'s> {
    let mut table = Table::new(&[
        "name",
        "count",
        "eliminated",
        "share",
        "hazardous",
        "lost",
        "taken",
        "mnemonics",
    ]);
    for fusion in scan.fusions.iter().chain(total) {
        let counts = match fusion.count.zip(fusion.eliminated) {
            Some((count, eliminated)) => [
                count.into(),
                eliminated.into(),
                Cell::Share(eliminated, scan.instructions),
                fusion.hazardous.into(),
            ],
            None => ["not evaluated", "", "", ""].map(Cell::Absent),
        };
        let more = [
            Cell::Signed(fusion.lost.unwrap_or(0)),
            fusion.taken.map_or(Cell::Absent(""), Cell::Count),
            fusion.mnemonics.join(" ").into(),
        ];
        table.row([fusion.name.as_str().into()].into_iter().chain(counts).chain(more));
    }
    if scan.fusions.iter().all(|fusion| fusion.taken.is_none()) {
        table.remove_column("taken");
    }
    if scan.fusions.iter().all(|fusion| fusion.mnemonics.is_empty()) {
        table.remove_column("mnemonics");
    }
    if scan.front_end.is_none() {
        table.remove_column("lost");
    }
    table
}

pub(super) fn site_table(sites: &[Site]) -> Table<'_> {
    let mut table = Table::new(&[
        "fusion",
        "input",
        "address",
        "count",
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
            site.count.into(),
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

pub(super) fn subject(scan: &Scan) -> String {
    match &scan.inputs[..] {
        [only] if only.path == "-" => "standard input".to_owned(),
        [only] => only.path.clone(),
        inputs => format!("{} files", with_separators(inputs.len() as u64)),
    }
}

/// An archive is one input, but its members still need telling apart.
fn is_implied(scan: &Scan, input: &str) -> bool {
    matches!(&scan.inputs[..], [only] if only.path == input || only.path == "-")
}

pub(super) fn function_table(scan: &Scan) -> Table<'_> {
    let mut functions = Table::new(&["groups", "eliminated", "function", "input"]);
    for function in &scan.functions {
        functions.row([
            function.groups.into(),
            function.eliminated.into(),
            function.name.as_str().into(),
            function.input.as_str().into(),
        ]);
    }
    if scan.functions.iter().all(|function| is_implied(scan, &function.input)) {
        functions.remove_column("input");
    }
    functions
}

pub(super) fn hot_site_table(scan: &Scan) -> Table<'_> {
    let mut sites = Table::new(&["executions", "fusion", "address", "symbol", "source", "input"]);
    for site in &scan.hot_sites {
        let symbol = site
            .symbol
            .iter()
            .zip(site.offset)
            .map(|(symbol, offset)| format!("{symbol}+{offset:#x}"))
            .collect::<String>();
        let (source, input) = (
            site.source.as_deref().unwrap_or_default(),
            if is_implied(scan, &site.input) { "" } else { &site.input },
        );
        sites.row([
            site.count.into(),
            site.fusion.as_str().into(),
            format!("{:#x}", site.address).into(),
            symbol.into(),
            source.into(),
            input.into(),
        ]);
    }
    sites.remove_empty_columns();
    sites
}

/// What a reader has to know to take the counts rightly.
pub(super) fn notes(scan: &Scan) -> Vec<String> {
    let cost = scan.front_end.map(|cost| {
        let [groups, eliminated] = [cost.lost_groups, cost.lost_eliminated].map(|lost| Cell::Signed(lost).for_people());
        format!("The front end's limits cost {groups} matches, which would have eliminated {eliminated} instructions.")
    });
    let open = scan.fusions.iter().filter_map(|fusion| {
        Some(format!("{} was not evaluated: it {}.", fusion.name, fusion.not_evaluated.as_ref()?))
    });
    let is_mixed = scan.inputs.iter().any(|input| input.trace.is_some())
        && scan.inputs.iter().any(|input| input.trace.is_none());
    let notes = [
        (is_mixed, "The totals add the instructions of binaries to the executions of traces."),
        (
            scan.all,
            "Every match is counted, so groups may overlap and the total is more than a core can fuse.",
        ),
        (
            scan.fusions.iter().any(|fusion| fusion.hazardous != 0),
            "A hazardous match cannot be brought together across its gap; --safe leaves those out.",
        ),
        (
            scan.inputs.iter().any(|input| input.provisional),
            "Counts in object files are provisional: the linker may still shorten sequences.",
        ),
    ];
    let notes = notes.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.to_owned());
    cost.into_iter().chain(open).chain(notes).collect()
}

fn write_text(scan: &Scan, out: &mut dyn Write) -> io::Result<()> {
    for site in scan.sites.iter().flatten() {
        write_site(site, is_implied(scan, &site.input), None, out)?;
    }
    write!(
        out,
        "{}: {} instructions",
        printable(&subject(scan)),
        with_separators(scan.instructions)
    )?;
    if !scan.inputs.is_empty() && scan.inputs.iter().all(|input| input.trace.is_some()) {
        write!(out, " executed")?;
    }
    if scan.unknown != 0 {
        write!(out, ", {} of them unknown", with_separators(scan.unknown))?;
    }
    writeln!(out, "\n")?;

    let hazardous: u64 =
        scan.fusions.iter().map(|fusion| fusion.hazardous).fold(0, u64::saturating_add);
    let lost = scan.front_end.map(|cost| cost.lost_groups);
    let total = FusionCount {
        name: "total".into(),
        count: Some(scan.groups),
        eliminated: Some(scan.eliminated),
        hazardous,
        lost,
        ..FusionCount::default()
    };
    let mut rules = rule_table(scan, Some(&total));
    if hazardous == 0 {
        rules.remove_column("hazardous");
    }
    rules.write_text(out)?;

    if !scan.functions.is_empty() {
        writeln!(out)?;
        function_table(scan).write_text(out)?;
    }
    if !scan.hot_sites.is_empty() && scan.sites.is_none() {
        writeln!(out)?;
        hot_site_table(scan).write_text(out)?;
    }
    notes(scan).iter().try_for_each(|note| writeln!(out, "\n{}", printable(note)))
}

pub(super) fn write_site(
    site: &Site,
    input_is_implied: bool,
    reason: Option<&str>,
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut heading = format!("{} at {:#x}", site.fusion, site.address);
    if let (Some(symbol), Some(offset)) = (&site.symbol, site.offset) {
        heading += &format!(" <{symbol}+{offset:#x}>");
    }
    if site.count != 1 {
        heading += &format!(", {} times", with_separators(site.count));
    }
    if !input_is_implied {
        heading += &format!(" in {}", site.input);
    }
    if let Some(source) = &site.source {
        heading += &format!(" ({source})");
    }
    if let Some(remark) = reason.or(site.hazardous.then_some("hazardous")) {
        heading += &format!(": {remark}");
    }
    writeln!(out, "{}", printable(&heading))?;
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
