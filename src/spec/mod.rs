//! The fusion language: text is parsed, its names are resolved, and it is lowered to typed rules.
//!
//! ```
//! use rvfuse::spec::Loader;
//!
//! let rules = Loader::new().text("load_imm", "lui rd, _; addi rd, rd, _; gpr rd").load()?;
//! assert_eq!(rules.rules()[0].name(), "load_imm");
//! # Ok::<(), rvfuse::Error>(())
//! ```

mod assemble;
mod ast;
mod embedded;
pub(crate) mod expr;
mod include;
pub(crate) mod limits;
mod lint;
mod loader;
mod lower;
mod parse;
mod rule;
mod scope;
mod types;

pub use loader::Loader;
pub(crate) use rule::{Binding, Condition, Gap, Pattern, Step};
pub use rule::{Rule, RuleSet, Transform};
