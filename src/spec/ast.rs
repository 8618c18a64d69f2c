//! A rule file as it was written. Every `&str` is a slice of the source, and so its own span.

use super::expr::{BinaryOperator, UnaryOperator};

#[derive(Debug)]
pub(super) struct Statement<'a> {
    /// The statement, or its header if it has a block.
    pub(super) text: &'a str,
    pub(super) kind: StatementKind<'a>,
}

#[derive(Debug)]
pub(super) enum StatementKind<'a> {
    Include(&'a str),
    Export(Vec<&'a str>),
    BaseType(TypeDefinition<'a>),
    AliasType(TypeDefinition<'a>),
    Fusion {
        name: &'a str,
        body: Vec<Statement<'a>>,
    },
    Section(Section<'a>),
    /// An instruction or a declaration; only the first word's meaning tells them apart.
    Line(Line<'a>),
    Gap {
        optional: bool,
        length: u64,
    },
    Condition(Expression<'a>),
    Safe,
    /// Text that did not parse, and has been reported.
    Invalid,
}

#[derive(Debug)]
pub(super) struct TypeDefinition<'a> {
    pub(super) name: &'a str,
    pub(super) members: Vec<Member<'a>>,
}

#[derive(Debug)]
pub(super) enum Member<'a> {
    /// `ra`, or `(s0|fp)`.
    Names(Vec<&'a str>),
    /// `t0..t2`.
    Range(&'a str, &'a str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SectionKind {
    Sequence,
    Constraints,
    Transform,
}

impl SectionKind {
    pub(super) fn keyword(self) -> &'static str {
        match self {
            SectionKind::Sequence => "sequence",
            SectionKind::Constraints => "constraints",
            SectionKind::Transform => "transform",
        }
    }
}

/// With a body this defines a section, named by the first of `chain`. Without, it refers to some.
#[derive(Debug)]
pub(super) struct Section<'a> {
    pub(super) kind: SectionKind,
    pub(super) chain: Vec<&'a str>,
    pub(super) body: Option<Vec<Statement<'a>>>,
}

#[derive(Debug)]
pub(super) struct Line<'a> {
    /// Alternative mnemonics and UIDs, or one type.
    pub(super) heads: Vec<Atom<'a>>,
    pub(super) operands: Vec<Operand<'a>>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Operand<'a> {
    Plain(Atom<'a>),
    Memory { offset: Option<Atom<'a>>, base: Atom<'a> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Atom<'a> {
    pub(super) text: &'a str,
    pub(super) kind: AtomKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum AtomKind {
    Word,
    Number { magnitude: u64, is_negative: bool },
    Wildcard,
}

impl Atom<'_> {
    pub(super) fn number(&self) -> Option<i128> {
        match self.kind {
            AtomKind::Number { magnitude, is_negative } => {
                Some(if is_negative { -i128::from(magnitude) } else { magnitude.into() })
            }
            _ => None,
        }
    }
}

#[derive(Debug)]
pub(super) struct Expression<'a> {
    pub(super) text: &'a str,
    pub(super) height: usize,
    pub(super) kind: ExpressionKind<'a>,
}

#[derive(Debug)]
pub(super) enum ExpressionKind<'a> {
    Number(u64),
    Name,
    Group(Box<Expression<'a>>),
    Unary(UnaryOperator, Box<Expression<'a>>),
    Binary(BinaryOperator, Box<[Expression<'a>; 2]>),
    /// One more operand than operators.
    Chain(Vec<Expression<'a>>, Vec<BinaryOperator>),
    All(Vec<Expression<'a>>),
    Any(Vec<Expression<'a>>),
    Slice {
        value: Box<Expression<'a>>,
        high: u64,
        low: u64,
    },
}
