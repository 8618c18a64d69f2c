//! Decodes static code from start to end, in pieces that threads can take one each.

use std::ops::Range;
use std::sync::Arc;

use super::Stretch;
use crate::isa::{Decoder, DecoderCache, Isa, encoded_length};
use crate::matcher::Slot;

/// Large enough to hide the cost of a task, and small enough to keep threads evenly loaded.
const PIECE_BYTES: usize = 1 << 16;
const LONGEST_INSTRUCTION: usize = 22;

/// Part of a stretch that begins and ends where runs do, so that no match crosses its borders.
pub(crate) struct Piece<'s> {
    pub(crate) stretch: &'s Stretch<'s>,
    range: Range<usize>,
}

impl<'s> Stretch<'s> {
    pub(crate) fn pieces(&'s self, decoders: &DecoderCache) -> Vec<Piece<'s>> {
        let nominal_starts = (PIECE_BYTES..self.bytes.len()).step_by(PIECE_BYTES);
        let cuts = nominal_starts
            .filter_map(|from| self.run_start(from..from + PIECE_BYTES / 2, decoders));
        let mut start = 0;
        cuts.chain([self.bytes.len()])
            .map(|end| Piece { stretch: self, range: std::mem::replace(&mut start, end)..end })
            .collect()
    }

    /// Finds the start of a run, without decoding everything before `within`.
    fn run_start(&'s self, within: Range<usize>, decoders: &DecoderCache) -> Option<usize> {
        let end = within.end.min(self.bytes.len().saturating_sub(LONGEST_INSTRUCTION));
        // Wherever the sweep comes from, it lands on an offset that no earlier parcel reaches past.
        let reaches_past = |offset: usize, back: usize| {
            let parcel =
                u16::from_le_bytes([self.bytes[offset - back], self.bytes[offset - back + 1]]);
            usize::from(encoded_length(parcel)) > back
        };
        let is_border = |&offset: &usize| {
            !(2..LONGEST_INSTRUCTION).step_by(2).any(|back| reaches_past(offset, back))
        };
        let start = (within.start..end).step_by(2).find(is_border)?;
        let last =
            Piece { stretch: self, range: start..end }.slots(decoders).find(Slot::ends_run)?;
        Some(last.next_pc().wrapping_sub(self.address) as usize)
    }
}

impl<'s> Piece<'s> {
    pub(crate) fn slots<'d>(&self, decoders: &'d DecoderCache) -> Sweep<'s, 'd> {
        let (stretch, start) = (self.stretch, self.range.start);
        let target = stretch.targets.partition_point(|&(from, _)| from <= start) - 1;
        Sweep {
            bytes: stretch.bytes,
            address: stretch.address,
            offset: start,
            plain_until: start,
            decoder: decoders.get(stretch.targets[target].1),
            rare: Box::new(RareEvents {
                decoders,
                end: self.range.end,
                targets: &stretch.targets[target + 1..],
                unresolved: &stretch.unresolved
                    [stretch.unresolved.partition_point(|&offset| offset < start)..],
            }),
        }
    }
}

/// The instructions of a piece.
pub(crate) struct Sweep<'s, 'd> {
    bytes: &'s [u8],
    address: u64,
    offset: usize,
    /// Before this offset there is no relocation, no change of target, and no end.
    plain_until: usize,
    decoder: Arc<Decoder>,
    rare: Box<RareEvents<'s, 'd>>,
}

struct RareEvents<'s, 'd> {
    decoders: &'d DecoderCache,
    end: usize,
    targets: &'s [(usize, Isa)],
    unresolved: &'s [usize],
}

impl RareEvents<'_, '_> {
    /// Moves to `offset`. Gives the new decoder if there is one, whether the instruction there
    /// awaits a relocation, and the offset of the next event.
    #[cold]
    fn advance(&mut self, offset: usize) -> (Option<Arc<Decoder>>, bool, usize) {
        let (passed, targets) =
            self.targets.split_at(self.targets.partition_point(|&(from, _)| from <= offset));
        let (reached, unresolved) =
            self.unresolved.split_at(self.unresolved.partition_point(|&at| at <= offset));
        (self.targets, self.unresolved) = (targets, unresolved);
        let events = [targets.first().map(|&(from, _)| from), unresolved.first().copied()];
        let decoder = passed.last().map(|&(_, isa)| self.decoders.get(isa));
        (
            decoder,
            reached.last() == Some(&offset),
            events.into_iter().flatten().fold(self.end, usize::min),
        )
    }
}

impl Iterator for Sweep<'_, '_> {
    type Item = Slot;

    #[inline(always)]
    fn next(&mut self) -> Option<Slot> {
        let mut is_unresolved = false;
        if self.offset >= self.plain_until {
            if self.offset >= self.rare.end {
                return None;
            }
            let decoder;
            (decoder, is_unresolved, self.plain_until) = self.rare.advance(self.offset);
            if let Some(decoder) = decoder {
                self.decoder = decoder;
            }
        }
        let instruction = self.decoder.decode_bytes(&self.bytes[self.offset..]);
        let mut slot = Slot::in_binary(self.address.wrapping_add(self.offset as u64), instruction);
        if is_unresolved {
            slot.mark_unresolved();
        }
        self.offset += usize::from(instruction.length());
        Some(slot)
    }
}
