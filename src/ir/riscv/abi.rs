//! The registers' parts in the standard calling convention.

use std::sync::LazyLock;

use crate::isa::{Register, RegisterFile, RegisterSet};

const fn float(number: u8) -> Register {
    Register::new(RegisterFile::Float, number)
}

pub(crate) const ZERO: Register = Register::integer(0);
pub(crate) const RETURN_ADDRESS: Register = Register::integer(1);
pub(crate) const STACK_POINTER: Register = Register::integer(2);
pub(crate) const GLOBAL_POINTER: Register = Register::integer(3);
pub(crate) const THREAD_POINTER: Register = Register::integer(4);

/// What a call passes, in the order of a lifted function's parameters.
pub(crate) const ARGUMENTS: [Register; 17] = {
    let mut registers = [STACK_POINTER; 17];
    let mut index = 0;
    while index < 8 {
        registers[index] = Register::integer(10 + index as u8);
        registers[8 + index] = float(10 + index as u8);
        index += 1;
    }
    registers
};

pub(crate) const RESULTS: [Register; 4] = [ARGUMENTS[0], ARGUMENTS[1], ARGUMENTS[8], ARGUMENTS[9]];

/// The number of a system call, and then its arguments.
pub(crate) fn system_call() -> impl Iterator<Item = Register> {
    [17, 10, 11, 12, 13, 14, 15].into_iter().map(Register::integer)
}

pub(crate) static ALL: LazyLock<RegisterSet> = LazyLock::new(|| {
    let files = [RegisterFile::Integer, RegisterFile::Float, RegisterFile::Vector];
    files
        .into_iter()
        .flat_map(|file| (0..32).map(move |number| Register::new(file, number)))
        .collect()
});

/// What a call leaves as it was.
pub(crate) static PRESERVED: LazyLock<RegisterSet> = LazyLock::new(|| {
    let saved = [8, 9]
        .into_iter()
        .chain(18..28)
        .flat_map(|number| [Register::integer(number), float(number)]);
    saved.chain([STACK_POINTER, GLOBAL_POINTER, THREAD_POINTER]).collect()
});

/// What a callee may read: its arguments, what it has to save, where to return, and the static chain.
pub(crate) static READ_BY_CALLEE: LazyLock<RegisterSet> = LazyLock::new(|| {
    *PRESERVED | ARGUMENTS.into_iter().chain([RETURN_ADDRESS, Register::integer(7)]).collect()
});
