//! The expressions of statements. Equal ones are one term.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::Procedure;
use crate::bits::Set;
use crate::index::index_type;
use crate::ir::{Binary, Predicate, Type};

index_type!(TermId);

impl TermId {
    pub(crate) fn number(self) -> u32 {
        self.index() as u32
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Term {
    Variable(u32),
    Integer(i64, Type),
    /// Any other constant.
    Literal(Box<str>, Type),
    Function(Box<str>),
    Operator(Operator),
    Node(Head, SmallVec<[TermId; 4]>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Head {
    /// Of an operator and one or two operands.
    Operation,
    Dereference,
    /// Of an array or a pointer, and an index.
    Index,
    AddressOf,
    /// Of the callee and the arguments.
    Call,
    /// Any other operation, by name.
    Apply(Cow<'static, str>),
}

/// The suffix tells apart what one symbol covers: `u` is unsigned, and `w` on 32 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Operator {
    pub(crate) symbol: &'static str,
    pub(crate) suffix: &'static str,
}

impl Operator {
    pub(super) fn plain(symbol: &'static str) -> Operator {
        Operator { symbol, suffix: "" }
    }

    pub(super) fn binary(binary: Binary, is_word: bool) -> Operator {
        let symbol = match binary {
            Binary::Add => "+",
            Binary::Sub => "-",
            Binary::Mul => "*",
            Binary::SignedDiv | Binary::UnsignedDiv => "/",
            Binary::SignedRem | Binary::UnsignedRem => "%",
            Binary::And => "&",
            Binary::Or => "|",
            Binary::Xor => "^",
            Binary::Shl => "<<",
            Binary::LogicalShr | Binary::ArithmeticShr => ">>",
        };
        let is_unsigned =
            matches!(binary, Binary::UnsignedDiv | Binary::UnsignedRem | Binary::LogicalShr);
        Operator {
            symbol,
            suffix: ["", "u", "w", "uw"][usize::from(is_unsigned) + 2 * usize::from(is_word)],
        }
    }

    pub(super) fn comparison(predicate: Predicate) -> Option<Operator> {
        let symbol = match [Predicate::LESS, Predicate::EQUAL, Predicate::GREATER]
            .map(|outcome| predicate.has(outcome))
        {
            [true, false, false] => "<",
            [true, true, false] => "<=",
            [false, true, false] => "==",
            [true, false, true] => "!=",
            [false, true, true] => ">=",
            [false, false, true] => ">",
            _ => return None,
        };
        Some(Operator { symbol, suffix: if predicate.has(Predicate::UNSIGNED) { "u" } else { "" } })
    }
}

impl Procedure {
    pub(crate) fn term(&self, id: TermId) -> &Term {
        &self.terms[id.index()]
    }

    pub(crate) fn term_count(&self) -> usize {
        self.terms.len()
    }

    pub(super) fn intern(&mut self, term: Term) -> TermId {
        TermId::new(self.terms.insert_full(term).0)
    }

    pub(super) fn node(&mut self, head: Head, parts: &[TermId]) -> TermId {
        self.intern(Term::Node(head, SmallVec::from_slice(parts)))
    }

    /// A node that is among the procedure's expressions.
    pub(super) fn expression(&mut self, head: Head, parts: &[TermId]) -> TermId {
        let id = self.node(head, parts);
        self.expressions.insert(id.number());
        id
    }

    pub(super) fn operation(&mut self, operator: Operator, operands: &[TermId]) -> TermId {
        let mut parts = SmallVec::<[TermId; 4]>::from_slice(operands);
        parts.insert(0, self.intern(Term::Operator(operator)));
        self.expression(Head::Operation, &parts)
    }

    /// The variables that a term's value depends on. An address does not depend on its variable.
    pub(crate) fn variables_in(&self, id: TermId) -> Set {
        let mut variables = Set::EMPTY;
        self.gather(id, &mut variables);
        variables
    }

    fn gather(&self, id: TermId, variables: &mut Set) {
        match self.term(id) {
            &Term::Variable(variable) => _ = variables.insert(variable),
            Term::Node(Head::AddressOf, parts)
                if matches!(self.term(parts[0]), Term::Variable(_)) => {}
            Term::Node(_, parts) => parts.iter().for_each(|&part| self.gather(part, variables)),
            _ => {}
        }
    }

    pub(crate) fn term_text(&self, id: TermId) -> String {
        let mut text = String::new();
        self.write_term(id, &mut text);
        text
    }

    pub(super) fn write_term(&self, id: TermId, text: &mut String) {
        let (head, parts) = match self.term(id) {
            &Term::Variable(variable) => {
                return text.push_str(&self.variables[variable as usize].name);
            }
            Term::Integer(integer, _) => return text.push_str(&integer.to_string()),
            Term::Literal(name, _) | Term::Function(name) => return text.push_str(name),
            Term::Operator(operator) => return text.extend([operator.symbol, operator.suffix]),
            Term::Node(head, parts) => (head, &parts[..]),
        };
        let mut write = |pieces: &[(&str, TermId)]| {
            for &(before, part) in pieces {
                text.push_str(before);
                self.write_term(part, text);
            }
        };
        let (before, arguments, close) = match (head, parts) {
            (Head::Operation, &[operator, left, right]) => {
                return write(&[("", left), (" ", operator), (" ", right)]);
            }
            (Head::Operation, _) => return write(&[("", parts[0]), ("", parts[1])]),
            (Head::Dereference, _) => return write(&[("*", parts[0])]),
            (Head::AddressOf, _) => return write(&[("&", parts[0])]),
            (Head::Index | Head::Call, _) => {
                write(&[("", parts[0])]);
                if *head == Head::Index {
                    (["", "["], &parts[1..], ']')
                } else {
                    (["", "("], &parts[1..], ')')
                }
            }
            (Head::Apply(name), _) => ([&**name, "("], parts, ')'),
        };
        text.extend(before);
        for (position, &argument) in arguments.iter().enumerate() {
            text.push_str(if position == 0 { "" } else { ", " });
            self.write_term(argument, text);
        }
        text.push(close);
    }
}
