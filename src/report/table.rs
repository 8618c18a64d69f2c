//! The one table writer, for aligned text, CSV and HTML.

use std::borrow::Cow;
use std::fmt::Write as _;
use std::io::{self, Write};

pub(super) enum Cell<'a> {
    Text(Cow<'a, str>),
    Count(u64),
    Signed(i64),
    /// With all its digits.
    Real(f64),
    /// No number. Text shows these words, and CSV nothing.
    Absent(&'static str),
    /// A part and its whole. Text shows a percentage, and CSV a fraction.
    Share(u64, u64),
}

impl<'a> From<&'a str> for Cell<'a> {
    fn from(text: &'a str) -> Cell<'a> {
        Cell::Text(text.into())
    }
}

impl From<String> for Cell<'_> {
    fn from(text: String) -> Self {
        Cell::Text(text.into())
    }
}

impl From<u64> for Cell<'_> {
    fn from(count: u64) -> Self {
        Cell::Count(count)
    }
}

impl Cell<'_> {
    pub(super) fn for_people(&self) -> String {
        match *self {
            Cell::Text(ref text) => printable(text).into_owned(),
            Cell::Count(count) => with_separators(count),
            Cell::Real(number) => number.to_string(),
            Cell::Absent(words) => words.to_owned(),
            Cell::Signed(count) => format!(
                "{}{}",
                if count < 0 { "-" } else { "" },
                with_separators(count.unsigned_abs())
            ),
            Cell::Share(part, whole) => format!("{:.2}%", 100.0 * fraction(part, whole)),
        }
    }

    fn for_csv(&self) -> String {
        match *self {
            // A spreadsheet would run such a cell as a formula.
            Cell::Text(ref text)
                if text
                    .trim_start_matches(' ')
                    .starts_with(['=', '+', '-', '@', '\t', '\r', '\n']) =>
            {
                format!("'{text}")
            }
            Cell::Text(ref text) => text.to_string(),
            Cell::Count(count) => count.to_string(),
            Cell::Real(number) => number.to_string(),
            Cell::Absent(_) => String::new(),
            Cell::Signed(count) => count.to_string(),
            Cell::Share(part, whole) => format!("{:.6}", fraction(part, whole)),
        }
    }
}

fn fraction(part: u64, whole: u64) -> f64 {
    if whole == 0 { 0.0 } else { part as f64 / whole as f64 }
}

pub(super) struct Table<'a> {
    columns: Vec<&'a str>,
    rows: Vec<Vec<Cell<'a>>>,
}

impl<'a> Table<'a> {
    pub(super) fn new(columns: &[&'a str]) -> Table<'a> {
        Table { columns: columns.to_vec(), rows: Vec::new() }
    }

    pub(super) fn row(&mut self, cells: impl IntoIterator<Item = Cell<'a>>) {
        self.rows.push(cells.into_iter().collect());
    }

    pub(super) fn remove_column(&mut self, name: &str) {
        if let Some(index) = self.columns.iter().position(|column| *column == name) {
            self.columns.remove(index);
            self.rows.iter_mut().for_each(|row| drop(row.remove(index)));
        }
    }

    /// Removes the columns that hold only empty text.
    pub(super) fn remove_empty_columns(&mut self) {
        for index in (0..self.columns.len()).rev() {
            if self
                .rows
                .iter()
                .all(|row| matches!(&row[index], Cell::Text(text) if text.is_empty()))
            {
                self.remove_column(self.columns[index]);
            }
        }
    }

    pub(super) fn row_count(&self) -> usize {
        self.rows.len()
    }

    fn is_numeric(&self, column: usize) -> bool {
        self.rows.iter().any(|row| !matches!(row[column], Cell::Text(_)))
    }

    /// With as many rows as fit in about `most_bytes`, and how many those are.
    pub(super) fn to_html(&self, most_bytes: usize) -> (String, usize) {
        let classes: Vec<&str> = (0..self.columns.len())
            .map(|column| if self.is_numeric(column) { " class=\"number\"" } else { "" })
            .collect();
        let (mut html, mut shown) = (String::from("<table><thead><tr>"), 0);
        for (name, class) in self.columns.iter().zip(&classes) {
            let _ = write!(html, "<th{class}><button>{}</button>", html_text(name));
        }
        html += "<tbody>\n";
        while let Some(row) = self.rows.get(shown).filter(|_| html.len() < most_bytes) {
            html += "<tr>";
            for (cell, class) in row.iter().zip(&classes) {
                let exact = match *cell {
                    Cell::Share(part, whole) => {
                        format!(" data-value=\"{:e}\"", fraction(part, whole))
                    }
                    _ => String::new(),
                };
                let _ = write!(html, "<td{class}{exact}>{}", html_text(&cell.for_people()));
            }
            (html, shown) = (html + "\n", shown + 1);
        }
        (html + "</table>", shown)
    }

    /// Numbers go to the right of their column and text to the left.
    pub(super) fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        let header = self.columns.iter().map(|column| printable(column).into_owned()).collect();
        let body = self.rows.iter().map(|row| row.iter().map(Cell::for_people).collect());
        let lines: Vec<Vec<String>> = std::iter::once(header).chain(body).collect();
        let layout = |column: usize| {
            let width = lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0);
            (width.min(BLANKS.len()), self.is_numeric(column))
        };
        let layouts: Vec<(usize, bool)> = (0..self.columns.len()).map(layout).collect();
        let mut padded = String::new();
        for line in &lines {
            padded.clear();
            for (text, &(width, is_numeric)) in line.iter().zip(&layouts) {
                let padding = &BLANKS[..width.saturating_sub(text.chars().count())];
                padded.extend(if is_numeric {
                    [padding, text, "  "]
                } else {
                    [text, padding, "  "]
                });
            }
            writeln!(out, "{}", padded.trim_end())?;
        }
        Ok(())
    }

    pub(super) fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        self.stream_csv(std::iter::empty::<[Cell<'_>; 0]>(), out)
    }

    /// Writes the table, and then more rows that it would take too much memory to hold.
    pub(super) fn stream_csv<'r>(
        &self,
        mut more: impl Iterator<Item = impl AsRef<[Cell<'r>]>>,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let mut writer = csv::Writer::from_writer(out);
        let mut write = |cells: Vec<String>| {
            // The plain conversion would hide a closed pipe inside an error of another kind.
            writer.write_record(cells).map_err(|error| match error.into_kind() {
                csv::ErrorKind::Io(error) => error,
                other => io::Error::other(format!("{other:?}")),
            })
        };
        write(self.columns.iter().map(|&column| Cell::from(column).for_csv()).collect())?;
        self.rows.iter().try_for_each(|row| write(row.iter().map(Cell::for_csv).collect()))?;
        more.try_for_each(|row| write(row.as_ref().iter().map(Cell::for_csv).collect()))?;
        writer.flush()
    }
}

/// The most padding. One very long name should not push every other row off the screen.
const BLANKS: &str = "                                                            ";

pub(super) fn with_separators(count: u64) -> String {
    let mut text = count.to_string();
    for before in (1..text.len().saturating_sub(2)).rev().step_by(3) {
        text.insert(before, ',');
    }
    text
}

/// Escapes control characters, so that a name from a file cannot drive the terminal.
pub(super) fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(char::is_control) {
        return text.into();
    }
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

/// Safe in an element and in a quoted attribute. It is cut short, so that no name can swell a page.
pub(super) fn html_text(text: &str) -> String {
    const MAX_BYTES: usize = 400;
    let mut html = String::new();
    for c in printable(text).chars() {
        match c {
            _ if html.len() >= MAX_BYTES => return html + "…",
            '&' | '<' | '>' | '"' | '\'' => html += &format!("&#{};", u32::from(c)),
            _ => html.push(c),
        }
    }
    html
}
