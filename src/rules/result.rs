//! The relations that rules have written.

use std::sync::Arc;

use crate::bits::Set;
use crate::ir::Module;

/// What a run of graph rules gave.
#[derive(Clone, Debug, Default)]
pub struct Relations {
    pub(super) relations: Vec<Relation>,
    pub(super) rewritten: Option<Module>,
}

/// The edges of one relation.
#[derive(Clone, Debug)]
pub struct Relation {
    pub(super) name: String,
    /// For each function, or once for facts: the nodes' names and each one's targets.
    pub(crate) parts: Vec<(Arc<[String]>, Vec<Set>)>,
}

impl Relations {
    /// Those that were asked for or else written, in the order in which the rules first name them.
    pub fn relations(&self) -> &[Relation] {
        &self.relations
    }

    /// If the rules rewrite code, the module as they left it.
    pub fn rewritten(&self) -> Option<&Module> {
        self.rewritten.as_ref()
    }
}

impl Relation {
    /// Its name in the rules.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// How many edges it has.
    pub fn count(&self) -> u64 {
        self.parts.iter().flat_map(|(_, rows)| rows).map(|row| row.len() as u64).sum()
    }

    /// Each edge's source and target. The name of a function's node starts with the function's and `/`.
    pub fn edges(&self) -> impl Iterator<Item = (&str, &str)> {
        self.parts.iter().flat_map(|(names, rows)| {
            rows.iter().zip(&**names).flat_map(|(row, from)| {
                row.iter().map(|to| (from.as_str(), names[to as usize].as_str()))
            })
        })
    }
}
