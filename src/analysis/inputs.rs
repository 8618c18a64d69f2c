//! Opens the inputs of an analysis, and deals alike with those that cannot be read.

use std::path::Path;

use rayon::prelude::*;

use crate::dataflow::mark_dead_registers;
use crate::input::{self, Image, Input, Listed, Locator, Program, Trace};
use crate::isa::Decoder;
use crate::source::{Diagnostic, Severity};
use crate::spec::Rule;

/// What one file holds.
pub(crate) enum Content<'c, 'p> {
    /// One image, or an archive's members.
    Static(&'c [Image<'c>]),
    /// With the program that it ran, if that was named.
    Trace(Box<Trace<'p>>, Option<&'p Program<'p>>),
}

/// What an analysis makes of a file: its result and warnings, or an error.
pub(crate) type Analysed<T> = Result<(T, Vec<Diagnostic>), Diagnostic>;

/// The paths to read, and how.
pub(crate) struct Inputs<'i, P> {
    pub(crate) paths: &'i [P],
    pub(crate) options: &'i input::Options,
    /// Whether to find the dead registers, where there is the code for that.
    pub(crate) liveness: Liveness,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Liveness {
    Unwanted,
    /// For advice, which can do without.
    Wanted,
    /// A rule asks for it.
    Needed,
}

impl Liveness {
    pub(crate) fn for_rules(rules: &[Rule], otherwise: Liveness) -> Liveness {
        if rules.iter().any(|rule| rule.needs().liveness) { Liveness::Needed } else { otherwise }
    }
}

impl<P: AsRef<Path>> Inputs<'_, P> {
    /// Analyses the files in parallel. Gives each one's path and result, in the inputs' order.
    pub(crate) fn map<T: Send>(
        &self,
        diagnostics: &mut Vec<Diagnostic>,
        analyse: impl Fn(Content<'_, '_>) -> Analysed<T> + Sync,
    ) -> Vec<(String, T)> {
        let (options, liveness) = (self.options, self.liveness);
        self.with_files(diagnostics, |files, program| {
            files
                .into_par_iter()
                .map(|listed| read(listed, options, liveness, program, &analyse))
                .collect()
        })
    }

    /// As [`Inputs::map`], but one file after another.
    pub(crate) fn map_in_order<T>(
        &self,
        diagnostics: &mut Vec<Diagnostic>,
        mut analyse: impl FnMut(Content<'_, '_>) -> Analysed<T>,
    ) -> Vec<(String, T)> {
        self.with_files(diagnostics, |files, program| {
            files
                .into_iter()
                .map(|listed| read(listed, self.options, self.liveness, program, &mut analyse))
                .collect()
        })
    }

    fn with_files<T>(
        &self,
        diagnostics: &mut Vec<Diagnostic>,
        read_all: impl for<'p> FnOnce(
            Vec<Result<Listed, Diagnostic>>,
            Option<&'p Program<'p>>,
        ) -> Vec<Read<T>>,
    ) -> Vec<(String, T)> {
        let read = || {
            let file = self.options.elf.as_deref().map(Program::open_file).transpose()?;
            let mut program =
                file.as_ref().map(|file| Program::new(file, self.options)).transpose()?;
            program
                .iter_mut()
                .filter(|_| self.liveness != Liveness::Unwanted)
                .for_each(|program| mark_dead_registers(&mut program.image));
            Ok(read_all(input::list(self.paths, &self.options.progress), program.as_ref()))
        };
        let (results, found): (Vec<_>, Vec<_>) =
            read().unwrap_or_else(|error| vec![(None, vec![error])]).into_iter().unzip();
        diagnostics.extend(found.into_iter().flatten());
        let results: Vec<_> = results.into_iter().flatten().collect();
        // A count of zero from a directory without code would look like an answer.
        if results.is_empty()
            && diagnostics.iter().all(|diagnostic| diagnostic.severity() != Severity::Error)
        {
            let names: Vec<String> =
                self.paths.iter().map(|path| path.as_ref().display().to_string()).collect();
            diagnostics
                .push(Diagnostic::in_file(&names.join(", "), "there is no RISC-V code to read"));
        }
        results
    }
}

type Read<T> = (Option<(String, T)>, Vec<Diagnostic>);

/// Where a trace ran its program. That has to be known before any instruction can have its dead
/// registers, so a movable program takes a first pass over the trace.
fn bias<'p>(
    path: &Path,
    options: &input::Options,
    liveness: Liveness,
    program: &'p Program<'p>,
) -> Result<Option<u64>, Diagnostic> {
    match (program.fixed_bias(options.load_bias), path.is_file(), liveness) {
        (Some(bias), ..) => return Ok(Some(bias)),
        (None, false, Liveness::Needed) => {
            let error = Diagnostic::in_file(
                &program.image.name,
                "`dead` needs to know where this was loaded, and the trace cannot be read twice to find out",
            );
            return Err(error.help("give `--load-bias`, or keep the trace in a file"));
        }
        (None, false, _) => return Ok(None),
        _ => {}
    }
    let (mut locator, uncounted) = (
        Locator::new(program, None),
        input::Options { progress: Default::default(), ..options.clone() },
    );
    if let Input::Trace(trace) = Input::open(path, true, &uncounted, Some(program))? {
        let decoder = Decoder::new(trace.isa);
        trace.runs(&decoder, &mut |_, slots, _| locator.observe(slots))?;
    }
    Ok(locator.bias())
}

fn read<'p, T>(
    listed: Result<Listed, Diagnostic>,
    options: &input::Options,
    liveness: Liveness,
    program: Option<&'p Program<'p>>,
    analyse: impl FnOnce(Content<'_, '_>) -> Analysed<T>,
) -> Read<T> {
    let mut diagnostics = Vec::new();
    let result = listed.and_then(|Listed { path, is_named }| {
        let (value, warnings) = match Input::open(&path, is_named, options, program)? {
            Input::Unrecognised(why) if is_named => return Err(why),
            Input::Unrecognised(_) => return Ok(None),
            Input::Trace(mut trace) => {
                if let Some(program) = program.filter(|_| liveness != Liveness::Unwanted) {
                    trace.liveness =
                        bias(&path, options, liveness, program)?.map(|bias| (program, bias));
                }
                analyse(Content::Trace(trace, program))?
            }
            Input::Static(binary) => {
                let (mut images, mut has_failures) = (Vec::new(), false);
                for image in binary.images(options) {
                    match image {
                        Ok(mut image) => {
                            diagnostics.append(&mut image.warnings);
                            if liveness != Liveness::Unwanted {
                                mark_dead_registers(&mut image);
                            }
                            images.push(image);
                        }
                        Err(problem) => {
                            has_failures = true;
                            diagnostics.push(problem);
                        }
                    }
                }
                if has_failures && images.is_empty() {
                    return Ok(None);
                }
                analyse(Content::Static(&images))?
            }
        };
        diagnostics.extend(warnings);
        Ok(Some((path.display().to_string(), value)))
    });
    (
        result.unwrap_or_else(|error| {
            diagnostics.push(error);
            None
        }),
        diagnostics,
    )
}
