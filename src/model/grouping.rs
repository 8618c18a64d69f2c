//! Predicts branches and cuts the trace into decode groups. Fusion changes neither, so every
//! variant shares this work.

use std::ops::Range;

use super::description::{Description, Predictor};
use super::predictor::Gshare;
use super::registers::Registers;
use crate::isa::operand::Access;
use crate::isa::{Class, Instruction};
use crate::matcher::Slot;

/// Enough that handing it to the threads costs little, and small enough to stay in the cache.
const BATCH: usize = 1 << 12;
const KNOWN: usize = 1 << 12;

/// What timing needs to know of an instruction.
#[derive(Clone, Copy)]
pub(super) struct Facts {
    pub(super) registers: Registers,
    pub(super) class: Class,
    pub(super) memory: Access,
    pub(super) size: u8,
}

pub(super) struct DecodeGroup {
    pub(super) places: Range<usize>,
    /// Its last instruction was mispredicted.
    pub(super) redirects: bool,
    /// The warm-up ends with it.
    pub(super) ends_warmup: bool,
}

#[derive(Default)]
pub(super) struct Batch {
    /// How many instructions came before it.
    pub(super) position: u64,
    pub(super) slots: Vec<Slot>,
    pub(super) facts: Vec<Facts>,
    pub(super) groups: Vec<DecodeGroup>,
}

#[derive(Default)]
pub(super) struct Seen {
    pub(super) instructions: u64,
    pub(super) unknown: u64,
    pub(super) without_address: u64,
    pub(super) has_addresses: bool,
    pub(super) mispredictions: u64,
}

pub(super) struct Grouper {
    batch: Batch,
    /// Where the open group starts.
    start: usize,
    width: usize,
    warmup: u64,
    predictor: Option<Gshare>,
    /// By the low bits of a PC, the instruction that was last there.
    known: Box<[Option<(Instruction, Facts)>]>,
    seen: Seen,
}

impl Grouper {
    pub(super) fn new(core: &Description, warmup: u64) -> Grouper {
        let predictor =
            (core.branch.predictor == Predictor::Gshare).then(|| Gshare::new(core.branch));
        Grouper {
            batch: Batch::default(),
            start: 0,
            width: core.decode.width.size(),
            warmup,
            predictor,
            known: vec![None; KNOWN].into(),
            seen: Seen::default(),
        }
    }

    pub(super) fn add(&mut self, slots: &[Slot], consume: &mut impl FnMut(&Batch)) {
        for slot in slots {
            self.follow_with(slot.pc(), consume);
            let facts = self.facts_of(slot);
            self.seen.instructions += 1;
            self.seen.unknown += u64::from(slot.instruction().opcode().is_none());
            self.seen.has_addresses |= slot.address().is_some();
            self.seen.without_address +=
                u64::from(facts.memory != Access::None && slot.address().is_none());
            self.batch.slots.push(*slot);
            self.batch.facts.push(facts);
        }
    }

    #[inline]
    fn facts_of(&mut self, slot: &Slot) -> Facts {
        let (instruction, known) =
            (*slot.instruction(), &mut self.known[(slot.pc() >> 1) as usize % KNOWN]);
        if let Some((same, facts)) = known
            && *same == instruction
        {
            return *facts;
        }
        let definition = instruction.definition();
        let facts = Facts {
            registers: Registers::new(instruction.register_use()),
            class: definition.class,
            memory: definition.memory,
            size: definition.access_size.max(1),
        };
        known.insert((instruction, facts)).1
    }

    /// Now that it is known where the latest instruction led, its group may end.
    #[inline]
    fn follow_with(&mut self, pc: u64, consume: &mut impl FnMut(&Batch)) {
        let (Some(last), Some(facts)) = (self.batch.slots.last(), self.batch.facts.last()) else {
            return;
        };
        // A trap or an interrupt is no outcome of the branch before it.
        let predictor = self.predictor.as_mut().filter(|_| last.taken().is_some());
        let redirects =
            predictor.is_some_and(|predictor| !predictor.is_right(last, facts.class, pc));
        self.seen.mispredictions += u64::from(redirects && self.seen.instructions > self.warmup);
        let (end, ends_warmup) = (self.batch.slots.len(), self.seen.instructions == self.warmup);
        if redirects
            || ends_warmup
            || last.ends_run()
            || last.next_pc() != pc
            || end - self.start == self.width
        {
            self.batch.groups.push(DecodeGroup { places: self.start..end, redirects, ends_warmup });
            self.start = end;
            if end >= BATCH {
                self.hand_over(consume);
            }
        }
    }

    fn hand_over(&mut self, consume: &mut impl FnMut(&Batch)) {
        consume(&self.batch);
        self.batch.position += std::mem::take(&mut self.start) as u64;
        self.batch.slots.clear();
        self.batch.facts.clear();
        self.batch.groups.clear();
    }

    pub(super) fn finish(mut self, consume: &mut impl FnMut(&Batch)) -> Seen {
        let places = Some(self.start..self.batch.slots.len()).filter(|places| !places.is_empty());
        self.batch.groups.extend(places.map(|places| DecodeGroup {
            places,
            redirects: false,
            ends_warmup: false,
        }));
        self.hand_over(consume);
        self.seen
    }
}
