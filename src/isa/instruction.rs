//! A decoded instruction, and the registers that it uses.

use super::field::saved_register_count;
use super::operand::{Access, Kind, Operand, Role};
use super::{Definition, Opcode, Register, RegisterFile, RegisterSet};

/// A decoded instruction. It displays as `llvm-mc -M no-aliases` prints it.
// Packed, so that a window slot with two addresses still fits in 32 bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(C, packed(4))]
pub struct Instruction {
    /// The encoding. For a compressed instruction, its expansion, with its own bits above bit 31.
    pub(super) word: u64,
    pub(super) opcode: Opcode,
    pub(super) length: u8,
    pub(super) ends_run: bool,
}

impl Instruction {
    /// The table row, unless the encoding is undecodable.
    pub fn opcode(&self) -> Option<Opcode> {
        Some(self.opcode).filter(|&opcode| opcode != Opcode::UNKNOWN)
    }

    /// The mnemonic, or `<unknown>`.
    pub fn mnemonic(&self) -> &'static str {
        self.opcode.mnemonic()
    }

    /// The length in bytes.
    pub fn length(&self) -> u8 {
        self.length
    }

    /// The encoding, up to its first eight bytes.
    pub fn encoding(&self) -> u64 {
        if self.length == 2 { self.word >> 32 } else { self.word }
    }

    /// The 32-bit instruction that a compressed one stands for. Any other is returned as it is.
    pub fn expanded(&self) -> Instruction {
        match &self.definition().expansion {
            Some(expansion) => Instruction {
                word: self.word & 0xffff_ffff,
                opcode: expansion.opcode,
                length: 4,
                ends_run: self.ends_run,
            },
            None => *self,
        }
    }

    /// The registers that the instruction reads.
    ///
    /// A vector operand counts as the registers that its encoding names; LMUL is not known here.
    pub fn reads(&self) -> RegisterSet {
        self.registers(Access::reads) | self.definition().implicit_reads
    }

    /// The registers that the instruction writes.
    pub fn writes(&self) -> RegisterSet {
        self.registers(Access::writes) | self.definition().implicit_writes
    }

    /// The row, which is [`Opcode::UNKNOWN`] for an undecodable encoding.
    pub(crate) fn row(&self) -> Opcode {
        self.opcode
    }

    pub(crate) fn definition(&self) -> &'static Definition {
        self.opcode.definition()
    }

    /// The bits that the fields of the expanded instruction are read from.
    pub(crate) fn word(&self) -> u64 {
        self.word
    }

    /// Whether this is undecodable, or control never falls through it.
    pub(crate) fn ends_run(&self) -> bool {
        self.ends_run
    }

    /// The value of the expanded instruction's operand with this role.
    pub(crate) fn value(&self, role: Role) -> Option<i64> {
        let operand = self.opcode.expanded().definition().operand(role)?;
        Some(operand.field.extract(self.word))
    }

    fn registers(&self, wanted: fn(Access) -> bool) -> RegisterSet {
        let operands = &self.opcode.expanded().definition().operands;
        operands
            .iter()
            .filter(|operand| wanted(operand.access))
            .fold(RegisterSet::default(), |set, operand| set | self.named_by(operand))
    }

    fn named_by(&self, operand: &Operand) -> RegisterSet {
        let value = operand.field.extract(self.word);
        match (operand.kind, operand.kind.register_file()) {
            (Kind::VectorMask, _) if value == 0 => {
                [Register::new(RegisterFile::Vector, 0)].into_iter().collect()
            }
            (Kind::RegisterList, _) => {
                let saved = [1, 8, 9].into_iter().chain(18..28).map(Register::integer);
                saved.take(usize::from(saved_register_count(value))).collect()
            }
            // A pair that starts at x0 is zero in both halves.
            (_, Some(RegisterFile::Integer)) if value == 0 => RegisterSet::default(),
            (_, Some(file)) => {
                let first = value as u8;
                let end = (first + operand.registers).min(32);
                (first..end).map(|number| Register::new(file, number)).collect()
            }
            _ => RegisterSet::default(),
        }
    }
}
