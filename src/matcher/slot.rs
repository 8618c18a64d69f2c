//! An instruction in the matcher's window.

use crate::isa::{Instruction, Register, RegisterSet};
use crate::spec::expr::Term;

/// An instruction, and where it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot {
    pc: u64,
    instruction: Instruction,
    flags: u32,
    address: u64,
}

/// No match goes on past this instruction. An instruction has the same bit, which saves a shift.
const ENDS_RUN: u32 = 1 << 14;
/// The immediate awaits a relocation.
const UNRESOLVED: u32 = 2;
/// The instruction is a member of a selected group.
const CLAIMED: u32 = 4;
const HAS_ADDRESS: u32 = 8;
const HAS_OUTCOME: u32 = 16;
const TAKEN: u32 = 32;
const HAS_LIVENESS: u32 = 64;
/// From this bit up, whether each register that the instruction uses is dead after it.
const FIRST_DEAD: u32 = 16;

/// The registers that a slot has room to say anything about.
fn used(instruction: &Instruction) -> impl Iterator<Item = Register> {
    let (reads, writes) = instruction.register_use();
    (reads | writes).iter().take((u32::BITS - FIRST_DEAD) as usize)
}

impl Slot {
    /// `instruction` at the address `pc`.
    #[inline]
    pub fn new(pc: u64, instruction: Instruction) -> Slot {
        Slot {
            pc,
            instruction,
            address: 0,
            flags: u32::from(instruction.opcode().is_none()) * ENDS_RUN,
        }
    }

    /// An instruction of a binary, where a jump ends the run wherever it leads.
    #[inline]
    pub(crate) fn in_binary(pc: u64, instruction: Instruction) -> Slot {
        Slot { pc, instruction, address: 0, flags: u32::from(instruction.ends_run()) * ENDS_RUN }
    }

    /// The same, with the address of the memory that it accessed.
    #[must_use]
    pub fn with_address(self, address: u64) -> Slot {
        Slot { address, flags: self.flags | HAS_ADDRESS, ..self }
    }

    /// The same, with whether it went somewhere other than the next instruction.
    #[must_use]
    pub fn with_taken(self, is_taken: bool) -> Slot {
        Slot { flags: self.flags & !TAKEN | HAS_OUTCOME | if is_taken { TAKEN } else { 0 }, ..self }
    }

    /// The same, with the registers that are not read after it before they are written. That decides `dead`.
    #[must_use]
    pub fn with_dead(mut self, dead: RegisterSet) -> Slot {
        self.set_dead_marks(Slot::dead_marks(&self.instruction, dead));
        self
    }

    pub(crate) fn dead_marks(instruction: &Instruction, dead: RegisterSet) -> u32 {
        used(instruction).zip(FIRST_DEAD..).fold(HAS_LIVENESS, |marks, (register, bit)| {
            marks | u32::from(dead.contains(register)) << bit
        })
    }

    #[inline]
    pub(crate) fn set_dead_marks(&mut self, marks: u32) {
        self.flags = self.flags & !(u32::MAX << FIRST_DEAD) | marks;
    }

    /// Those of its own registers that are dead after it, if that is known.
    pub(crate) fn dead(&self) -> Option<RegisterSet> {
        let marked = || {
            used(&self.instruction).zip(FIRST_DEAD..).filter(|(_, bit)| self.flags >> bit & 1 != 0)
        };
        (self.flags & HAS_LIVENESS != 0).then(|| marked().map(|(register, _)| register).collect())
    }

    /// The address of the first memory access, if that is known.
    pub fn address(&self) -> Option<u64> {
        (self.flags & HAS_ADDRESS != 0).then_some(self.address)
    }

    /// Whether it went somewhere other than the next instruction, if that is known.
    pub fn taken(&self) -> Option<bool> {
        (self.flags & HAS_OUTCOME != 0).then_some(self.flags & TAKEN != 0)
    }

    /// The address of the instruction.
    pub fn pc(&self) -> u64 {
        self.pc
    }

    /// The instruction.
    pub fn instruction(&self) -> &Instruction {
        &self.instruction
    }

    /// The address after the instruction.
    pub(crate) fn next_pc(&self) -> u64 {
        self.pc.wrapping_add(self.instruction.length().into())
    }

    pub(crate) fn ends_run(&self) -> bool {
        self.flags & ENDS_RUN != 0
    }

    pub(crate) fn end_run(&mut self) {
        self.flags |= ENDS_RUN;
    }

    pub(crate) fn is_unresolved(&self) -> bool {
        self.flags & UNRESOLVED != 0
    }

    pub(crate) fn mark_unresolved(&mut self) {
        self.flags |= UNRESOLVED;
    }

    pub(super) fn is_claimed(&self) -> bool {
        self.flags & CLAIMED != 0
    }

    pub(super) fn claim(&mut self) {
        self.flags |= CLAIMED;
    }

    /// The value of `term` in this instruction, if it is known.
    pub(crate) fn read(&self, term: &Term) -> Option<i128> {
        let is_known = !(self.is_unresolved() && term.kind.is_relocatable());
        is_known.then(|| term.field.extract(self.instruction.word()).into())
    }
}
