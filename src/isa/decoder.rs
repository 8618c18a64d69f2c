//! Encodings to instructions.
//!
//! The result is the row that matches with the most fixed bits. To get there without a search,
//! the rows are spread into one array, indexed by all of a short encoding, or by the major opcode,
//! `funct3` and `funct7` of a longer one.

use std::hint::select_unpredictable;
use std::sync::{Arc, Mutex, PoisonError};

use super::field::subsets;
use super::{Definition, Instruction, Isa, Opcode};

const SHORT_ENTRIES: usize = 1 << 16;
const ENTRIES: usize = SHORT_ENTRIES + (1 << 15);
/// The bits of a long encoding that choose its entry.
const KEY_BITS: u64 = 0xfe00_707f;
/// Marks an entry as an index into `candidates` rather than an opcode.
const INDIRECT: u16 = 1 << 15;
const ENDS_RUN: u16 = 1 << 14;
const UNKNOWN: u16 = Opcode::UNKNOWN.0 | ENDS_RUN;

/// Decodes the instructions of one target. Building it takes a fraction of a millisecond, so keep it.
pub struct Decoder {
    isa: Isa,
    entries: Box<[u16; ENTRIES]>,
    expansions: Box<[u32; SHORT_ENTRIES]>,
    candidates: Vec<Candidate>,
}

/// A row that the key alone does not settle, and the entry to go on with if it does not match.
struct Candidate {
    opcode: Opcode,
    otherwise: u16,
}

/// The length in bytes of the instruction that starts with `parcel`.
///
/// The prefix that is reserved for 192 bits and more has no length, and counts as one parcel.
pub(crate) fn encoded_length(parcel: u16) -> u8 {
    match (parcel.trailing_ones(), (parcel >> 12 & 7) as u8) {
        (0..=1, _) => 2,
        (2..=4, _) => 4,
        (5, _) => 6,
        (6, _) => 8,
        (_, 7) => 2,
        (_, extra) => 10 + 2 * extra,
    }
}

impl Decoder {
    /// A decoder for `isa`.
    pub fn new(isa: Isa) -> Decoder {
        let mut decoder = Decoder {
            isa,
            entries: filled(UNKNOWN),
            expansions: filled(0),
            candidates: Vec::new(),
        };
        let mut opcodes: Vec<Opcode> =
            Opcode::all().filter(|opcode| opcode.definition().exists_in(isa)).collect();
        opcodes.sort_by_key(|opcode| opcode.definition().mask.count_ones());
        for opcode in opcodes {
            match opcode.definition().length {
                2 => decoder.add_short(opcode),
                _ => decoder.add_long(opcode),
            }
        }
        decoder
    }

    /// The target that this decoder reads.
    pub fn isa(&self) -> Isa {
        self.isa
    }

    /// Decodes the instruction in the low bits of `encoding`. Bits beyond its length are ignored.
    #[inline(always)]
    pub fn decode(&self, encoding: u64) -> Instruction {
        // Short and long instructions alternate at random, so a branch here would often be missed.
        let short = encoding & 3 != 3;
        let parcel = usize::from(encoding as u16);
        let entry = self.entries[select_unpredictable(short, parcel, long_index(encoding))];
        if entry & INDIRECT != 0 || encoding & 0x1f == 0x1f {
            return self.decode_rare(encoding, entry);
        }
        let expansion = u64::from(self.expansions[select_unpredictable(short, parcel, 0)]);
        let word =
            select_unpredictable(short, expansion | (parcel as u64) << 32, encoding & 0xffff_ffff);
        instruction(word, entry, select_unpredictable(short, 2, 4))
    }

    /// Decodes the instruction at the start of `bytes`.
    ///
    /// One that the end of `bytes` cuts short is undecodable, and as long as what is there.
    #[inline(always)]
    pub(crate) fn decode_bytes(&self, bytes: &[u8]) -> Instruction {
        match bytes.first_chunk::<24>().and_then(|longest| longest.first_chunk()) {
            Some(first) => self.decode(u64::from_le_bytes(*first)),
            None => self.decode_tail(bytes),
        }
    }

    #[cold]
    fn decode_tail(&self, bytes: &[u8]) -> Instruction {
        let mut padded = [0; 8];
        let present = bytes.len().min(8);
        padded[..present].copy_from_slice(&bytes[..present]);
        let encoding = u64::from_le_bytes(padded);
        let whole = self.decode(encoding);
        if usize::from(whole.length) <= bytes.len() {
            return whole;
        }
        unknown(encoding, bytes.len() as u8)
    }

    #[cold]
    fn decode_rare(&self, encoding: u64, mut entry: u16) -> Instruction {
        let length = encoded_length(encoding as u16);
        let encoding = encoding & (u64::MAX >> (64 - 8 * length.min(8)));
        while entry & INDIRECT != 0 {
            let candidate = &self.candidates[usize::from(entry & !INDIRECT)];
            if candidate.opcode.definition().matches(encoding) {
                return instruction(encoding, direct_entry(candidate.opcode), length);
            }
            entry = candidate.otherwise;
        }
        if entry == UNKNOWN {
            unknown(encoding, length)
        } else {
            instruction(encoding, entry, length)
        }
    }

    /// Expansion only copies bits, so flipping one operand bit always flips the same bits of the
    /// expansion. Visiting the encodings in Gray code order then costs one XOR each.
    fn add_short(&mut self, opcode: Opcode) {
        let definition = opcode.definition();
        let (mut encoding, mut word) = (definition.bits, definition.expand(definition.bits));
        let flips: Vec<(u64, u64)> = (0..16)
            .map(|bit| 1 << bit)
            .filter(|bit| definition.mask & bit == 0)
            .map(|bit| (bit, definition.expand(encoding | bit) ^ word))
            .collect();
        let entry = direct_entry(opcode);
        for count in 1..=1u32 << flips.len() {
            if !definition.is_reserved(encoding) {
                self.entries[encoding as usize] = entry;
                self.expansions[encoding as usize] = word as u32;
            }
            if let Some((bit, expanded_bits)) = flips.get(count.trailing_zeros() as usize) {
                encoding ^= bit;
                word ^= expanded_bits;
            }
        }
    }

    fn add_long(&mut self, opcode: Opcode) {
        let definition = opcode.definition();
        let settled = is_settled_by_key(definition);
        let direct = direct_entry(opcode);
        for free in subsets(KEY_BITS & !definition.mask) {
            let key = definition.bits | free;
            let entry = &mut self.entries[long_index(key)];
            if !settled {
                // Neighbouring keys mostly fall back to the same entry, and can share a candidate.
                let last = self.candidates.last();
                if !last.is_some_and(|last| last.opcode == opcode && last.otherwise == *entry) {
                    self.candidates.push(Candidate { opcode, otherwise: *entry });
                }
                *entry = INDIRECT | (self.candidates.len() - 1) as u16;
            } else if !definition.is_reserved(key) {
                *entry = direct;
            }
        }
    }
}

fn is_settled_by_key(definition: &Definition) -> bool {
    let tested = definition.reserved.iter().fold(definition.mask, |bits, (mask, _)| bits | mask);
    tested & !KEY_BITS == 0
}

#[inline(always)]
fn long_index(encoding: u64) -> usize {
    SHORT_ENTRIES + (encoding >> 2 & 0x1f | encoding >> 7 & 0xe0 | encoding >> 17 & 0x7f00) as usize
}

fn direct_entry(opcode: Opcode) -> u16 {
    opcode.0 | if opcode.definition().ends_run { ENDS_RUN } else { 0 }
}

#[inline(always)]
fn instruction(word: u64, entry: u16, length: u8) -> Instruction {
    Instruction { word, opcode: Opcode(entry & !ENDS_RUN), length, ends_run: entry & ENDS_RUN != 0 }
}

fn unknown(encoding: u64, length: u8) -> Instruction {
    instruction(if length == 2 { encoding << 32 } else { encoding }, UNKNOWN, length)
}

/// An array that is built on the heap, since it is too large for a small thread's stack.
fn filled<T: Copy, const N: usize>(value: T) -> Box<[T; N]> {
    vec![value; N].try_into().unwrap_or_else(|_| unreachable!("the vector has N elements"))
}

/// Decoders shared between the many files and sections that have the same target.
#[derive(Default)]
pub(crate) struct DecoderCache {
    decoders: Mutex<Vec<Arc<Decoder>>>,
}

impl DecoderCache {
    pub(crate) fn get(&self, isa: Isa) -> Arc<Decoder> {
        let mut decoders = self.decoders.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(decoder) = decoders.iter().find(|decoder| decoder.isa == isa) {
            return Arc::clone(decoder);
        }
        let decoder = Arc::new(Decoder::new(isa));
        decoders.push(Arc::clone(&decoder));
        decoder
    }
}
