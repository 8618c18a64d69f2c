//! What the QEMU plugin writes. The plugin compiles this file too, so the two ends agree.
//!
//! After the magic and XLEN come messages of little-endian 64-bit words. The first word of each has
//! its kind in the low byte, and an argument above that.

pub(crate) const MAGIC: [u8; 8] = *b"\x89RVFQ\r\n1";
pub(crate) const MAX_HARTS: usize = 4096;

/// Defines the next block. The argument counts the words that follow: its PC, and its encodings.
pub(crate) const BLOCK: u8 = 1;
/// The argument counts blocks. There follow how often the run was executed, and those blocks.
pub(crate) const RUN: u8 = 2;
/// The executions that follow are those of the hart in the argument.
pub(crate) const HART: u8 = 3;
/// The block in the argument was executed.
pub(crate) const EXECUTED: u8 = 4;
/// That block's instruction with the argument's index accessed the address that follows.
pub(crate) const ACCESSED: u8 = 5;
/// The program ended. The argument has the notes below.
pub(crate) const EXITED: u8 = 6;
/// The same, by `execve`, unless `RESUMED` follows.
pub(crate) const REPLACED: u8 = 7;
pub(crate) const RESUMED: u8 = 8;

/// The program started another process.
pub(crate) const FORKED: u64 = 1;
/// Something could not be recorded.
pub(crate) const LOST: u64 = 2;
