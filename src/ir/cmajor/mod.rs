//! Cmajor intermediate code: its reader, its typing rules and its printer.
//!
//! Code from LLVM or RISC-V, and normalised code, prints in a superset, which a `from` line
//! announces and the reader accepts too. Cmajor's typing rules do not apply to it.

mod body;
mod data;
mod file;
mod print;
mod tokens;
mod typing;

pub(super) use file::parse;
pub(super) use print::literal;
pub(super) use typing::check_types;
