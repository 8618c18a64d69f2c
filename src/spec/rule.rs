//! Typed rules: what the matcher and every other consumer sees of a rule file.

use std::sync::Arc;

use super::expr::{Expr, Term};
use crate::isa::OpcodeSet;
use crate::source::{Diagnostic, SourceFile, Span};

/// Rules in the order of their declaration, which is their priority among equals.
#[derive(Clone, Debug, Default)]
pub struct RuleSet {
    pub(super) rules: Vec<Rule>,
    pub(super) warnings: Vec<Diagnostic>,
    /// The texts that the rules' spans point into.
    pub(super) files: Vec<Arc<SourceFile>>,
}

impl RuleSet {
    /// The rules.
    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// The warnings found while loading.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }
}

/// One fusion.
#[derive(Clone, Debug)]
pub struct Rule {
    pub(super) name: String,
    pub(crate) span: Span,
    /// The rule matches where any of these does. All have the same number of steps.
    pub(crate) patterns: Vec<Pattern>,
    pub(super) transform: Option<Transform>,
    /// Whether the rule refuses hazardous matches.
    pub(crate) safe: bool,
}

impl Rule {
    /// The name. It is unique within its set.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// How many instructions the rule names, which leaves out those in its gaps.
    pub fn instruction_count(&self) -> usize {
        self.patterns[0].steps.len()
    }

    /// The transform that the rule refers to.
    pub fn transform(&self) -> Option<&Transform> {
        self.transform.as_ref()
    }
}

/// The operation that replaces a rule's instructions.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transform {
    pub(super) name: Option<String>,
    pub(super) external: bool,
}

impl Transform {
    /// The name, unless the section is anonymous.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Whether no loaded file defines it, so that only its name is known.
    pub fn is_external(&self) -> bool {
        self.external
    }
}

/// A sequence in which each operand has one place in the encoding, whichever opcode matched.
#[derive(Clone, Debug)]
pub(crate) struct Pattern {
    pub(crate) steps: Vec<Step>,
    /// All must hold. None is itself a conjunction.
    pub(crate) conditions: Vec<Condition>,
    pub(crate) bindings: Vec<Binding>,
}

impl Pattern {
    pub(crate) fn has_gaps(&self) -> bool {
        self.steps.iter().any(|step| step.gap.max != 0)
    }

    /// The most instructions that a match covers, gaps included.
    pub(crate) fn span(&self) -> usize {
        self.steps.iter().map(|step| usize::from(step.gap.max) + 1).sum()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Step {
    /// What lies between the previous step and this one.
    pub(crate) gap: Gap,
    pub(crate) opcodes: OpcodeSet,
    pub(crate) span: Span,
}

/// A range of instruction counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Gap {
    pub(crate) min: u8,
    pub(crate) max: u8,
}

#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub(crate) expr: Expr,
    pub(crate) span: Span,
}

/// A variable, and the first operand that has its value.
#[derive(Clone, Debug)]
pub(crate) struct Binding {
    pub(crate) name: Box<str>,
    pub(crate) term: Term,
}
