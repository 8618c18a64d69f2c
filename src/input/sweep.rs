//! Decodes static code from start to end, in pieces that threads can take one each.

use std::ops::Range;
use std::sync::Arc;

use multiversion::multiversion;

use super::trace::Window;
use super::{Image, Stretch};
use crate::isa::{Decoder, DecoderCache, Guesser, encoded_length};
use crate::matcher::Slot;

/// Large enough to hide the cost of a task, and small enough to keep threads evenly loaded.
const PIECE_BYTES: usize = 1 << 16;
/// Instructions decoded at a time, few enough to stay in the first-level cache.
const BLOCK: usize = 192;
const LONGEST_INSTRUCTION: usize = 22;
/// The 64 parcels whose instruction starts are found at once.
const STRIDE: usize = 128;

/// Part of a stretch that begins and ends where runs do, so that no match crosses its borders.
pub(crate) struct Piece<'s> {
    pub(crate) stretch: &'s Stretch<'s>,
    range: Range<usize>,
}

/// Gives `visit` each block of instructions within `window`, in order, for as long as it wants more.
/// The last slot of a stretch ends its run.
pub(crate) fn sweep_in_order(
    images: &[Image<'_>],
    decoders: &DecoderCache,
    mut window: Window,
    mut visit: impl FnMut(usize, &Stretch<'_>, &[Slot]) -> bool,
) {
    for (index, image) in images.iter().enumerate() {
        for stretch in &image.stretches {
            let mut sweep = Piece { stretch, range: 0..stretch.bytes.len() }.sweep(decoders);
            while let Some(block) = sweep.next_block() {
                if !visit(index, stretch, window.trim(block, |_| true)) || window.is_used_up() {
                    return;
                }
            }
        }
    }
}

impl<'s> Stretch<'s> {
    pub(crate) fn pieces(&'s self, decoders: &DecoderCache) -> Vec<Piece<'s>> {
        let nominal_starts = (PIECE_BYTES..self.bytes.len()).step_by(PIECE_BYTES);
        let cuts = nominal_starts
            .filter_map(|from| self.run_start(from..from + PIECE_BYTES / 2, decoders));
        let mut start = 0;
        let piece = |end| Piece { stretch: self, range: std::mem::replace(&mut start, end)..end };
        cuts.chain([self.bytes.len()]).map(piece).collect()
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
        let mut sweep = Piece { stretch: self, range: start..end }.sweep(decoders);
        loop {
            if let Some(last) = sweep.next_block()?.iter().find(|slot| slot.ends_run()) {
                return Some(last.next_pc().wrapping_sub(self.address) as usize);
            }
        }
    }
}

impl<'s> Piece<'s> {
    pub(crate) fn sweep(&self, decoders: &'s DecoderCache) -> Sweep<'s> {
        let (stretch, start) = (self.stretch, self.range.start);
        let target = stretch.targets.partition_point(|&(from, _)| from <= start) - 1;
        let decoder = decoders.get(stretch.targets[target].1);
        Sweep {
            stretch,
            decoders,
            rest: self.range.clone(),
            target,

            unresolved: &stretch.unresolved
                [stretch.unresolved.partition_point(|&offset| offset < start)..],
            block: vec![
                Slot::in_binary(0, decoder.decode(0));
                self.range.len().min(BLOCK + STRIDE / 2)
            ],
            filled: 0,
            unknown: 0,
            decoder,
        }
    }
}

/// The instructions of a piece, a block at a time.
pub(crate) struct Sweep<'s> {
    stretch: &'s Stretch<'s>,
    decoders: &'s DecoderCache,
    rest: Range<usize>,
    /// An index into the stretch's targets.
    target: usize,
    decoder: Arc<Decoder>,
    unresolved: &'s [usize],
    block: Vec<Slot>,
    /// How many of `block` are in use.
    filled: usize,
    /// How many undecodable instructions there have been.
    pub(crate) unknown: u64,
}

impl Sweep<'_> {
    pub(crate) fn next_block(&mut self) -> Option<&[Slot]> {
        let targets = &self.stretch.targets;
        while let Some(&(_, isa)) =
            targets.get(self.target + 1).filter(|(from, _)| *from <= self.rest.start)
        {
            self.target += 1;
            self.decoder = self.decoders.get(isa);
        }
        let end = targets
            .get(self.target + 1)
            .map_or(self.rest.end, |&(from, _)| from.min(self.rest.end));
        self.filled = 0;
        while self.rest.start < end && self.filled < BLOCK {
            if !self.decode_stride(end) {
                self.decode_singly(end.min(self.rest.start + STRIDE));
            }
        }
        self.mark_unresolved();
        if !self.stretch.dead.is_empty() {
            self.block[..self.filled]
                .iter_mut()
                .for_each(|slot| self.stretch.mark_dead(slot, slot.pc()));
        }
        if let Some(last) = self.block[..self.filled]
            .last_mut()
            .filter(|_| self.rest.start >= self.stretch.bytes.len())
        {
            last.end_run();
        }
        Some(&self.block[..self.filled]).filter(|block| !block.is_empty())
    }

    fn decode_singly(&mut self, end: usize) {
        while self.rest.start < end {
            let instruction = self.decoder.decode_bytes(&self.stretch.bytes[self.rest.start..]);
            self.block[self.filled] = Slot::in_binary(
                self.stretch.address.wrapping_add(self.rest.start as u64),
                instruction,
            );
            self.filled += 1;
            self.unknown += u64::from(instruction.opcode().is_none());
            self.rest.start += usize::from(instruction.length());
        }
    }

    /// Decodes [`STRIDE`] bytes of 16- and 32-bit instructions, unless something else is there.
    ///
    /// Knowing all the starts first means that no instruction waits for the previous one's length.
    fn decode_stride(&mut self, end: usize) -> bool {
        let Some(bytes) = self.stretch.bytes[self.rest.start..end].first_chunk::<{ STRIDE + 8 }>()
        else {
            return false;
        };
        let address = self.stretch.address.wrapping_add(self.rest.start as u64);
        let (count, length, all_certain) =
            guess_stride(self.decoder.guesser(), bytes, address, &mut self.block[self.filled..]);
        let new = self.filled..self.filled + count;
        if !all_certain {
            if !self.correct_guesses(new.clone()) {
                return false;
            }
            self.unknown += self.block[new.clone()]
                .iter()
                .filter(|slot| slot.instruction().opcode().is_none())
                .count() as u64;
        }
        self.rest.start += length;
        self.filled = new.end;
        true
    }

    /// Decodes properly what one look-up did not settle, and says whether the lengths still stand.
    fn correct_guesses(&mut self, new: Range<usize>) -> bool {
        self.block[new].iter_mut().filter(|slot| !slot.instruction().is_certain()).all(|slot| {
            let offset = slot.pc().wrapping_sub(self.stretch.address) as usize;
            *slot = Slot::in_binary(
                slot.pc(),
                self.decoder.decode_bytes(&self.stretch.bytes[offset..]),
            );
            slot.instruction().encoding() & 0x1f != 0x1f
        })
    }

    fn mark_unresolved(&mut self) {
        if self.unresolved.first().is_none_or(|&offset| offset >= self.rest.start) {
            return;
        }
        for slot in &mut self.block[..self.filled] {
            let offset = slot.pc().wrapping_sub(self.stretch.address) as usize;
            while let Some((&next, rest)) =
                self.unresolved.split_first().filter(|(next, _)| **next <= offset)
            {
                self.unresolved = rest;
                if next == offset {
                    slot.mark_unresolved();
                }
            }
        }
    }
}

/// Fills `slots` from one stride. Gives their count, their bytes, and whether all are certain.
///
/// Each pass is a loop of its own so that the middle one can use vector instructions.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
fn guess_stride(
    decoder: Guesser<'_>,
    bytes: &[u8; STRIDE + 8],
    address: u64,
    slots: &mut [Slot],
) -> (usize, usize, bool) {
    let (mut starts, overhang) = instruction_starts(bytes);
    let count = starts.count_ones() as usize;
    let (mut encodings, mut offsets) = ([0; STRIDE / 2], [0; STRIDE / 2]);
    for (encoding, offset) in encodings[..count].iter_mut().zip(&mut offsets) {
        let at = 2 * (starts.trailing_zeros() as usize % 64);
        starts &= starts.wrapping_sub(1);
        (*encoding, *offset) =
            (bytes[at..].first_chunk().map_or(0, |bytes| u32::from_le_bytes(*bytes)), at as u8);
    }
    let mut keys = [0; STRIDE / 2];
    keys.iter_mut().zip(&encodings).for_each(|(key, &encoding)| *key = Guesser::key(encoding));
    let mut all_certain = true;
    for (((slot, &encoding), &key), &offset) in
        slots[..count].iter_mut().zip(&encodings).zip(&keys).zip(&offsets)
    {
        let guess = decoder.guess(encoding, key);
        all_certain &= guess.is_certain();
        *slot = Slot::in_binary(address.wrapping_add(offset.into()), guess);
    }
    (count, STRIDE + overhang, all_certain)
}

/// A bit for each of the first 64 parcels that starts an instruction, given that parcel 0 does,
/// and the bytes by which the last instruction goes beyond them.
#[inline(always)]
fn instruction_starts(bytes: &[u8; STRIDE + 8]) -> (u64, usize) {
    const EVEN: u64 = 0x5555_5555_5555_5555;
    let mut looks_long = 0;
    for (index, four_parcels) in bytes[..STRIDE].as_chunks().0.iter().enumerate() {
        let parcels = u64::from_le_bytes(*four_parcels);
        let ends_in_11 = parcels & parcels >> 1 & 0x0001_0001_0001_0001;
        looks_long |= (ends_in_11.wrapping_mul(0x0001_0002_0004_0008) >> 48) << (4 * index);
    }
    // In a row of parcels that look long, every other one is really an upper half. Adding 1 at the
    // start of each row that starts on an even parcel clears those rows, which tells them apart.
    let row_starts = looks_long & !(looks_long << 1);
    let odd_rows = looks_long & looks_long.wrapping_add(row_starts & EVEN);
    let long_starts = looks_long & (EVEN ^ odd_rows);
    (!(long_starts << 1), 2 * (long_starts >> 63) as usize)
}
