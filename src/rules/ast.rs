//! Rule systems as they are written. Each `&str` is also its own place in the file.

#[derive(Default)]
pub(super) struct File<'a> {
    /// Each chain has its finest type first.
    pub(super) finer: Vec<Vec<&'a str>>,
    pub(super) systems: Vec<System<'a>>,
}

pub(super) struct System<'a> {
    pub(super) name: &'a str,
    /// Whether it is a `GRS`, which may delete and create.
    pub(super) rewrites: bool,
    pub(super) parameters: Vec<Declaration<'a>>,
    pub(super) strata: Vec<Stratum<'a>>,
}

pub(super) struct Stratum<'a> {
    pub(super) ranges: Vec<(&'a str, Range<'a>)>,
    pub(super) declarations: Vec<Declaration<'a>>,
    pub(super) rules: Vec<Rule<'a>>,
}

pub(super) enum Range<'a> {
    /// With `true`, its target side.
    Graph(&'a str, bool),
    /// The nodes that the caller gives, or else all of the type.
    Given(&'a str),
    /// One of those, with the relation that takes the results and their type.
    SingleSource(&'a str, &'a str, &'a str),
}

pub(super) type Declaration<'a> = (&'a str, Type<'a>);

/// A name, or a domain and an operator.
pub(super) type Type<'a> = Vec<&'a str>;

#[derive(Default)]
pub(super) struct Rule<'a> {
    pub(super) text: &'a str,
    pub(super) test: Vec<Atom<'a>>,
    pub(super) effects: Vec<Atom<'a>>,
    pub(super) deleted: Vec<&'a str>,
    pub(super) modes: Modes,
    pub(super) added: Vec<Declaration<'a>>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Modes {
    pub(super) mark: bool,
    pub(super) remove: bool,
    pub(super) delayed_remove: bool,
    pub(super) free: bool,
}

pub(super) struct Atom<'a> {
    pub(super) text: &'a str,
    pub(super) kind: Kind<'a>,
}

pub(super) enum Kind<'a> {
    Edge(Edge<'a>),
    ForAll(&'a str, Box<Atom<'a>>),
    Not(Box<Atom<'a>>),
    Call {
        name: &'a str,
        inputs: Vec<&'a str>,
        outputs: Vec<&'a str>,
    },
    /// With `false`, that it does not match.
    Match(&'a str, bool, Pattern<'a>),
    Compare(&'a str, Comparison, &'a str),
}

pub(super) struct Edge<'a> {
    pub(super) relation: &'a str,
    /// Of the node that the edge starts from.
    pub(super) qualifier: Type<'a>,
    pub(super) is_reversed: bool,
    pub(super) order: Option<Order>,
    pub(super) terms: Vec<Term<'a>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    First,
    Last,
    Next,
    Previous,
    Before,
    After,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

pub(super) enum Term<'a> {
    /// A variable or a type; only the schema can tell.
    Name(&'a str),
    Pattern(Pattern<'a>),
    Match(&'a str, bool, Pattern<'a>),
}

pub(super) struct Pattern<'a> {
    pub(super) ty: Type<'a>,
    pub(super) fields: Vec<(&'a str, Term<'a>)>,
}
