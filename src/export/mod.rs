//! Rules as tables and code for simulators, RTL and compilers.
//!
//! Every target but Olympia prints one lowered form, so that they cannot disagree about a condition.
//!
//! ```
//! use rvfuse::export::{ExportOptions, Target, export};
//! use rvfuse::spec::Loader;
//!
//! let header = export(&Loader::new().pack("xiangshan").load()?, Target::C, &ExportOptions::default())?;
//! assert!(header.text.contains("fusion_match") && header.warnings.is_empty());
//! # Ok::<(), rvfuse::Error>(())
//! ```

mod c;
mod decode;
mod infix;
mod json;
mod llvm;
mod logic;
mod lower;
mod olympia;
mod systemverilog;

use std::num::NonZeroU32;

use crate::isa::{Isa, UidTable};
use crate::source::{Diagnostic, Error};
use crate::spec::{Rule, RuleSet};

/// What to write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// Olympia's fusion groups.
    Olympia,
    /// A self-contained C header with a matcher.
    C,
    /// A combinational detector over a decode group.
    SystemVerilog,
    /// TableGen `Fusion` records.
    Llvm,
    /// A table of masks, matches and conditions.
    Json,
}

/// How to export.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ExportOptions {
    /// The target's ISA, which settles XLEN and the encodings that overlap. The default is RV64.
    pub isa: Isa,
    /// The numbering for Olympia. The default is `olympia-2026`.
    pub uids: Option<UidTable>,
    /// What the names in C, SystemVerilog and TableGen start with. The default is `fusion`.
    pub prefix: String,
    /// The default size of the detector's decode group. Without it, 4 or the longest rule.
    pub decode_width: Option<NonZeroU32>,
}

impl Default for ExportOptions {
    fn default() -> ExportOptions {
        ExportOptions {
            isa: Isa::RV64,
            uids: None,
            prefix: "fusion".to_owned(),
            decode_width: None,
        }
    }
}

/// An exported file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Export {
    /// Its contents.
    pub text: String,
    /// The names of the rules that it holds.
    pub rules: Vec<String>,
    /// Each rule that is left out or changed, with the reason.
    pub warnings: Vec<Diagnostic>,
}

/// Writes `rules` for `target`. It is an error if the target can express none of them.
pub fn export(rules: &RuleSet, target: Target, options: &ExportOptions) -> Result<Export, Error> {
    let prefix = &options.prefix;
    if !prefix.starts_with(|first: char| first.is_ascii_alphabetic())
        || identifier(prefix) != *prefix
    {
        let message = format!("the prefix {prefix:?} is not a name of letters, digits and `_`");
        return Err(Diagnostic::error(message).into());
    }
    let mut notes = Notes::default();
    let text = match target {
        Target::Olympia => olympia::write(rules, options, &mut notes)?,
        Target::C => c::write(rules, options, &mut notes),
        Target::SystemVerilog => systemverilog::write(rules, options, &mut notes),
        Target::Llvm => llvm::write(rules, options, &mut notes),
        Target::Json => json::write(rules, options, &mut notes),
    };
    let mut warnings: Vec<_> = notes.lines.into_iter().map(Diagnostic::warning).collect();
    if notes.kept.is_empty() {
        warnings.push(Diagnostic::error("the target can express none of the rules"));
        return Err(Error::new(warnings));
    }
    Ok(Export { text, rules: notes.kept, warnings })
}

/// What became of each rule.
#[derive(Default)]
struct Notes {
    kept: Vec<String>,
    lines: Vec<String>,
}

impl Notes {
    /// Gives what `rule` became, or records why it could not.
    fn outcome<T>(&mut self, rule: &Rule, result: Result<T, String>) -> Option<T> {
        match &result {
            Ok(_) => self.kept.push(rule.name().to_owned()),
            Err(reason) => self.change(rule, &format!("is left out: {reason}")),
        }
        result.ok()
    }

    fn change(&mut self, rule: &Rule, change: &str) {
        self.lines.push(format!("`{}` {change}", rule.name()));
    }

    /// The notes as `//` comments, for the head of a file.
    fn comments(&self) -> String {
        self.lines.iter().map(|line| format!("// {}.\n", comment(line))).collect()
    }
}

/// Text that can neither end a comment or a string nor join it to the next line.
fn comment(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || " _.,:;'`()<>=!&|+-%^~{}".contains(c);
    text.chars().map(|c| if is_plain(c) { c } else { '_' }).collect()
}

/// Text that can follow the prefix in a name.
fn identifier(text: &str) -> String {
    text.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect()
}

/// Gives out names that differ even when case is ignored.
#[derive(Default)]
struct Names(hashbrown::HashSet<String>);

impl Names {
    fn claim(&mut self, wanted: &str) -> String {
        let mut name = identifier(wanted).to_ascii_lowercase();
        for number in 2.. {
            if self.0.insert(name.clone()) {
                break;
            }
            name = format!("{}_{number}", identifier(wanted).to_ascii_lowercase());
        }
        name
    }
}

/// Replaces each `@KEY@` in `template`. What is put in is not searched again.
fn fill(template: &str, values: &[(&str, String)]) -> String {
    let value =
        |key| values.iter().find(|entry| entry.0 == key).map_or(key, |entry| entry.1.as_str());
    let parts = template.split('@').enumerate();
    parts.map(|(index, part)| if index % 2 == 1 { value(part) } else { part }).collect()
}
