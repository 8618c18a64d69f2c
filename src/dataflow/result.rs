//! What an analysis or a pattern found.

use indexmap::IndexMap;
use serde::Serialize;

use super::evaluate::element_name;
use crate::bits::Set;
use crate::ir::Module;
use crate::ir::view::Procedure;

/// The facts at every statement of every function.
#[derive(Clone, Debug)]
pub struct Solution {
    pub(super) analysis: String,
    pub(super) functions: Vec<FunctionFacts>,
}

/// The facts of one function.
#[derive(Clone, Debug)]
pub struct FunctionFacts {
    name: String,
    /// By element. Those that are never a fact are empty.
    pub(crate) names: Vec<String>,
    rows: Vec<Row>,
    blocks: Vec<String>,
}

#[derive(Clone, Debug)]
struct Row {
    text: String,
    block: usize,
    address: Option<u64>,
    line: Option<u64>,
    facts: [Set; 2],
}

/// One statement and its facts.
#[derive(Clone, Copy, Debug)]
pub struct StatementFacts<'f> {
    function: &'f FunctionFacts,
    row: &'f Row,
}

impl Solution {
    /// The name of the analysis.
    pub fn analysis(&self) -> &str {
        &self.analysis
    }

    /// The functions, in the module's order.
    pub fn functions(&self) -> &[FunctionFacts] {
        &self.functions
    }
}

impl FunctionFacts {
    pub(super) fn new(
        module: &Module,
        procedure: &Procedure,
        facts: Vec<[Set; 2]>,
    ) -> FunctionFacts {
        let mut used = Set::EMPTY;
        facts.iter().flatten().for_each(|set| drop(used.absorb(set)));
        let mut names = Vec::new();
        for element in used.iter() {
            names.resize(element as usize, String::new());
            names.push(element_name(procedure, element));
        }
        let blocks = procedure
            .blocks
            .iter()
            .enumerate()
            .flat_map(|(index, block)| block.statements.clone().map(move |_| index));
        let rows = procedure.statements.iter().zip(blocks).zip(facts).map(
            |((statement, block), facts)| {
                let (address, line) =
                    (module.address(&statement.origin), module.line(&statement.origin));
                Row { text: procedure.statement_text(statement), block, address, line, facts }
            },
        );
        let blocks = procedure.blocks.iter().map(|block| block.name.clone()).collect();
        FunctionFacts { name: procedure.name.clone(), names, rows: rows.collect(), blocks }
    }

    /// The function's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its statements, in the order of the layout.
    pub fn statements(&self) -> impl ExactSizeIterator<Item = StatementFacts<'_>> {
        self.rows.iter().map(|row| StatementFacts { function: self, row })
    }
}

impl<'f> StatementFacts<'f> {
    /// The statement in three-address form.
    pub fn text(&self) -> &'f str {
        &self.row.text
    }

    /// The name of its block.
    pub fn block(&self) -> &'f str {
        &self.function.blocks[self.row.block]
    }

    /// In a binary, its address.
    pub fn address(&self) -> Option<u64> {
        self.row.address
    }

    /// In a text, its line.
    pub fn line(&self) -> Option<u64> {
        self.row.line
    }

    /// The facts just before it is executed, whichever way the analysis runs.
    pub fn before(&self) -> impl Iterator<Item = &'f str> + use<'f> {
        self.named(0)
    }

    /// The facts just after it.
    pub fn after(&self) -> impl Iterator<Item = &'f str> + use<'f> {
        self.named(1)
    }

    fn named(&self, side: usize) -> impl Iterator<Item = &'f str> + use<'f> {
        let names = &self.function.names;
        self.row.facts[side].iter().map(|element| names[element as usize].as_str())
    }

    /// Before and after, as indices into the function's names.
    pub(crate) fn elements(&self) -> &'f [Set; 2] {
        &self.row.facts
    }
}

/// The statements that a pattern matches.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Matched {
    /// In the module's order.
    pub matches: Vec<MatchedStatement>,
}

/// One statement that a pattern matches.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct MatchedStatement {
    /// The name of its function.
    pub function: String,
    /// In a binary, its address.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<u64>,
    /// In a text, its line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<u64>,
    /// The statement in three-address form.
    pub text: String,
    /// What each capture stands for.
    pub captures: IndexMap<String, String>,
}
