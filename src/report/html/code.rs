//! Disassembly, with a bracket beside each group and near miss.

use std::fmt::Write as _;

use super::page::Page;
use crate::analysis::{Details, Excerpt, Mark, Miss, Site};
use crate::report::counted;
use crate::report::table::html_text;

/// Brackets side by side, and remarks on one line.
const MAX_LANES: usize = 4;
const MAX_REMARKS: usize = 3;
const MAX_EXAMPLES: usize = 12;
const KEY: &str = "<ul class=\"legend\"><li><i class=\"fused\"></i>fused</li><li><i class=\"missed\"></i>near miss</li></ul>";

fn class(mark: &Mark) -> &'static str {
    if mark.reason.is_some() { "missed" } else { "fused" }
}

fn extent(mark: &Mark) -> std::ops::RangeInclusive<isize> {
    mark.members[0]..=mark.members[mark.members.len() - 1]
}

/// Marks whose brackets do not touch share a lane.
fn lanes(marks: &[Mark]) -> Vec<Vec<&Mark>> {
    let mut lanes: Vec<Vec<&Mark>> = vec![Vec::new(); MAX_LANES];
    for mark in marks {
        let is_apart = |other: &&Mark| {
            extent(other).end() < extent(mark).start() || extent(mark).end() < extent(other).start()
        };
        if let Some(lane) = lanes.iter_mut().find(|lane| lane.iter().all(is_apart)) {
            lane.push(mark);
        }
    }
    lanes.retain(|lane| !lane.is_empty());
    lanes
}

fn listing(lines: &[(u64, String)], marks: &[Mark]) -> String {
    let (lanes, mut html) =
        (lanes(marks), String::from("<div class=\"rows\"><table class=\"code\">"));
    for (line, (address, text)) in (0..).zip(lines) {
        let owner = marks.iter().find(|mark| mark.members.contains(&line));
        let _ = write!(
            html,
            "<tr class=\"{}\"><td class=\"address\">{address:x}<td class=\"text\">{}",
            owner.map_or("", class),
            html_text(text)
        );
        for lane in &lanes {
            let part = lane.iter().find(|mark| extent(mark).contains(&line)).map(|mark| {
                let part = match line {
                    _ if line == *extent(mark).start() => "first",
                    _ if line == *extent(mark).end() => "last",
                    _ if mark.members.contains(&line) => "member",
                    _ => "gap",
                };
                format!(" {} {part}", class(mark))
            });
            let _ = write!(html, "<td class=\"lane{}\">", part.unwrap_or_default());
        }
        html += "<td class=\"remarks\">";
        let starting: Vec<&Mark> = marks
            .iter()
            .filter(|mark| mark.members.iter().find(|&&member| member >= 0) == Some(&line))
            .collect();
        for mark in starting.iter().take(MAX_REMARKS) {
            let reason = mark
                .reason
                .as_ref()
                .map(|reason| format!(": {}", html_text(reason)))
                .unwrap_or_default();
            let _ = write!(
                html,
                "<span class=\"{}\"><b>{}</b>{reason}</span> ",
                class(mark),
                html_text(&mark.fusion)
            );
        }
        if starting.len() > MAX_REMARKS {
            let _ = write!(html, "and {} more", starting.len() - MAX_REMARKS);
        }
        html += "\n";
    }
    html + "</table></div>"
}

fn details(site: &Site, remark: &str, is_open: bool, listing: &str) -> String {
    let name = match (&site.symbol, site.offset) {
        (Some(symbol), Some(offset)) => format!("{}+{offset:#x}", html_text(symbol)),
        _ => format!("{:#x}", site.address),
    };
    format!(
        "<details{}><summary><code>{name}</code> {} <small>{}</small></summary>\n{listing}</details>\n",
        if is_open { " open" } else { "" },
        html_text(remark),
        html_text(site.source.as_ref().unwrap_or(&site.input))
    )
}

fn describe(excerpt: &Excerpt) -> String {
    let size = counted(excerpt.length as u64, "instruction");
    let size = if excerpt.lines.len() < excerpt.length {
        format!("{} of {size}", excerpt.lines.len())
    } else {
        size
    };
    let missed = excerpt.marks.iter().filter(|mark| mark.reason.is_some()).count();
    let runs =
        excerpt.executions.map(|executions| format!(", run {}", counted(executions, "time")));
    format!(
        "{size}{}: {} fused, {missed} nearly",
        runs.unwrap_or_default(),
        counted((excerpt.marks.len() - missed) as u64, "group")
    )
}

impl Page {
    pub(super) fn code(&mut self, label: Option<&str>, all: &Details, most: usize) {
        let Some(first) = all.excerpts.first() else { return };
        let mut body = KEY.to_owned();
        let opened = all.excerpts.iter().take(most).position(|excerpt| !excerpt.marks.is_empty());
        for (index, excerpt) in all.excerpts.iter().take(most).enumerate() {
            body += &details(
                &excerpt.site,
                &describe(excerpt),
                index == opened.unwrap_or(0),
                &listing(&excerpt.lines, &excerpt.marks),
            );
        }
        if all.is_partial {
            body += "<p class=\"note\">There is too much distinct code to rank it all. This is the hottest of what was reached first.</p>";
        }
        let heading = if first.executions.is_some() {
            "The hottest code"
        } else {
            "The code with most fusion"
        };
        self.section(
            "excerpts",
            &label.map_or(heading.to_owned(), |label| format!("{heading}: {label}")),
            &body,
        );
    }

    pub(super) fn examples(&mut self, misses: &[Miss]) {
        let example = |miss: &Miss| {
            let site = miss.sites.first()?;
            let lines: Vec<_> =
                site.instructions.iter().map(|each| (each.address, each.text.clone())).collect();
            let members = (0..)
                .zip(&site.instructions)
                .filter(|(_, each)| each.member)
                .map(|(line, _)| line)
                .collect();
            let mark =
                Mark { fusion: miss.fusion.clone(), reason: Some(miss.reason.clone()), members };
            Some(details(
                site,
                &format!("{}: {}", miss.fusion, miss.reason),
                false,
                &listing(&lines, &[mark]),
            ))
        };
        let body: String = misses.iter().take(MAX_EXAMPLES).filter_map(example).collect();
        if !body.is_empty() {
            self.section("excerpts", "An example of each common miss", &body);
        }
    }
}
