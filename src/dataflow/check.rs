//! Checks the types of an analysis, and finds out what the solver can save itself.

use super::analysis::{Analysis, Body, Comprehension, Expr, Function, Kind, Sorts};
use crate::source::cursor::Result;
use crate::source::{Diagnostic, Span};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Type {
    Truth,
    Element(Sorts),
    Set(Sorts),
}

/// How a value depends on the incoming set.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Dependence {
    None,
    Bitwise,
    General,
}

#[derive(Clone, Copy)]
struct Typed(Type, Dependence);

struct Checker {
    locals: Vec<Typed>,
    /// The locals from 1 up to this are captures. Outside a clause it is `None`.
    captures: Option<usize>,
    /// The locals read so far, with 0 for anything else that differs between statements.
    read: Vec<usize>,
}

pub(super) fn check(analysis: &mut Analysis) -> Result<()> {
    for body in [&mut analysis.boundary, &mut analysis.initial].into_iter().flatten() {
        analysis.sorts = analysis.sorts.or(Checker::body(body, Sorts::default(), None)?.0);
    }
    // The incoming set holds whatever any clause gives, so this goes on until that is all known.
    loop {
        let known = analysis.sorts;
        for clause in &mut analysis.clauses {
            let captures: Vec<Sorts> =
                clause.pattern.captures.iter().map(|&(_, sorts)| sorts).collect();
            let (sorts, dependence) = Checker::body(&mut clause.body, known, Some(&captures))?;
            (analysis.sorts, clause.is_bitwise) =
                (analysis.sorts.or(sorts), dependence <= Dependence::Bitwise);
        }
        if analysis.sorts == known {
            return Ok(());
        }
    }
}

fn mismatch(place: Span, wanted: &str, found: Type) -> Diagnostic {
    let found = match found {
        Type::Truth => "a condition",
        Type::Element(_) => "a single element",
        Type::Set(_) => "a set",
    };
    Diagnostic::error(format!("expected {wanted}, found {found}")).at(place)
}

impl Checker {
    fn body(
        body: &mut Body,
        incoming: Sorts,
        captures: Option<&[Sorts]>,
    ) -> Result<(Sorts, Dependence)> {
        let mut locals = vec![Typed(Type::Set(incoming), Dependence::Bitwise)];
        locals.extend(
            captures
                .into_iter()
                .flatten()
                .map(|&sorts| Typed(Type::Element(sorts), Dependence::None)),
        );
        locals.resize(body.locals, locals[0]);
        let mut checker =
            Checker { locals, captures: captures.map(<[Sorts]>::len), read: Vec::new() };
        for (local, value) in &mut body.assignments {
            checker.locals[*local] = checker.expr(value)?;
        }
        checker.set(&mut body.result)
    }

    fn set(&mut self, expr: &mut Expr) -> Result<(Sorts, Dependence)> {
        match self.expr(expr)? {
            Typed(Type::Set(sorts), dependence) => Ok((sorts, dependence)),
            Typed(other, _) => Err(mismatch(expr.place, "a set", other)),
        }
    }

    /// A member of a set. One that may be any expression only counts if it is among `allExpr`.
    fn member(&mut self, expr: &mut Expr) -> Result<(Sorts, Dependence)> {
        let Typed(ty, dependence) = self.expr(expr)?;
        let Type::Element(sorts) = ty else {
            return Err(mismatch(expr.place, "a single element", ty));
        };
        if sorts == Sorts::EXPRESSION && !matches!(expr.kind, Kind::Call(Function::AsExpression, _))
        {
            let inner =
                Expr { place: expr.place, kind: std::mem::replace(&mut expr.kind, Kind::Local(0)) };
            expr.kind = Kind::Call(Function::AsExpression, vec![inner]);
        }
        Ok((sorts, dependence))
    }

    fn expr(&mut self, expr: &mut Expr) -> Result<Typed> {
        match &mut expr.kind {
            Kind::Local(local) => {
                self.read.push(*local);
                Ok(self.locals[*local])
            }
            Kind::Set(members) => {
                let members = members
                    .iter_mut()
                    .map(|member| self.member(member))
                    .collect::<Result<Vec<_>>>()?;
                let sorts =
                    members.iter().fold(Sorts::default(), |sorts, member| sorts.or(member.0));
                Ok(Typed(Type::Set(sorts), general(members.iter().map(|member| member.1))))
            }
            Kind::Comprehension(comprehension) => self.comprehension(comprehension),
            Kind::Call(function, arguments) => self.call(*function, arguments, expr.place),
        }
    }

    fn comprehension(&mut self, comprehension: &mut Comprehension) -> Result<Typed> {
        let (first_read, mut dependences) = (self.read.len(), Vec::new());
        for (local, expr) in &mut comprehension.qualifiers {
            let Typed(ty, dependence) = self.expr(expr)?;
            match (*local, ty) {
                (Some(local), Type::Set(sorts)) => {
                    self.locals[local] = Typed(Type::Element(sorts), general([dependence]))
                }
                (None, Type::Truth) => {}
                _ => {
                    return Err(mismatch(
                        expr.place,
                        if local.is_some() { "a set" } else { "a condition" },
                        ty,
                    ));
                }
            }
            dependences.push(dependence);
        }
        let (sorts, dependence) = self.member(&mut comprehension.head)?;
        let mut free = self.read.split_off(first_read);
        free.retain(|&local| comprehension.qualifiers.iter().all(|(own, _)| *own != Some(local)));
        free.sort_unstable();
        free.dedup();
        self.read.extend(&free);
        comprehension.key = free
            .iter()
            .all(|local| (1..=self.captures.unwrap_or(0)).contains(local))
            .then_some(free);
        Ok(Typed(Type::Set(sorts), general(dependences.into_iter().chain([dependence]))))
    }

    fn call(&mut self, function: Function, arguments: &mut [Expr], place: Span) -> Result<Typed> {
        use {Function::*, Type::*};
        match (function, &mut *arguments) {
            (Singleton, [member]) | (Insert, [_, member]) => drop(self.member(member)?),
            (Statement | Block, _) if self.captures.is_none() => {
                return Err(Diagnostic::error("there is no statement outside a clause").at(place));
            }
            (Statement | Block, _) => self.read.push(0),
            _ => {}
        }
        let typed = arguments
            .iter_mut()
            .map(|argument| self.expr(argument))
            .collect::<Result<Vec<Typed>>>()?;
        let types: Vec<Type> = typed.iter().map(|typed| typed.0).collect();
        let all_sets = types.iter().try_fold(Sorts::default(), |all, ty| {
            if let Set(sorts) = ty { Some(all.or(*sorts)) } else { None }
        });
        let is_statement =
            |sorts: Sorts| sorts == Sorts::default() || sorts.meets(Sorts::STATEMENT);
        let ty = match (function, &types[..]) {
            (All(sorts), _) => Set(sorts),
            (Empty, _) => Set(Sorts::default()),
            (Statement, _) => Element(Sorts::STATEMENT),
            (Block, _) => Element(Sorts::BLOCK),
            (Function::Truth(_), _)
            | (IsEmpty, [Set(_)])
            | (Member, [Element(_), Set(_)])
            | (Subset | Equal, [Set(_), Set(_)]) => Type::Truth,
            (Equal, [Element(_), Element(_)]) => Type::Truth,
            (Not | And | Or, _) if types.iter().all(|&ty| ty == Type::Truth) => Type::Truth,
            (Readers, [Set(_)]) => Set(Sorts::EXPRESSION),
            (Writers, [Set(_)]) => Set(Sorts::STATEMENT),
            (Operands, [Element(_)]) => Set(Sorts::VARIABLE),
            (Uses | Defines | Changes, &[Element(sorts)]) if is_statement(sorts) => {
                Set(Sorts::VARIABLE)
            }
            (Computes, &[Element(sorts)]) if is_statement(sorts) => Set(Sorts::EXPRESSION),
            (Union | Intersection, [_, _, ..]) if let Some(sorts) = all_sets => Set(sorts),
            (Difference, &[Set(sorts), Set(_)])
            | (Remove, &[Set(sorts), Element(_)])
            | (Singleton, &[Element(sorts)]) => Set(sorts),
            (Insert, &[Set(one), Element(other)]) | (If, &[Type::Truth, Set(one), Set(other)]) => {
                Set(one.or(other))
            }
            (If, &[Type::Truth, Element(one), Element(other)]) if one == other => Element(one),
            (If, [Type::Truth, Type::Truth, Type::Truth]) => Type::Truth,
            (AsExpression, &[ty]) => ty,
            _ => {
                return Err(Diagnostic::error(
                    "these operands have the wrong types, or there are too many or too few",
                )
                .at(place)
                .help(signature(function)));
            }
        };
        let dependences = typed.iter().map(|typed| typed.1);
        let is_bitwise =
            matches!(function, Union | Intersection | Difference | Insert | Remove | If);
        Ok(Typed(
            ty,
            if is_bitwise {
                dependences.max().unwrap_or(Dependence::None)
            } else {
                general(dependences)
            },
        ))
    }
}

/// Of a value that may mix up the facts that it depends on.
fn general(dependences: impl IntoIterator<Item = Dependence>) -> Dependence {
    if dependences.into_iter().all(|each| each == Dependence::None) {
        Dependence::None
    } else {
        Dependence::General
    }
}

fn signature(function: Function) -> &'static str {
    use Function::*;
    match function {
        Operands | Singleton => "this takes one element",
        Uses | Defines | Changes | Computes => "this takes a statement, such as `stmt`",
        Union | Intersection => "this takes two or more sets",
        Difference | Subset => "this takes two sets",
        Insert | Remove => "this takes a set and an element",
        IsEmpty | Readers | Writers => "this takes one set",
        Member => "this takes an element and a set",
        Equal => "this compares two elements or two sets",
        If => "this takes a condition and two values of one kind",
        _ => "this takes conditions",
    }
}
