//! Text to analyses.

use indexmap::IndexMap;
use nom::bytes::complete::take_till;
use nom::character::complete::char;
use nom::sequence::delimited;

use super::analysis::{Analysis, Body, Clause, Comprehension, Expr, Function, Kind, Meet, Sorts};
use super::pattern::Pattern;
use crate::ir::{Direction, lookup};
use crate::source::cursor::{Cursor, Result, Syntax, plain_word_length};
use crate::source::lexical::expect;
use crate::source::{Diagnostic, Diagnostics, Span, closest};

static SYNTAX: Syntax = Syntax {
    line_comment: "//",
    block_comments: &[("/*", "*/", false)],
    word_length: plain_word_length,
};

const MAX_LOCALS: usize = 1024;

#[rustfmt::skip]
const CONSTANTS: [(&str, Function); 9] = [
    ("allExpr", Function::All(Sorts::EXPRESSION)), ("allVar", Function::All(Sorts::VARIABLE)),
    ("allStmt", Function::All(Sorts::STATEMENT)), ("allBlock", Function::All(Sorts::BLOCK)),
    ("stmt", Function::Statement), ("block", Function::Block), ("Set.empty", Function::Empty),
    ("true", Function::Truth(true)), ("false", Function::Truth(false)),
];

#[rustfmt::skip]
const FUNCTIONS: [(&str, Function); 16] = [
    ("readers", Function::Readers), ("writers", Function::Writers),
    ("opds", Function::Operands), ("uses", Function::Uses), ("defs", Function::Defines),
    ("changes", Function::Changes), ("exprs", Function::Computes), ("Set.union", Function::Union),
    ("Set.intersection", Function::Intersection), ("Set.difference", Function::Difference),
    ("Set.insert", Function::Insert), ("Set.remove", Function::Remove), ("Set.singleton", Function::Singleton),
    ("Set.isEmpty", Function::IsEmpty), ("Set.member", Function::Member), ("Set.subset", Function::Subset),
];

pub(super) fn analyses(text: &str, diagnostics: &mut Diagnostics) -> Result<Vec<Analysis>> {
    let cursor = &mut Cursor::new(text, &SYNTAX);
    let mut analyses: IndexMap<&str, (Analysis, Vec<&str>)> = IndexMap::new();
    let mut reader = Reader { scope: Vec::new(), locals: 0, diagnostics };
    while !cursor.is_done() {
        let (name, part) = (
            cursor.name("the name of an analysis")?,
            cursor.expect(".").and_then(|()| cursor.name("`t`"))?,
        );
        let (analysis, given) = analyses.entry(name).or_insert_with(|| {
            let (direction, meet, name) = (Direction::Forward, Meet::Intersection, name.to_owned());
            (
                Analysis {
                    name,
                    direction,
                    meet,
                    boundary: None,
                    initial: None,
                    clauses: Vec::new(),
                    sorts: Sorts::default(),
                },
                Vec::new(),
            )
        });
        if let Some(first) = given.iter().find(|&&other| other == part) {
            return Err(Diagnostic::error(format!("`{name}.{part}` is given twice"))
                .at(part)
                .label(*first, "first here"));
        }
        given.push(part);
        reader.part(cursor, part, analysis)?;
    }
    let whole = |(name, (analysis, given)): (&str, (Analysis, Vec<&str>))| {
        let missing =
            || Diagnostic::error(format!("`{name}` has no transfer function `{name}.t`")).at(name);
        given.contains(&"t").then_some(analysis).ok_or_else(missing)
    };
    analyses.into_iter().map(whole).collect()
}

struct Reader<'d> {
    /// The names that can be used, with their locals. Later ones hide earlier ones.
    scope: Vec<(String, usize)>,
    locals: usize,
    diagnostics: &'d mut Diagnostics,
}

fn call(place: &str, function: Function, arguments: impl Into<Vec<Expr>>) -> Expr {
    Expr { place: Span::from(place), kind: Kind::Call(function, arguments.into()) }
}

impl Reader<'_> {
    fn part(&mut self, cursor: &mut Cursor<'_>, part: &str, analysis: &mut Analysis) -> Result<()> {
        const SETTINGS: [&str; 4] = ["direction", "meet", "boundary", "initial"];
        if part == "t" {
            cursor.expect("{")?;
            while !cursor.eat("}") {
                analysis.clauses.push(self.clause(cursor)?);
            }
            return Ok(());
        } else if !SETTINGS.contains(&part) {
            let error = Diagnostic::error(format!(
                "an analysis has `t`, `direction`, `meet`, `boundary` and `initial`, but no `{part}`"
            ));
            return Err(error.at(part).suggest(closest(part, SETTINGS)));
        }
        cursor.expect("=")?;
        match part {
            "direction" => {
                let direction = cursor
                    .choose(&[("forward", Direction::Forward), ("backward", Direction::Backward)]);
                analysis.direction =
                    direction.ok_or_else(|| cursor.expected("`forward` or `backward`"))?;
            }
            "meet" => {
                cursor.eat_phrase("Set .");
                let meet =
                    cursor.choose(&[("union", Meet::Union), ("intersection", Meet::Intersection)]);
                analysis.meet = meet.ok_or_else(|| cursor.expected("`union` or `intersection`"))?;
            }
            _ => {
                (self.scope, self.locals) = (Vec::new(), 1);
                let result = self.expression(cursor)?;
                let body = Some(Body { locals: self.locals, assignments: Vec::new(), result });
                *if part == "boundary" { &mut analysis.boundary } else { &mut analysis.initial } =
                    body;
            }
        }
        Ok(())
    }

    fn bind(&mut self, name: &str) -> Result<usize> {
        self.scope.push((name.to_owned(), self.locals));
        self.locals += 1;
        let too_many = || {
            Diagnostic::error(format!("a clause has more names than the limit of {MAX_LOCALS}"))
                .at(name)
        };
        (self.locals <= MAX_LOCALS).then_some(self.locals - 1).ok_or_else(too_many)
    }

    fn comma(&mut self, cursor: &mut Cursor<'_>) -> bool {
        let is_there = cursor.eat(",");
        while is_there && cursor.sees(",") {
            self.diagnostics.push(
                Diagnostic::warning("this comma is doubled, and is ignored").at(cursor.take(1)),
            );
        }
        is_there
    }

    fn list(&mut self, cursor: &mut Cursor<'_>, first: Expr, close: &str) -> Result<Vec<Expr>> {
        let mut items = vec![first];
        while self.comma(cursor) {
            items.push(self.expression(cursor)?);
        }
        cursor.expect(close).map(|()| items)
    }

    fn clause(&mut self, cursor: &mut Cursor<'_>) -> Result<Clause> {
        (self.scope, self.locals) = (Vec::new(), 0);
        self.bind(cursor.name("a name for the incoming set, or `}`")?)?;
        if !self.comma(cursor) {
            return Err(cursor.expected("`,`"));
        }
        let quote = cursor
            .rest()
            .chars()
            .next()
            .filter(|quote| "'\"".contains(*quote))
            .ok_or_else(|| cursor.expected("a pattern in quotes"))?;
        let text = cursor.parse(delimited(
            char(quote),
            take_till(|c| c == quote || c == '\n'),
            expect("a closing quote", char(quote)),
        ))?;
        let pattern = Pattern::read(text.unwrap_or_default())?;
        pattern.captures.iter().try_for_each(|(name, _)| self.bind(name).map(drop))?;
        cursor.expect("{")?;
        let mut assignments = Vec::new();
        loop {
            let mut ahead = *cursor;
            let Some(name) = ahead.word().filter(|_| !ahead.sees("==") && ahead.eat("=")) else {
                break;
            };
            *cursor = ahead;
            let value = self.expression(cursor)?;
            assignments.push((self.bind(name)?, value));
            cursor.eat(";");
        }
        let result = self.expression(cursor)?;
        cursor.expect("}")?;
        Ok(Clause {
            pattern,
            body: Body { locals: self.locals, assignments, result },
            is_bitwise: false,
        })
    }

    fn expression(&mut self, cursor: &mut Cursor<'_>) -> Result<Expr> {
        cursor.nested(|cursor| {
            let start = *cursor;
            if !cursor.eat("if") {
                return self.junction(cursor, "or", Function::Or);
            }
            let condition = self.expression(cursor)?;
            let then = cursor.expect("then").and_then(|()| self.expression(cursor))?;
            let otherwise = cursor.expect("else").and_then(|()| self.expression(cursor))?;
            Ok(call(cursor.since(start), Function::If, [condition, then, otherwise]))
        })
    }

    fn junction(
        &mut self,
        cursor: &mut Cursor<'_>,
        word: &str,
        function: Function,
    ) -> Result<Expr> {
        let start = *cursor;
        let mut parts = cursor.separated(word, |cursor| match function {
            Function::Or => self.junction(cursor, "and", Function::And),
            _ => self.relation(cursor),
        })?;
        Ok(if parts.len() == 1 {
            parts.remove(0)
        } else {
            call(cursor.since(start), function, parts)
        })
    }

    fn relation(&mut self, cursor: &mut Cursor<'_>) -> Result<Expr> {
        let start = *cursor;
        if cursor.eat("not") {
            let inner = cursor.nested(|cursor| self.relation(cursor))?;
            return Ok(call(cursor.since(start), Function::Not, [inner]));
        }
        let left = self.primary(cursor)?;
        let relations = [
            ("in", (Function::Member, true)),
            ("not in", (Function::Member, false)),
            ("==", (Function::Equal, true)),
            ("!=", (Function::Equal, false)),
        ];
        let Some((function, is_wanted)) = cursor.choose(&relations) else { return Ok(left) };
        let right = self.primary(cursor)?;
        let test = call(cursor.since(start), function, [left, right]);
        Ok(if is_wanted { test } else { call(cursor.since(start), Function::Not, [test]) })
    }

    fn primary(&mut self, cursor: &mut Cursor<'_>) -> Result<Expr> {
        let start = *cursor;
        if cursor.eat("(") {
            let inner = self.expression(cursor)?;
            return cursor.expect(")").map(|()| inner);
        } else if cursor.eat("{") {
            let kind = self.set(cursor)?;
            return Ok(Expr { place: cursor.since(start).into(), kind });
        }
        let mut name = cursor.name("an expression")?.to_owned();
        if name == "Set" && cursor.eat(".") {
            name = format!("Set.{}", cursor.name("the name of a function")?);
        }
        let text = cursor.since(start);
        if let Some(function) = lookup(&FUNCTIONS, &name).filter(|_| cursor.eat("(")) {
            let first = self.expression(cursor)?;
            let arguments = self.list(cursor, first, ")")?;
            Ok(call(cursor.since(start), function, arguments))
        } else if let Some(&(_, local)) = self.scope.iter().rev().find(|(own, _)| *own == name) {
            Ok(Expr { place: text.into(), kind: Kind::Local(local) })
        } else if let Some(function) = lookup(&CONSTANTS, &name) {
            cursor.eat_phrase("( )");
            Ok(call(text, function, []))
        } else if lookup(&FUNCTIONS, &name).is_some() {
            Err(cursor.expected("`(`"))
        } else {
            let known = self
                .scope
                .iter()
                .map(|(own, _)| own.as_str())
                .chain(CONSTANTS.iter().chain(&FUNCTIONS).map(|&(own, _)| own));
            Err(Diagnostic::error(format!("`{name}` is not defined"))
                .at(text)
                .suggest(closest(&name, known)))
        }
    }

    /// What follows `{`. The head of a comprehension uses names that are bound after it, so it is read last.
    fn set(&mut self, cursor: &mut Cursor<'_>) -> Result<Kind> {
        if cursor.eat("}") {
            return Ok(Kind::Set(Vec::new()));
        }
        let Some(mut after_bar) = after_bar(*cursor) else {
            let first = self.expression(cursor)?;
            return self.list(cursor, first, "}").map(Kind::Set);
        };
        let (outer, mut qualifiers) = (self.scope.len(), Vec::new());
        while qualifiers.is_empty() || self.comma(&mut after_bar) {
            let mut ahead = after_bar;
            let name = ahead.word().filter(|_| ahead.eat("<-")).inspect(|_| after_bar = ahead);
            after_bar.deepen()?;
            let expr = self.expression(&mut after_bar)?;
            qualifiers.push((name.map(|name| self.bind(name)).transpose()?, expr));
        }
        after_bar.expect("}")?;
        let head = self.expression(cursor)?;
        cursor.expect("|")?;
        *cursor = after_bar;
        self.scope.truncate(outer);
        Ok(Kind::Comprehension(Box::new(Comprehension { head, qualifiers, key: None })))
    }
}

/// The place after the `|` of the set that is open, if it has one.
fn after_bar(mut cursor: Cursor<'_>) -> Option<Cursor<'_>> {
    let mut depth = 0usize;
    loop {
        let first = cursor.rest().chars().next()?;
        cursor.take(first.len_utf8());
        match first {
            '|' if depth == 0 => return Some(cursor),
            '{' => depth += 1,
            '}' => depth = depth.checked_sub(1)?,
            _ => {}
        }
    }
}
