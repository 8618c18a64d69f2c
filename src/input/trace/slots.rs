//! Records to decoded instructions, with the ends of their runs marked.

use super::{LaneVisitor, Record};
use crate::isa::operand::Role;
use crate::isa::{Class, Decoder, Instruction};
use crate::matcher::Slot;

const BLOCK: usize = 512;

/// An encoding that does not have the length that the trace states is undecodable.
#[inline]
pub(crate) fn instruction_of(decoder: &Decoder, record: &Record) -> Instruction {
    let decoded = match record.has(Record::EXPANDED) {
        true => decoder.compress(record.encoding),
        false => Some(decoder.decode(record.encoding))
            .filter(|decoded| decoded.length() == record.length),
    };
    decoded.unwrap_or_else(|| Instruction::unknown(record.encoding, record.length))
}

#[inline]
pub(super) fn slot_of(decoder: &Decoder, record: &Record) -> Slot {
    let mut slot = Slot::new(record.pc, instruction_of(decoder, record));
    // User-mode emulators show a system call as if it simply went on.
    if record.has(Record::TRAPS) || slot.instruction().always_traps() {
        slot.end_run();
    }
    slot
}

pub(super) struct SlotMaker<'d> {
    decoder: &'d Decoder,
    across_taken: bool,
    /// For each hart, the slots not yet visited. The last waits to learn where it went.
    harts: Vec<Vec<Slot>>,
}

impl<'d> SlotMaker<'d> {
    pub(super) fn new(decoder: &'d Decoder, across_taken: bool) -> SlotMaker<'d> {
        SlotMaker { decoder, across_taken, harts: Vec::new() }
    }

    pub(super) fn add(&mut self, records: &[Record], visit: &mut LaneVisitor<'_>) -> bool {
        let mut wants_more = true;
        for same_hart in records.chunk_by(|a, b| a.hart == b.hart) {
            let hart = usize::from(same_hart[0].hart);
            self.harts.resize_with(self.harts.len().max(hart + 1), Vec::new);
            let slots = &mut self.harts[hart];
            for record in same_hart {
                if let Some(last) = slots.last_mut().filter(|last| !last.ends_run()) {
                    connect(last, record, self.across_taken);
                }
                if record.has_faulted() {
                    continue;
                }
                if slots.len() == BLOCK {
                    wants_more &= visit(hart, slots);
                    slots.clear();
                }
                let slot = slot_of(self.decoder, record);
                slots.push(if record.has(Record::HAS_ADDRESS) {
                    slot.with_address(record.address)
                } else {
                    slot
                });
            }
        }
        wants_more
    }

    pub(super) fn finish(self, visit: &mut LaneVisitor<'_>) {
        for (hart, mut slots) in self.harts.into_iter().enumerate() {
            if let Some(last) = slots.last_mut() {
                last.end_run();
                visit(hart, &slots);
            }
        }
    }
}

/// Marks `last` with what `next` shows of it.
#[inline]
fn connect(last: &mut Slot, next: &Record, across_taken: bool) {
    let is_sequential = last.next_pc() == next.pc;
    let is_taken = !is_sequential && can_lead_to(last, next.pc);
    if !next.has(Record::STARTS_RUN) && (is_sequential || is_taken) {
        *last = last.with_taken(is_taken);
    }
    if next.has(Record::STARTS_RUN | Record::FAULTED)
        || !(is_sequential || (is_taken && across_taken))
    {
        last.end_run();
    }
}

/// Any other jump in the PC is a trap that the format does not mark.
fn can_lead_to(slot: &Slot, target: u64) -> bool {
    let instruction = slot.instruction().expanded();
    let is_relative =
        instruction.definition().class == Class::Branch || instruction.mnemonic() == "jal";
    // A trace with made-up PCs has no offset in its branches. RV32 targets wrap.
    let offset = instruction.value(Role::Imm).filter(|&offset| is_relative && offset != 0);
    matches!(instruction.definition().class, Class::Branch | Class::Jump)
        && offset.is_none_or(|offset| slot.pc().wrapping_add_signed(offset) as u32 == target as u32)
}
