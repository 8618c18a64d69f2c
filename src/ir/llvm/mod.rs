//! LLVM's textual IR, read tolerantly: attributes and metadata are passed over, and an unknown
//! instruction keeps its name and operands.

mod constant;
mod file;
mod instruction;
mod tokens;
mod types;

pub(super) use file::{is_recognised, parse};
