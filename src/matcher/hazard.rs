//! Whether the members of a match can be moved past the instructions in its gaps.

use super::Slot;
use crate::isa::Class::{self, *};
use crate::isa::operand::{Access, Role};
use crate::isa::{Register, RegisterSet};

/// Whether the members, at `offsets` in `window`, can gather neither upwards nor downwards.
#[inline]
pub(crate) fn is_hazardous(window: &[Slot], offsets: &[u8]) -> bool {
    let has_gap = offsets.last().is_some_and(|&last| usize::from(last) >= offsets.len());
    has_gap && is_blocked_upwards(window, offsets) && is_blocked_downwards(window, offsets)
}

pub(super) fn is_blocked_upwards(window: &[Slot], offsets: &[u8]) -> bool {
    passings(offsets).any(|(gap, member)| member > gap && must_stay_in_order(&window[gap..=member]))
}

fn is_blocked_downwards(window: &[Slot], offsets: &[u8]) -> bool {
    passings(offsets).any(|(gap, member)| member < gap && must_stay_in_order(&window[member..=gap]))
}

/// Each place in a gap, with each member.
fn passings(offsets: &[u8]) -> impl Iterator<Item = (usize, usize)> {
    let gaps = offsets.windows(2).flat_map(|pair| pair[0] + 1..pair[1]);
    gaps.flat_map(|gap| offsets.iter().map(move |&member| (gap.into(), member.into())))
}

/// Whether the last of `slots` depends on the first, through registers, memory or control.
fn must_stay_in_order(slots: &[Slot]) -> bool {
    let (first, last) = (slots[0].instruction(), slots[slots.len() - 1].instruction());
    let (one, other) = (first.definition(), last.definition());
    if orders(one.class, other.class) || orders(other.class, one.class) {
        return true;
    }
    let overlap = |a: RegisterSet, b: RegisterSet| {
        !(a.with_vector_groups() & b.with_vector_groups()).is_empty()
    };
    let ((first_reads, first_writes), (last_reads, last_writes)) =
        (first.register_use(), last.register_use());
    if overlap(first_writes, last_reads | last_writes) || overlap(first_reads, last_writes) {
        return true;
    }
    let both_access = one.memory != Access::None && other.memory != Access::None;
    both_access && (one.memory.writes() || other.memory.writes()) && !are_disjoint(slots)
}

/// Whether every instruction of the class `barrier` keeps its place relative to any of `other`.
fn orders(barrier: Class, other: Class) -> bool {
    match barrier {
        Branch | Jump | System => true,
        // A CSR may hold a rounding mode, a flag, or an address space.
        Csr => !matches!(other, Alu | Multiply | Divide),
        Fence | Atomic => matches!(other, Load | Store | Atomic | Fence | VectorLoad | VectorStore),
        VectorConfig => matches!(other, VectorConfig | Vector | VectorLoad | VectorStore),
        _ => false,
    }
}

/// Whether the first and last of `slots` access different bytes off one unchanged base register.
fn are_disjoint(slots: &[Slot]) -> bool {
    let extent = |slot: &Slot| {
        let instruction = slot.instruction();
        let size = Some(instruction.definition().access_size)
            .filter(|&size| size != 0 && !slot.is_unresolved())?;
        let offset = instruction.value(Role::Imm)?;
        Some((instruction.value(Role::Rs1)?, offset..offset + i64::from(size)))
    };
    let Some((last, before)) = slots.split_last() else { return false };
    let (Some((base, one)), Some((other_base, other))) = (extent(&slots[0]), extent(last)) else {
        return false;
    };
    let changes_base =
        |slot: &Slot| slot.instruction().writes().contains(Register::integer(base as u8));
    base == other_base
        && (one.end <= other.start || other.end <= one.start)
        && !before.iter().any(changes_base)
}
