//! Tells RV32 from RV64 by what a trace executes. The width of its PCs is no guide.

use super::Record;
use crate::isa::Xlen;

/// The width that the trace proves, if it does.
pub(super) fn proof(records: &[Record]) -> Option<Xlen> {
    let completed = || records.iter().filter(|record| !record.has_faulted());
    if completed().any(is_only_rv64) {
        return Some(Xlen::Rv64);
    }
    // The same bits are `c.jal` on the one and `c.addiw` on the other, which would not jump.
    let pairs = completed().zip(completed().skip(1));
    let mut calls = pairs.filter(|(one, next)| {
        one.hart == next.hart && one.length == 2 && one.encoding & 0xe003 == 0x2001
    });
    calls.next().map(|(call, next)| if call.next_pc() == next.pc { Xlen::Rv64 } else { Xlen::Rv32 })
}

/// As [`proof`], but also trusts `c.sdsp ra`, which RV32 would read as spilling the temporary `ft1`.
pub(super) fn evidence(records: &[Record]) -> Option<Xlen> {
    let saves_link = |record: &Record| record.length == 2 && record.encoding & 0xe07f == 0xe006;
    proof(records).or(records.iter().any(saves_link).then_some(Xlen::Rv64))
}

fn is_only_rv64(record: &Record) -> bool {
    let is_word_or_doubleword = match record.length {
        4 => {
            matches!(record.encoding & 0x7f, 0x1b | 0x3b)
                || matches!(record.encoding & 0x707f, 0x3003 | 0x6003 | 0x3023)
        }
        // `c.subw` and `c.addw`.
        2 => record.encoding & 0xfc43 == 0x9c01,
        _ => false,
    };
    is_word_or_doubleword || !matches!(record.pc >> 32, 0 | 0xffff_ffff)
}

/// Whether the two widths read this instruction differently.
pub(super) fn is_ambiguous(record: &Record) -> bool {
    record.length == 2
        && matches!(record.encoding & 0xe003, 0x2001 | 0x6000 | 0xe000 | 0x6002 | 0xe002)
}
