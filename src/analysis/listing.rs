//! Every instruction of the inputs, in order.

use std::io;
use std::path::Path;

use super::Outcome;
use super::inputs::{note_if_nothing_was_read, with_images};
use crate::input::{self, Image};
use crate::isa::{DecoderCache, Instruction};

/// One instruction of a listing.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Line {
    /// The address.
    pub pc: u64,
    /// The instruction.
    pub instruction: Instruction,
}

/// Passes each instruction of `path` to `write`, and stops at the first error that it returns.
pub fn disassemble(
    path: &Path,
    options: &input::Options,
    mut write: impl FnMut(Line) -> io::Result<()>,
) -> io::Result<Outcome<()>> {
    let decoders = DecoderCache::default();
    let mut list = |images: &[Image<'_>]| {
        let stretches = images.iter().flat_map(|image| &image.stretches);
        for piece in stretches.flat_map(|stretch| stretch.pieces(&decoders)) {
            let mut sweep = piece.sweep(&decoders);
            while let Some(block) = sweep.next_block() {
                block.iter().try_for_each(|slot| {
                    write(Line { pc: slot.pc(), instruction: *slot.instruction() })
                })?;
            }
        }
        io::Result::Ok(())
    };
    let (mut diagnostics, mut files) = (Vec::new(), 0);
    for listed in input::list(&[path]) {
        if let Some((_, written)) = with_images(listed, options, &mut diagnostics, &mut list) {
            written?;
            files += 1;
        }
    }
    note_if_nothing_was_read(files, &[path], &mut diagnostics);
    Ok(Outcome { value: (), diagnostics })
}
