//! Text traces: a small line parser for each format, over one driver.

mod cores;
mod driver;
mod fields;
mod gem5;
mod plain;
mod qemu;
mod spike;
mod tables;

pub(in crate::input) use driver::{Driver, Skipped};
pub(in crate::input) use fields::Fields;

use super::{Finished, Record, Sink, olympia, width};
use crate::input::stream::{Stream, line_terminator, visit_lines};
use crate::input::{Options, Program};
use crate::isa::Isa;
use crate::source::Diagnostic;

trait LineParser {
    /// Reads a line that is not blank. Gives `None` if it is not one of this format.
    fn line(&mut self, line: Fields<'_>, driver: &mut Driver<'_, '_>) -> Option<()>;

    /// Hands over anything held back, or says why the trace as a whole cannot be used.
    fn finish(&mut self, _driver: &mut Driver<'_, '_>) -> Result<(), &'static str> {
        Ok(())
    }
}

pub(in crate::input) struct Format {
    pub(super) name: &'static str,
    /// Olympia's JSON has no lines to speak of.
    parser: Option<fn() -> Box<dyn LineParser>>,
}

const fn format<P: LineParser + Default + 'static>(name: &'static str) -> Format {
    Format { name, parser: Some(|| Box::new(P::default())) }
}

static FORMATS: [Format; 8] = [
    format::<spike::Spike>("spike"),
    format::<qemu::Blocks>("qemu"),
    format::<qemu::ExecLog>("qemu-execlog"),
    format::<cores::Ibex>("ibex"),
    format::<cores::Cva6>("cva6"),
    format::<tables::RiscvDv>("riscv-dv"),
    format::<tables::ETrace>("e-trace"),
    format::<gem5::Gem5>("gem5"),
];
static PLAIN: Format = format::<plain::Plain>("plain");
static OLYMPIA: Format = Format { name: "olympia-json", parser: None };

/// What a format makes of the first lines.
#[derive(Default)]
struct Trial {
    understood: usize,
    lines: usize,
    records: Vec<Record>,
    isa: Option<Isa>,
}

fn try_format(format: &Format, head: &[u8], program: Option<&Program<'_>>) -> Trial {
    let (mut trial, mut records) = (Trial::default(), Vec::new());
    let Some(mut parser) = format.parser.map(|new| new()) else { return trial };
    let mut sink = |more: &[Record]| {
        records.extend_from_slice(more);
        records.len() < 1 << 16
    };
    let mut driver = Driver::new(&mut sink, Isa::RV64, program);
    let _ = visit_lines(head, line_terminator(head), &mut |line| {
        if !line.is_empty() && !line.starts_with(b"#") {
            trial.lines += 1;
            trial.understood += usize::from(parser.line(Fields::new(line), &mut driver).is_some());
        }
        Ok::<_, ()>(!driver.is_done())
    });
    let _ = parser.finish(&mut driver);
    trial.isa = driver.stated_isa;
    driver.finish();
    Trial { records, ..trial }
}

/// The format that understands most of `head`. An error names one that is known and not read.
pub(in crate::input) fn recognise(head: &[u8]) -> Result<Option<&'static Format>, &'static str> {
    if olympia::is_recognised(head) {
        return Ok(Some(&OLYMPIA));
    }
    let scores =
        FORMATS.iter().rev().map(|format| (try_format(format, head, None).understood, format));
    let (score, best) = scores.max_by_key(|&(score, _)| score).unwrap_or((0, &PLAIN));
    if score == 0 && memchr::memmem::find(head, b"PC Histogram size").is_some() {
        return Err(
            "this is a Spike PC histogram, which does not say in what order instructions ran; trace with `spike --log-commits`",
        );
    }
    let plain = try_format(&PLAIN, head, None);
    // Two hexadecimal numbers are easily come by, so most lines have to have them.
    Ok(if plain.understood > score && plain.understood * 2 >= plain.lines {
        Some(&PLAIN)
    } else {
        (score > 0).then_some(best)
    })
}

pub(super) struct Reader<'p> {
    stream: Stream,
    format: &'static Format,
    pub(super) isa: Isa,
    is_width_assumed: bool,
    program: Option<&'p Program<'p>>,
    options: Options,
}

impl<'p> Reader<'p> {
    pub(super) fn new(
        stream: Stream,
        format: &'static Format,
        options: &Options,
        program: Option<&'p Program<'p>>,
    ) -> Result<Reader<'p>, Diagnostic> {
        if format.name == "gem5" && program.is_none() {
            return Err(Diagnostic::in_file(&stream.name, "a gem5 trace has no encodings")
                .help("name the program that it ran with `--elf`"));
        }
        let found = options.isa.or_else(|| program?.isa()).or_else(|| {
            // The last line of the head is probably cut short.
            let head = stream.head();
            let trial = try_format(
                format,
                &head[..memchr::memrchr(line_terminator(head), head).unwrap_or(head.len())],
                program,
            );
            let stated = trial
                .isa
                .filter(|isa| width::proof(&trial.records).is_none_or(|xlen| xlen == isa.xlen()));
            stated.or_else(|| width::evidence(&trial.records).map(Isa::of_width))
        });
        Ok(Reader {
            stream,
            format,
            isa: found.unwrap_or(Isa::RV64),
            is_width_assumed: found.is_none(),
            program,
            options: options.clone(),
        })
    }

    pub(super) fn read(self, wants_addresses: bool, sink: &mut Sink<'_>) -> Finished {
        let (name, mut evidence, mut is_ambiguous) = (self.stream.name.clone(), None, false);
        let mut has_records = false;
        let mut sink = |records: &[Record]| {
            has_records |= !records.is_empty();
            if self.is_width_assumed && evidence.is_none() {
                evidence = width::evidence(records);
                is_ambiguous |= records.iter().any(width::is_ambiguous);
            }
            sink(records)
        };
        let mut driver = Driver::new(&mut sink, self.isa, self.program);
        (driver.wants_addresses, driver.load_bias) = (wants_addresses, self.options.load_bias);
        let mut skipped = Skipped::default();
        match self.format.parser.map(|new| new()) {
            None => olympia::read(self.stream, &mut driver, self.options.base)
                .map_err(|problem| Diagnostic::in_file(&name, problem))?,
            Some(mut parser) => {
                self.stream.for_each_line(|line| {
                    skipped.next_line();
                    if !line.is_empty()
                        && parser.line(Fields::new(line), &mut driver).is_none()
                        && !line.starts_with(b"#")
                    {
                        skipped.add();
                    }
                    match driver.failure {
                        Some(failure) => {
                            Err(Diagnostic::in_file(&format!("{name}:{}", skipped.line()), failure))
                        }
                        None => Ok(!driver.is_done()),
                    }
                })?;
                parser
                    .finish(&mut driver)
                    .map_err(|problem| Diagnostic::in_file(&name, problem))?;
            }
        }
        let mut warnings: Vec<String> =
            driver.finish().into_iter().map(str::to_owned).chain(skipped.warning()).collect();
        if !has_records && skipped.warning().is_some() {
            return Err(Diagnostic::in_file(
                &name,
                format!("no line gives an instruction: {}", warnings.join("; ")),
            ));
        }
        if is_ambiguous && evidence != Some(self.isa.xlen()) {
            warnings.push("the trace does not begin by showing its width, and was read as RV64; if it is not, give `--isa rv32gc`".into());
        }
        Ok(warnings
            .iter()
            .map(|warning| Diagnostic::in_file(&name, warning).into_warning())
            .collect())
    }
}
