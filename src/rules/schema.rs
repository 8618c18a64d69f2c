//! The types and relations that a graph has before any rule runs.

use indexmap::{IndexMap, IndexSet};

use crate::bits::Set;

/// The relation in which `MARK` puts a loop on a node.
pub(super) const DELETED: &str = "deleted";

#[derive(Clone, Default)]
pub(super) struct Schema {
    /// The types that nodes have. They go by their index here.
    pub(super) kinds: IndexSet<String>,
    /// Every type, with the kinds that it covers.
    pub(super) types: IndexMap<String, Set>,
    /// With the kinds on its two sides, where those are fixed.
    pub(super) relations: IndexMap<String, Option<[Set; 2]>>,
    /// Whether every node has exactly one kind. Facts need not say any.
    pub(super) is_typed: bool,
}

/// The kinds of nodes in a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[rustfmt::skip]
pub(super) enum NodeKind {
    Procedure, Block, Copy, Compute, Load, Phi, Store, Call, If, Switch, Jump, Return, Other, Operand,
    Local, Shared, Temporary, Register, Literal, Function, Expression, Access, Symbol,
}

const KINDS: &str = "Procedure Block Copy Compute Load Phi Store Call If Switch Jump Return Other Operand \
    Local Shared Temporary Register Literal Function Expression Access Symbol";

const DOMAINS: [(&str, &str); 13] = [
    ("Assign", "Copy Compute Load Phi"),
    ("Statement", "Assign Store Call If Switch Jump Return Other"),
    ("Variable", "Local Shared Temporary Register"),
    ("Term", "Variable Literal Function Expression Access"),
    ("mirProcGlobal", "Procedure"),
    ("mirProcBody", "Procedure"),
    ("mirBasicBlock", "Block"),
    ("mirSTMT", "Statement"),
    ("mirSimpleSTMT", "Statement"),
    ("mirAssign", "Assign"),
    ("mirIf", "If"),
    ("mirLocal", "Variable"),
    ("mirEXPR", "Term"),
];

/// What changing a relation of the schema does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Writing {
    /// It changes the code.
    Rewrites,
    /// It changes only the relation, which sums up the code as it was read.
    Annotates,
    /// A file that writes it has a relation of its own by that name.
    Hides,
    Refused,
}

#[rustfmt::skip]
pub(super) const CODE_RELATIONS: [(&str, &str, &str, Writing); 25] = {
    use Writing::*;
    [
        ("Body", "Procedure", "Procedure", Refused), ("LinearBlocks", "Procedure", "Block", Refused),
        ("Entry", "Procedure", "Block", Refused), ("Blocks", "Block", "Block", Refused),
        ("Stmts", "Block", "Statement", Rewrites), ("Next", "Statement", "Statement", Refused),
        ("Then", "If", "Statement", Refused), ("Else", "If", "Statement", Refused),
        ("Target", "Statement", "Term", Rewrites), ("Source", "Statement", "Term", Rewrites),
        ("Operands", "Statement", "Operand", Refused), ("Value", "Operand", "Term", Rewrites),
        ("Uses", "Statement", "Variable", Annotates), ("Defines", "Statement", "Variable", Annotates),
        ("Changes", "Statement", "Variable", Annotates), ("Computes", "Statement", "Expression", Annotates),
        ("Reads", "Term", "Variable", Annotates), ("Operator", "Expression", "Symbol", Refused),
        ("Left", "Expression", "Term", Refused), ("Right", "Expression", "Term", Refused),
        ("Variables", "Procedure", "Variable", Hides),
        ("USED", "Block", "Variable", Hides), ("DEFINED", "Block", "Variable", Hides),
        ("COMPOUT", "Block", "Expression", Hides), ("TRANSP", "Block", "Expression", Hides),
    ]
};

pub(super) fn writing(relation: &str) -> Option<Writing> {
    CODE_RELATIONS.iter().find(|(name, ..)| *name == relation).map(|&(.., writing)| writing)
}

impl Schema {
    pub(super) fn of_code() -> Schema {
        let mut schema = Schema { is_typed: true, ..Schema::default() };
        KINDS.split(' ').for_each(|kind| _ = schema.kind(kind));
        for (name, parts) in DOMAINS {
            let kinds = parts.split(' ').flat_map(|part| schema.types[part].iter()).collect();
            schema.types.insert(name.to_owned(), kinds);
        }
        for (name, source, target, _) in CODE_RELATIONS {
            schema
                .relations
                .insert(name.to_owned(), Some([source, target].map(|ty| schema.types[ty].clone())));
        }
        schema
    }

    /// The kind of this name, which is added if it is new.
    pub(super) fn kind(&mut self, name: &str) -> u32 {
        let kind = self.kinds.insert_full(name.to_owned()).0 as u32;
        self.types.entry(name.to_owned()).or_default().insert(kind);
        kind
    }
}
