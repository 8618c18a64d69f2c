//! Bar charts, and the course of a trace.

use std::cmp::Reverse;
use std::fmt::Write as _;

use super::page::Page;
use super::share;
use crate::analysis::Timeline;
use crate::report::table::{Cell, html_text, with_separators};

const MAX_BARS: usize = 10;
/// The style sheet has this many colours.
const MAX_SERIES: usize = 6;

fn legend(series: &[&str]) -> String {
    let entries = series.iter().take(MAX_SERIES).enumerate();
    let entries = entries
        .map(|(index, name)| format!("<li><i class=\"s{index}\"></i>{}</li>", html_text(name)));
    let more = (series.len() > MAX_SERIES)
        .then(|| format!("<li>and {} more, not drawn</li>", series.len() - MAX_SERIES));
    format!("<ul class=\"legend\">{}</ul>", entries.chain(more).collect::<String>())
}

/// The least of 1, 2 and 5 times a power of ten that is not below `value`.
fn round_up(value: f64) -> f64 {
    let power = 10f64.powf(value.log10().floor());
    [1.0, 2.0, 5.0]
        .map(|step| step * power)
        .into_iter()
        .find(|&round| round >= value)
        .unwrap_or(10.0 * power)
}

/// Such as `2.5 M`.
fn brief(count: f64) -> String {
    let units = [(1e9, " B"), (1e6, " M"), (1e3, " k")];
    let (size, unit) = units.into_iter().find(|&(size, _)| count >= size).unwrap_or((1.0, ""));
    format!("{}{unit}", (count / size * 100.0).round() / 100.0)
}

impl Page {
    /// Draws the largest rows, each of which has a value for each series. One series needs no name.
    pub(super) fn bars<'b>(
        &mut self,
        heading: &str,
        series: &[&str],
        rows: impl Iterator<Item = (&'b str, Vec<Option<i64>>)>,
    ) {
        let size = |values: &[Option<i64>]| {
            values
                .iter()
                .take(MAX_SERIES)
                .flatten()
                .map(|value| value.unsigned_abs())
                .max()
                .unwrap_or(0)
        };
        let mut rows: Vec<_> = rows.filter(|(_, values)| size(values) != 0).collect();
        rows.sort_by_key(|(_, values)| Reverse(size(values)));
        let Some(longest) = rows.first().map(|(_, values)| size(values) as f64) else { return };
        let mut body = if series.is_empty() { String::new() } else { legend(series) };
        body += "<dl>";
        for (name, values) in rows.iter().take(MAX_BARS) {
            let _ = write!(body, "<dt title=\"{0}\">{0}</dt><dd>", html_text(name));
            for (index, value) in values.iter().take(MAX_SERIES).enumerate() {
                let (width, class) = (
                    78.0 * value.unwrap_or(0).unsigned_abs() as f64 / longest,
                    if value.unwrap_or(0) < 0 { " negative" } else { "" },
                );
                let text = value.map_or(Cell::Absent("-"), Cell::Signed).for_people();
                let _ = write!(
                    body,
                    "<div><i class=\"s{index}{class}\" style=\"width:{width:.2}%\"></i>{text}</div>"
                );
            }
            body += "</dd>\n";
        }
        body += "</dl>";
        if rows.len() > MAX_BARS {
            let _ = write!(body, "<p class=\"note\">The {MAX_BARS} largest.</p>");
        }
        self.section("bars", heading, &body);
    }

    /// Each interval is a level line at its exact rate.
    pub(super) fn timelines(&mut self, timelines: &[Timeline]) {
        const PLOT: [f64; 4] = [52.0, 10.0, 1010.0, 170.0];
        let [left, top, width, height] = PLOT;
        let timelines: Vec<&Timeline> =
            timelines.iter().filter(|timeline| timeline.points.len() > 1).collect();
        let intervals = |timeline: &Timeline| -> Vec<_> {
            let starts = [[0, 0]].into_iter().chain(timeline.points.iter().copied());
            starts
                .zip(&timeline.points)
                .map(|(start, end)| (start[0]..end[0], end[1] - start[1]))
                .collect()
        };
        let drawn: Vec<_> =
            timelines.iter().take(MAX_SERIES).map(|timeline| intervals(timeline)).collect();
        let percent = |range: &std::ops::Range<u64>, eliminated: u64| {
            100.0 * eliminated as f64 / (range.end - range.start) as f64
        };
        let Some(end) = drawn.iter().flatten().map(|(range, _)| range.end).max() else { return };
        let highest = drawn
            .iter()
            .flatten()
            .map(|(range, eliminated)| percent(range, *eliminated))
            .fold(0.01, f64::max);
        let (rate_step, time_step) = (round_up(highest / 5.0), round_up(end as f64 / 8.0));
        let rate_steps = (highest / rate_step).ceil();
        let x = |instructions: f64| left + width * instructions / end as f64;
        let y = |rate: f64| top + height * (1.0 - rate / (rate_steps * rate_step));

        let names: Vec<&str> = timelines.iter().map(|timeline| timeline.input.as_str()).collect();
        let mut body = if names.len() > 1 { legend(&names) } else { String::new() };
        body += "<svg viewBox=\"0 0 1090 205\" role=\"img\" aria-label=\"The share of instructions eliminated, against instructions executed\">";
        for rate in (0..=rate_steps as u32).map(|step| f64::from(step) * rate_step) {
            let _ = write!(
                body,
                "<path class=\"grid\" d=\"M{left} {0:.1}h{width}\"/><text x=\"46\" y=\"{0:.1}\" dy=\"4\" text-anchor=\"end\">{1}%</text>",
                y(rate),
                (rate * 1e3).round() / 1e3
            );
        }
        for time in (0..=(end as f64 / time_step) as u32).map(|step| f64::from(step) * time_step) {
            let _ = write!(
                body,
                "<text x=\"{:.1}\" y=\"199\" text-anchor=\"middle\">{}</text>",
                x(time),
                brief(time)
            );
        }
        for (index, intervals) in drawn.iter().enumerate() {
            let (mut line, mut areas) = (String::new(), String::new());
            for (range, eliminated) in intervals {
                let (from, to, level) =
                    (x(range.start as f64), x(range.end as f64), y(percent(range, *eliminated)));
                let _ = write!(
                    line,
                    "{}{from:.1} {level:.1}H{to:.1}",
                    if line.is_empty() { 'M' } else { 'L' }
                );
                let [first, last, count] =
                    [range.start, range.end, *eliminated].map(with_separators);
                let _ = write!(
                    areas,
                    "<rect x=\"{from:.1}\" y=\"{level:.1}\" width=\"{:.1}\" height=\"{:.1}\"><title>{first} to {last}: {count} eliminated, {}</title></rect>",
                    to - from,
                    top + height - level,
                    share(*eliminated, range.end - range.start)
                );
            }
            let _ = writeln!(body, "<g class=\"s{index}\">{areas}<path d=\"{line}\"/></g>");
        }
        self.section(
            "timeline",
            "Share eliminated, over the instructions executed",
            &(body + "</svg>"),
        );
    }
}
