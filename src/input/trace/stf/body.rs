//! The records of instructions. The opcode comes last, and the PC has to be tracked.

use hashbrown::HashMap;

use super::header::{self, Header};
use super::layout::*;
use crate::input::trace::Record;
use crate::input::trace::record::MAX_HARTS;

/// The offset of a record that is wrong, and what is wrong with it.
type Problem = (usize, String);

/// One instruction's records.
#[derive(Clone, Copy)]
pub(super) struct Parsed {
    pub(super) record: Record,
    pub(super) next_pc: u64,
    /// Whether the next PC is known without knowing this one.
    pub(super) is_anchored: bool,
    pub(super) ids: Option<(u64, u64)>,
    /// The offset after the opcode.
    pub(super) end: usize,
}

/// Reads the instruction at `at`, whose PC is `pc` unless it says otherwise. Gives `None` if its
/// records are not all there.
#[inline(always)]
pub(super) fn instruction(
    layout: &Layout,
    bytes: &[u8],
    mut at: usize,
    pc: u64,
) -> Result<Option<Parsed>, Problem> {
    let mut parsed = Parsed {
        record: Record { pc, ..Record::default() },
        next_pc: 0,
        is_anchored: false,
        ids: None,
        end: 0,
    };
    let mut target = None;
    // The usual kinds are read where there is room for any of them, with no further length test.
    let (encoding, length) = loop {
        match bytes.get(at..).and_then(<[u8]>::first_chunk::<14>) {
            Some([INST_OPCODE16, low, high, ..]) => {
                break (u16::from_le_bytes([*low, *high]).into(), 2);
            }
            Some([INST_OPCODE32, payload @ ..]) => break (number::<4>(payload).unwrap_or(0), 4),
            Some([INST_MEM_ACCESS, payload @ ..]) => {
                note_access(&mut parsed.record, payload);
                at += 14;
            }
            Some([INST_MEM_CONTENT, ..]) => at += 9,
            Some([INST_PC_TARGET, payload @ ..]) => (target, at) = (number::<8>(payload), at + 9),
            _ => {
                // Copies, so that the usual path can keep its own in registers.
                let (mut rare, mut rare_target) = (parsed, target);
                let Some(payload) = other_record(layout, bytes, at, &mut rare, &mut rare_target)?
                else {
                    return Ok(None);
                };
                (parsed, target) = (rare, rare_target);
                if matches!(bytes[at], INST_OPCODE16 | INST_OPCODE32) {
                    break (
                        payload.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)),
                        payload.len() as u8,
                    );
                }
                at += 1 + payload.len();
            }
        }
    };
    (parsed.record.encoding, parsed.record.length, parsed.end) =
        (encoding, length, at + 1 + usize::from(length));
    parsed.next_pc = parsed.record.next_pc();
    if let Some(target) = target {
        parsed.record.flags |= u8::from(target != parsed.next_pc) * Record::TAKEN;
        (parsed.next_pc, parsed.is_anchored) = (target, true);
    }
    Ok(Some(parsed))
}

/// The encoding, length and target of the instruction at `at`, which then moves past it, if it has
/// only the usual kinds of record.
#[inline(always)]
pub(super) fn plain_instruction(bytes: &[u8], at: &mut usize) -> Option<(u32, u8, Option<u64>)> {
    let (mut next, mut target) = (*at, None);
    loop {
        let [descriptor, payload @ ..] = bytes.get(next..)?.first_chunk::<14>()?;
        next += match *descriptor {
            INST_OPCODE16 => {
                *at = next + 3;
                return Some((number::<2>(payload)? as u32, 2, target));
            }
            INST_OPCODE32 => {
                *at = next + 5;
                return Some((number::<4>(payload)? as u32, 4, target));
            }
            INST_MEM_ACCESS => 14,
            INST_MEM_CONTENT => 9,
            INST_PC_TARGET => {
                target = number::<8>(payload);
                9
            }
            _ => return None,
        };
    }
}

#[inline(always)]
fn note_access(record: &mut Record, payload: &[u8]) {
    if !record.has(Record::HAS_ADDRESS | Record::FAULTED) {
        record.set_address(number::<8>(payload));
    }
}

#[cold]
fn other_record<'b>(
    layout: &Layout,
    bytes: &'b [u8],
    at: usize,
    parsed: &mut Parsed,
    target: &mut Option<u64>,
) -> Result<Option<&'b [u8]>, Problem> {
    const INTERRUPT: u64 = 1 << 63;
    const SPECIAL: u64 = 1 << 62;
    let Some((&descriptor, rest)) = bytes[at..].split_first() else { return Ok(None) };
    let Some(payload) = layout.payload(descriptor, rest).map_err(|problem| (at, problem))? else {
        return Ok(None);
    };
    let record = &mut parsed.record;
    match descriptor {
        FORCE_PC => (record.pc, parsed.is_anchored) = (number::<8>(payload).unwrap_or(0), true),
        INST_PC_TARGET | EVENT_PC_TARGET => *target = number::<8>(payload),
        INST_MEM_ACCESS => note_access(record, payload),
        PROCESS_ID_EXT => parsed.ids = Some(header::ids(payload)),
        EVENT => match layout.event_code(payload) {
            // A change of privilege is no trap in itself.
            code if code & (INTERRUPT | SPECIAL) == SPECIAL => {}
            8..=11 => record.flags |= Record::TRAPS,
            code => {
                (record.flags, record.address) =
                    (record.flags & !Record::HAS_ADDRESS | Record::FAULTED, code)
            }
        },
        IDENTIFIER | VERSION | ISA | TRACE_INFO | TRACE_INFO_FEATURE | VLEN_CONFIG
        | ISA_EXTENDED | END_HEADER => {
            return Err((
                at,
                format!("a header record, of kind {descriptor}, comes among the instructions"),
            ));
        }
        _ => {}
    }
    Ok(Some(payload))
}

/// Reads instructions in order, and keeps track of the PC and of which thread is running.
pub(super) struct Parser {
    pub(super) header: Header,
    pub(super) next_pc: u64,
    pub(super) hart: u16,
    /// By hardware thread, its number in records and the process and thread that it last ran.
    harts: HashMap<u64, (u16, u64)>,
}

impl Parser {
    pub(super) fn new(header: Header) -> Parser {
        Parser {
            header,
            next_pc: header.first_pc,
            hart: 0,
            harts: HashMap::from([(header.ids.0, (0, header.ids.1))]),
        }
    }

    /// Adds up to `count` instructions from `at` on, and says whether there may be more in `bytes`.
    pub(super) fn parse(
        &mut self,
        bytes: &[u8],
        at: &mut usize,
        records: &mut Vec<Record>,
        count: usize,
    ) -> Result<bool, Problem> {
        for _ in 0..count {
            let Some(Parsed { mut record, next_pc, ids, end, .. }) =
                instruction(&self.header.layout, bytes, *at, self.next_pc)?
            else {
                return Ok(false);
            };
            if let Some(ids) = ids {
                record.flags |= self
                    .switch_to(ids)
                    .ok_or_else(|| (*at, "a trace has at most 4,096 harts".to_owned()))?;
            }
            records.push(Record { hart: self.hart, ..record });
            (self.next_pc, *at) = (next_pc, end);
        }
        Ok(true)
    }

    fn switch_to(&mut self, (hardware, software): (u64, u64)) -> Option<u8> {
        let next = self.harts.len();
        let (hart, previous) = self.harts.entry(hardware).or_insert((next as u16, software));
        self.hart = Some(*hart).filter(|&hart| usize::from(hart) < MAX_HARTS)?;
        Some(u8::from(std::mem::replace(previous, software) != software) * Record::STARTS_RUN)
    }

    /// Whether `bytes` are whole comments, which need no instruction after them.
    pub(super) fn is_only_commentary(&self, mut bytes: &[u8]) -> bool {
        while let Some((&COMMENT, rest)) = bytes.split_first()
            && let Ok(Some(payload)) = self.header.layout.payload(COMMENT, rest)
        {
            bytes = &rest[payload.len()..];
        }
        bytes.is_empty()
    }
}
