//! Definitions as they are written. Each `&str` is also its own place in the file.

use super::atom::Test;

pub(super) struct Definition<'a> {
    pub(super) name: &'a str,
    /// With `Export`, the variables to report. None listed means all.
    pub(super) export: Option<Vec<Slot<'a>>>,
    pub(super) is_normalised: bool,
    pub(super) body: Constraint<'a>,
}

pub(super) struct Constraint<'a> {
    pub(super) text: &'a str,
    pub(super) kind: Kind<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Junction {
    All,
    Any,
}

type Inner<'a> = Box<Constraint<'a>>;

pub(super) enum Kind<'a> {
    Atom(Test, Vec<Slot<'a>>),
    Join(Junction, Vec<Constraint<'a>>),
    /// With arguments, the definition sees no other parameters.
    Include(&'a str, Option<Vec<(&'a str, Calculation<'a>)>>),
    Repeat {
        junction: Junction,
        body: Inner<'a>,
        parameter: &'a str,
        from: Calculation<'a>,
        to: Calculation<'a>,
    },
    Bind {
        body: Inner<'a>,
        parameter: &'a str,
        value: Calculation<'a>,
        is_default: bool,
    },
    If {
        left: Calculation<'a>,
        right: Calculation<'a>,
        then: Inner<'a>,
        otherwise: Inner<'a>,
    },
    Collect {
        parameter: &'a str,
        capacity: u32,
        body: Inner<'a>,
    },
    /// Each pair has the outer name first.
    Rename {
        body: Inner<'a>,
        pairs: Vec<(Slot<'a>, Slot<'a>)>,
        base: Option<Slot<'a>>,
    },
}

/// A sum of terms, each with its sign.
pub(super) type Calculation<'a> = Vec<(i64, Term<'a>)>;

pub(super) enum Term<'a> {
    Number(i64),
    Parameter(&'a str),
}

/// A variable, or a list of them.
pub(super) struct Slot<'a> {
    pub(super) text: &'a str,
    /// If not empty, the steps apply to each of these.
    pub(super) tuple: Vec<Slot<'a>>,
    pub(super) steps: Vec<Step<'a>>,
}

pub(super) enum Step<'a> {
    Member(&'a str),
    Index(Calculation<'a>),
    Range(Calculation<'a>, Calculation<'a>),
}
