//! One instruction of a trace, before it is decoded.

use crate::isa::encoded_length;

/// The most harts in one trace.
pub(crate) const MAX_HARTS: usize = 4096;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Record {
    pub(crate) pc: u64,
    pub(crate) encoding: u64,
    /// The first memory access, with [`Record::HAS_ADDRESS`]. In a record that faulted, the cause.
    pub(crate) address: u64,
    /// Counted from 0 in the order of appearance.
    pub(crate) hart: u16,
    /// In bytes. A format may state a length that the encoding does not have.
    pub(crate) length: u8,
    pub(crate) flags: u8,
}

impl Record {
    /// It faulted or was interrupted, and so did not complete.
    pub(crate) const FAULTED: u8 = 1;
    /// A trap or a change of thread came just before it.
    pub(crate) const STARTS_RUN: u8 = 2;
    /// It completed, and then trapped, as an environment call does.
    pub(crate) const TRAPS: u8 = 4;
    /// The format says that it went somewhere other than the next instruction.
    pub(crate) const TAKEN: u8 = 8;
    pub(crate) const HAS_ADDRESS: u8 = 16;
    /// The encoding is the expansion of the compressed instruction that really ran.
    pub(crate) const EXPANDED: u8 = 32;

    /// Takes the length from the low bits, and drops whatever lies beyond it.
    #[inline]
    pub(crate) fn new(hart: u16, pc: u64, encoding: u64) -> Record {
        let length = encoded_length(encoding as u16);
        Record {
            pc,
            encoding: encoding & u64::MAX >> (64 - 8 * length.min(8)),
            address: 0,
            hart,
            length,
            flags: 0,
        }
    }

    #[inline]
    pub(crate) fn has(&self, flags: u8) -> bool {
        self.flags & flags != 0
    }

    pub(crate) fn has_faulted(&self) -> bool {
        self.has(Record::FAULTED)
    }

    #[inline]
    pub(crate) fn next_pc(&self) -> u64 {
        self.pc.wrapping_add(self.length.into())
    }

    /// The address of the first memory access, if that is known.
    pub(crate) fn accessed(&self) -> Option<u64> {
        (self.has(Record::HAS_ADDRESS) && !self.has_faulted()).then_some(self.address)
    }

    pub(crate) fn set_address(&mut self, address: Option<u64>) {
        if let Some(address) = address {
            self.address = address;
            self.flags |= Record::HAS_ADDRESS;
        }
    }

    pub(crate) fn mark_expanded(&mut self) {
        if self.length == 4 {
            self.length = 2;
            self.flags |= Record::EXPANDED;
        }
    }
}
