//! Every instruction of the inputs, in order.

use std::io;
use std::path::Path;

use super::Outcome;
use super::inputs::{Content, Inputs, Liveness};
use crate::input::trace::{Window, instruction_of};
use crate::input::{self, sweep_in_order};
use crate::isa::{DecoderCache, Instruction};
use crate::spec::RuleSet;

/// One instruction of a listing.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Line {
    /// The address.
    pub pc: u64,
    /// The instruction.
    pub instruction: Instruction,
    /// Whether a trace shows that it faulted or was interrupted, so that a scan does not count it.
    pub faulted: bool,
    /// The address of its first memory access, where a trace has that.
    pub address: Option<u64>,
}

/// Passes each instruction of `path` to `write`, and stops at the first error that it returns.
/// With `rules`, the instructions that they declare are decoded too.
pub fn disassemble(
    path: &Path,
    rules: Option<&RuleSet>,
    options: &input::Options,
    mut write: impl FnMut(Line) -> io::Result<()>,
) -> io::Result<Outcome<()>> {
    let (decoders, mut diagnostics, mut written) =
        (DecoderCache::new(rules.map_or(&[], |rules| &rules.declared)), Vec::new(), Ok(()));
    let mut write =
        |line: Line| written.is_ok() && write(line).map_err(|error| written = Err(error)).is_ok();
    Inputs { paths: &[path], options, liveness: Liveness::Unwanted }.map_in_order(
        &mut diagnostics,
        |content| match content {
            Content::Static(images) => {
                sweep_in_order(images, &decoders, Window::new(options), |_, _, slots| {
                    slots.iter().all(|slot| {
                        write(Line {
                            pc: slot.pc(),
                            instruction: *slot.instruction(),
                            faulted: false,
                            address: None,
                        })
                    })
                });
                Ok(((), Vec::new()))
            }
            Content::Trace(trace, _) => {
                let decoder = decoders.get(trace.isa);
                let warnings = trace.records(true, &mut |records| {
                    records.iter().all(|record| {
                        write(Line {
                            pc: record.pc,
                            instruction: instruction_of(&decoder, record),
                            faulted: record.has_faulted(),
                            address: record.accessed(),
                        })
                    })
                });
                Ok(((), warnings?))
            }
        },
    );
    written.map(|()| Outcome { value: (), diagnostics })
}
