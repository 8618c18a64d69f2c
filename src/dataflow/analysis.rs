//! An analysis, with its names resolved.

use super::pattern::Pattern;
use crate::ir::Direction;
use crate::source::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Meet {
    Union,
    Intersection,
}

pub(super) struct Analysis {
    pub(super) name: String,
    pub(super) direction: Direction,
    pub(super) meet: Meet,
    pub(super) boundary: Option<Body>,
    pub(super) initial: Option<Body>,
    pub(super) clauses: Vec<Clause>,
    /// What its facts can be.
    pub(super) sorts: Sorts,
}

pub(super) struct Clause {
    pub(super) pattern: Pattern,
    pub(super) body: Body,
    /// Whether each fact of its result depends on that one fact of its input alone.
    pub(super) is_bitwise: bool,
}

/// Local 0 is the incoming set. The captures follow it.
pub(super) struct Body {
    pub(super) locals: usize,
    pub(super) assignments: Vec<(usize, Expr)>,
    pub(super) result: Expr,
}

pub(super) struct Expr {
    pub(super) place: Span,
    pub(super) kind: Kind,
}

pub(super) enum Kind {
    Local(usize),
    Call(Function, Vec<Expr>),
    Set(Vec<Expr>),
    Comprehension(Box<Comprehension>),
}

pub(super) struct Comprehension {
    pub(super) head: Expr,
    /// Each generator with its local, and each condition without.
    pub(super) qualifiers: Vec<(Option<usize>, Expr)>,
    /// If it depends on nothing but these captures, its value for them can be kept.
    pub(super) key: Option<Vec<usize>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Function {
    All(Sorts),
    Statement,
    Block,
    Truth(bool),
    Operands,
    Uses,
    Defines,
    Changes,
    Computes,
    Readers,
    Writers,
    Union,
    Intersection,
    Difference,
    Insert,
    Remove,
    Singleton,
    Empty,
    IsEmpty,
    Member,
    Subset,
    Equal,
    Not,
    And,
    Or,
    If,
    /// An `e` capture as a member of a set: itself if it is an expression, and otherwise nothing.
    AsExpression,
}

/// The kinds of thing that an element may be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Sorts(u8);

impl Sorts {
    pub(super) const VARIABLE: Sorts = Sorts(1);
    pub(super) const EXPRESSION: Sorts = Sorts(2);
    pub(super) const STATEMENT: Sorts = Sorts(4);
    pub(super) const BLOCK: Sorts = Sorts(8);
    pub(super) const LITERAL: Sorts = Sorts(16);
    pub(super) const FUNCTION: Sorts = Sorts(32);
    pub(super) const OPERATOR: Sorts = Sorts(64);

    pub(super) fn or(self, other: Sorts) -> Sorts {
        Sorts(self.0 | other.0)
    }

    pub(super) fn meets(self, other: Sorts) -> bool {
        self.0 & other.0 != 0
    }
}
