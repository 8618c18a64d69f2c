//! What a scan finds. These types are the JSON format: each field is a key.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The version of the JSON format. Keys may be added without changing it.
pub(crate) const SCHEMA: u32 = 1;

/// Fusion counts, in total over all inputs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Scan {
    /// The version of the format.
    pub schema: u32,
    /// Instructions, undecodable ones included.
    pub instructions: u64,
    /// Undecodable instructions.
    pub unknown: u64,
    /// Matches.
    pub groups: u64,
    /// A group of n instructions eliminates n - 1.
    pub eliminated: u64,
    /// Whether every match was counted, so that groups may overlap.
    #[serde(default)]
    pub all: bool,
    /// Every rule, in the order of declaration.
    pub fusions: Vec<FusionCount>,
    /// Every file that was read.
    #[serde(default)]
    pub inputs: Vec<InputCount>,
    /// The functions in which most instructions were eliminated.
    #[serde(default)]
    pub functions: Vec<FunctionCount>,
    /// Each match, if they were asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sites: Option<Vec<Site>>,
}

/// The matches of one rule.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FusionCount {
    /// The rule's name.
    pub name: String,
    /// Matches.
    pub count: u64,
    /// Instructions eliminated.
    pub eliminated: u64,
    /// Matches whose members cannot be moved together across their gaps.
    pub hazardous: u64,
    /// The name of the rule's transform.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub transform: Option<String>,
}

/// The totals of one file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct InputCount {
    /// The path.
    pub path: String,
    /// Instructions, undecodable ones included.
    pub instructions: u64,
    /// Undecodable instructions.
    pub unknown: u64,
    /// Matches.
    pub groups: u64,
    /// Instructions eliminated.
    pub eliminated: u64,
    /// Whether it holds unlinked code, whose counts the linker's relaxation may still change.
    pub provisional: bool,
}

/// The matches whose first member is in one function.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FunctionCount {
    /// The demangled name.
    pub name: String,
    /// The file, with the archive member in parentheses.
    pub input: String,
    /// Matches.
    pub groups: u64,
    /// Instructions eliminated.
    pub eliminated: u64,
}

/// One match.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Site {
    /// The rule's name.
    pub fusion: String,
    /// The file, with the archive member in parentheses.
    pub input: String,
    /// The address of the first member.
    pub address: u64,
    /// The demangled name of the function.
    pub symbol: Option<String>,
    /// The distance from the start of the function, in bytes.
    pub offset: Option<u64>,
    /// `file:line`, where there is DWARF.
    pub source: Option<String>,
    /// Whether the members cannot be moved together across the gaps.
    pub hazardous: bool,
    /// From the first member to the last.
    pub instructions: Vec<SiteInstruction>,
    /// The rule's variables, with their values as assembly spells them.
    pub bindings: BTreeMap<String, String>,
}

/// One instruction of a [`Site`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SiteInstruction {
    /// The address.
    pub address: u64,
    /// The disassembly.
    pub text: String,
    /// Whether the rule names it. The others lie in gaps.
    pub member: bool,
}
