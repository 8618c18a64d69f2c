//! What is left of a definition after expansion.

use indexmap::IndexSet;

use super::ast::Junction;
use super::atom::Atom;
use crate::index::index_type;
use crate::source::Span;

index_type!(Variable);

/// An empty `All` is true and an empty `Any` is false. Neither occurs within another formula,
/// except as what a collect finds nothing for.
pub(super) enum Formula {
    Atom(Atom),
    All(Vec<Formula>),
    Any(Vec<Formula>),
    Collect(Box<Collect>),
}

pub(super) struct Collect {
    pub(super) place: Span,
    pub(super) shared: Vec<Variable>,
    /// What the body is solved for.
    pub(super) own: Vec<Variable>,
    /// For each solution that there is room for, where each of `own` goes.
    pub(super) entries: Vec<Variable>,
    pub(super) body: Formula,
}

impl Formula {
    pub(super) fn join(junction: Junction, parts: Vec<Formula>) -> Formula {
        let mut flat = Vec::new();
        for part in parts {
            match (junction, part) {
                (Junction::All, Formula::All(inner)) | (Junction::Any, Formula::Any(inner)) => {
                    flat.extend(inner)
                }
                (_, decisive) if decisive.truth().is_some() => return decisive,
                (_, part) => flat.push(part),
            }
        }
        match junction {
            _ if flat.len() == 1 => flat.remove(0),
            Junction::All => Formula::All(flat),
            Junction::Any => Formula::Any(flat),
        }
    }

    pub(super) fn truth(&self) -> Option<bool> {
        match self {
            Formula::All(parts) | Formula::Any(parts) if parts.is_empty() => {
                Some(matches!(self, Formula::All(_)))
            }
            _ => None,
        }
    }

    /// The parts that all have to hold.
    pub(super) fn conjuncts(&self) -> &[Formula] {
        match self {
            Formula::All(parts) => parts,
            _ => std::slice::from_ref(self),
        }
    }

    /// In the order of their first appearance.
    pub(super) fn variables(&self) -> Vec<Variable> {
        let mut variables = IndexSet::default();
        self.gather(&mut variables);
        variables.into_iter().collect()
    }

    fn gather(&self, variables: &mut IndexSet<Variable, hashbrown::DefaultHashBuilder>) {
        match self {
            Formula::Atom(atom) => variables.extend(&atom.variables),
            Formula::All(parts) | Formula::Any(parts) => {
                parts.iter().for_each(|part| part.gather(variables))
            }
            Formula::Collect(collect) => {
                variables.extend(collect.shared.iter().chain(&collect.entries))
            }
        }
    }

    /// The body of a collect counts once.
    pub(super) fn atoms(&self) -> usize {
        match self {
            Formula::Atom(_) => 1,
            Formula::All(parts) | Formula::Any(parts) => parts.iter().map(Formula::atoms).sum(),
            Formula::Collect(collect) => collect.body.atoms(),
        }
    }
}
