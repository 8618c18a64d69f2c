//! What a program can ask of the outside: traps, and the functions that LLVM provides itself.

use std::io::{Read, Write};

use super::memory::{Fault, Memory};
use crate::ir::{Dialect, Type, arithmetic};

pub(super) struct Streams<'s> {
    pub(super) input: &'s mut dyn Read,
    pub(super) output: &'s mut dyn Write,
    pub(super) errors: &'s mut dyn Write,
}

pub(super) enum Reply {
    /// A result, and how many bytes were moved to get it.
    Value(u64, u64),
    Exit(u64),
}

/// Cmajor's numbers are those of both its systems, and RISC-V's are those of Linux.
pub(super) fn trap(
    dialect: Dialect,
    operands: &[u64],
    memory: &mut Memory,
    streams: &mut Streams<'_>,
) -> Result<Reply, Fault> {
    let (number, arguments) = match dialect {
        Dialect::Cmajor => (operands.get(1), operands.get(3..)),
        _ => (operands.first(), operands.get(1..)),
    };
    let is_cmajor = dialect == Dialect::Cmajor;
    let failed = |error: std::io::Error| format!("the trap failed: {error}");
    match (is_cmajor, number.copied().unwrap_or(0), arguments.unwrap_or_default()) {
        (true, 0, arguments) | (false, 93 | 94, arguments) => {
            Ok(Reply::Exit(arguments.first().copied().unwrap_or(0)))
        }
        (true, 8 | 25, &[descriptor, buffer, count, ..])
        | (false, 63, &[descriptor, buffer, count, ..]) => {
            let read = match (descriptor, count) {
                (0, 0) => 0,
                (0, _) => {
                    streams.input.read(memory.access(buffer, count, true)?).map_err(failed)? as u64
                }
                _ => return Ok(Reply::Value(u64::MAX, 0)),
            };
            Ok(Reply::Value(read, read))
        }
        (true, 9 | 26, &[descriptor, buffer, count, ..])
        | (false, 64, &[descriptor, buffer, count, ..]) => {
            let stream: &mut dyn Write = match descriptor {
                1 => streams.output,
                2 => streams.errors,
                _ => return Ok(Reply::Value(u64::MAX, 0)),
            };
            if count > 0 {
                stream.write_all(memory.access(buffer, count, false)?).map_err(failed)?;
            }
            Ok(Reply::Value(count, count))
        }
        (true, 8 | 9 | 25 | 26, _) => {
            Err("this trap needs a descriptor, a buffer and a count".into())
        }
        (_, number, _) => Err(format!("trap {number} is not one of exit, read and write")),
    }
}

pub(super) fn intrinsic(
    function: &str,
    ty: Type,
    arguments: &[u64],
    memory: &mut Memory,
) -> Result<Reply, Fault> {
    let missing = || format!("this calls `{function}`, which is not defined here");
    let name = arithmetic::intrinsic(function).ok_or_else(missing)?;
    let [a, b, c] = [0, 1, 2].map(|index| arguments.get(index).copied().unwrap_or(0));
    match name {
        _ if arithmetic::is_hint(name) => return Ok(Reply::Value(0, 0)),
        "memset" | "memcpy" | "memmove" if c == 0 => {}
        "memset" => memory.access(a, c, true)?.fill(b as u8),
        "memcpy" | "memmove" => {
            let bytes = memory.access(b, c, false)?.to_vec();
            memory.access(a, c, true)?.copy_from_slice(&bytes);
        }
        _ => {
            return arithmetic::named(name, ty, [a, b, c])
                .map(|bits| Reply::Value(bits, 0))
                .map_err(|_| missing());
        }
    }
    Ok(Reply::Value(0, c))
}
