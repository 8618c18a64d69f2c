//! Statement patterns: their syntax, and what they match.

use nom::Parser;
use nom::combinator::recognize;
use nom::number::complete::recognize_float;

use super::analysis::Sorts;
use crate::ir::view::{Class, Head, Kind, Procedure, Statement, Term, TermId};
use crate::source::Diagnostic;
use crate::source::cursor::{Cursor, Result, Syntax, plain_word_length};

static SYNTAX: Syntax =
    Syntax { line_comment: "//", block_comments: &[], word_length: plain_word_length };

/// Longer ones come first.
const BINARY: [&str; 16] =
    ["<<", ">>", "<=", ">=", "==", "!=", "<", ">", "+", "-", "*", "/", "%", "&", "|", "^"];
const CLASSES: [(&str, &[&str]); 3] = [
    ("a", &["+", "-", "*", "/", "%"]),
    ("r", &["<", "<=", "==", "!=", ">=", ">"]),
    ("b", &["&", "|", "^", "~"]),
];

/// A pattern for one three-address statement, such as `Num: v1 = v2 op.a l1`.
#[derive(Clone, Debug)]
pub struct Pattern {
    class: Option<Class>,
    form: Form,
    pub(super) captures: Vec<(String, Sorts)>,
}

#[derive(Clone, Debug)]
enum Form {
    Any,
    Assignment(Part, Part),
    /// With or without a result.
    Call(Part),
    Control(Kind, Option<Part>),
}

#[derive(Clone, Debug)]
enum Part {
    Any,
    Of(Sorts),
    Number(f64, Option<i128>),
    /// One of these symbols.
    Operator(Vec<&'static str>),
    Capture(usize, Box<Part>),
    /// With `true`, more parts may follow.
    Node(Head, Vec<Part>, bool),
}

struct Reader {
    captures: Vec<(String, Sorts)>,
}

impl Pattern {
    pub(super) fn read(text: &str) -> Result<Pattern> {
        let (cursor, mut reader) =
            (&mut Cursor::new(text, &SYNTAX), Reader { captures: Vec::new() });
        let class = cursor.choose(&[
            ("Num :", Class::Number),
            ("Ptr :", Class::Pointer),
            ("Record :", Class::Record),
        ]);
        let form = match cursor.choose(&[
            ("if", Kind::If),
            ("switch", Kind::Switch),
            ("goto", Kind::Jump),
            ("return", Kind::Return),
        ]) {
            Some(kind) => Form::Control(
                kind,
                (!cursor.is_done()).then(|| reader.expression(cursor)).transpose()?,
            ),
            None => match reader.unary(cursor)? {
                target if !cursor.sees("==") && cursor.eat("=") => {
                    Form::Assignment(target, reader.expression(cursor)?)
                }
                Part::Any => Form::Any,
                call @ Part::Node(Head::Call, ..) => Form::Call(call),
                _ => return Err(cursor.expected("`=`")),
            },
        };
        if !cursor.is_done() {
            return Err(cursor
                .expected("the end of the pattern")
                .help("a statement has at most one operator"));
        } else if class.is_some() && matches!(form, Form::Control(..)) {
            return Err(Diagnostic::error("only an assignment has a type").at(text));
        }
        Ok(Pattern { class, form, captures: reader.captures })
    }

    /// Fills `captured`, which has a place for each capture, if the statement matches.
    pub(super) fn matches(
        &self,
        procedure: &Procedure,
        statement: &Statement,
        captured: &mut [Option<TermId>],
    ) -> bool {
        captured.fill(None);
        let mut fits = |part: &Part, term: Option<TermId>| {
            term.is_some_and(|term| part.matches(procedure, term, captured))
        };
        self.class.is_none_or(|class| statement.target.is_some() && class == statement.class)
            && match &self.form {
                Form::Any => true,
                Form::Assignment(target, source) => {
                    fits(target, statement.target) && fits(source, statement.source)
                }
                Form::Call(call) => fits(call, statement.source),
                Form::Control(kind, part) => {
                    statement.kind == *kind
                        && part.as_ref().is_none_or(|part| fits(part, statement.source))
                }
            }
    }
}

impl Part {
    fn matches(&self, procedure: &Procedure, id: TermId, captured: &mut [Option<TermId>]) -> bool {
        match (self, procedure.term(id)) {
            (Part::Any | Part::Of(Sorts::EXPRESSION), _) => true,
            (Part::Of(sorts), term) => *sorts == sort_of(term),
            (Part::Number(_, integer), Term::Integer(own, _)) => *integer == Some((*own).into()),
            (Part::Number(real, integer), Term::Literal(text, _)) => {
                text.parse().map_or(text.parse() == Ok(*real), |own| *integer == Some(own))
            }
            (Part::Operator(symbols), Term::Operator(operator)) => {
                symbols.contains(&operator.symbol)
            }
            (Part::Capture(index, inner), _) => {
                *captured[*index].get_or_insert(id) == id && inner.matches(procedure, id, captured)
            }
            (Part::Node(head, parts, is_open), Term::Node(own, children)) => {
                let has_room = if *is_open {
                    parts.len() <= children.len()
                } else {
                    parts.len() == children.len()
                };
                head == own
                    && has_room
                    && parts
                        .iter()
                        .zip(children)
                        .all(|(part, &child)| part.matches(procedure, child, captured))
            }
            _ => false,
        }
    }
}

pub(super) fn sort_of(term: &Term) -> Sorts {
    match term {
        Term::Variable(_) => Sorts::VARIABLE,
        Term::Integer(..) | Term::Literal(..) => Sorts::LITERAL,
        Term::Function(_) => Sorts::FUNCTION,
        Term::Operator(_) => Sorts::OPERATOR,
        Term::Node(..) => Sorts::EXPRESSION,
    }
}

/// The letters of a name, and whether a number follows them.
fn stem(name: &str) -> (&str, bool) {
    let stem = name.trim_end_matches(|digit: char| digit.is_ascii_digit());
    (stem, stem != name)
}

impl Reader {
    fn capture(&mut self, name: &str, sorts: Sorts, part: Part) -> Part {
        let index = self.captures.iter().position(|(own, _)| own == name).unwrap_or_else(|| {
            self.captures.push((name.to_owned(), sorts));
            self.captures.len() - 1
        });
        Part::Capture(index, Box::new(part))
    }

    /// `op`, `op1`, `op.a`, `op1.a` or `op.a1`. The last two are captured as `op1`.
    fn named_operator(&mut self, cursor: &mut Cursor<'_>) -> Result<Option<Part>> {
        if stem(cursor.peek_word()).0 != "op" {
            return Ok(None);
        }
        let (mut name, mut part) = (cursor.name("`op`")?.to_owned(), Part::Of(Sorts::OPERATOR));
        if cursor.eat(".") {
            let word = cursor.peek_word();
            let symbols = crate::ir::lookup(&CLASSES, stem(word).0)
                .ok_or_else(|| cursor.expected("`a`, `r` or `b`"))?;
            (name, part) = (name + &cursor.take(word.len())[1..], Part::Operator(symbols.to_vec()));
        }
        Ok(Some(if stem(&name).1 { self.capture(&name, Sorts::OPERATOR, part) } else { part }))
    }

    fn expression(&mut self, cursor: &mut Cursor<'_>) -> Result<Part> {
        let left = self.unary(cursor)?;
        let literal = cursor
            .choose(&BINARY.map(|symbol| (symbol, symbol)))
            .map(|symbol| Part::Operator(vec![symbol]));
        Ok(
            match literal
                .map_or_else(|| self.named_operator(cursor), |literal| Ok(Some(literal)))?
            {
                Some(operator) => {
                    Part::Node(Head::Operation, vec![operator, left, self.unary(cursor)?], false)
                }
                None => left,
            },
        )
    }

    fn unary(&mut self, cursor: &mut Cursor<'_>) -> Result<Part> {
        cursor.nested(|cursor| {
            if let Some(text) = cursor.parse(recognize(recognize_float).map(|text: &str| text))? {
                return Ok(Part::Number(text.parse().unwrap_or(f64::NAN), text.parse().ok()));
            } else if let Some(head) =
                cursor.choose(&[("*", Head::Dereference), ("&", Head::AddressOf)])
            {
                return Ok(Part::Node(head, vec![self.unary(cursor)?], false));
            }
            let literal = cursor
                .choose(&["-", "~", "!"].map(|symbol| (symbol, symbol)))
                .map(|symbol| Part::Operator(vec![symbol]));
            match literal
                .map_or_else(|| self.named_operator(cursor), |literal| Ok(Some(literal)))?
            {
                Some(operator) => {
                    Ok(Part::Node(Head::Operation, vec![operator, self.unary(cursor)?], false))
                }
                None => self.postfix(cursor),
            }
        })
    }

    fn postfix(&mut self, cursor: &mut Cursor<'_>) -> Result<Part> {
        let mut part = self.primary(cursor)?;
        loop {
            part = if cursor.eat("[") {
                let index = self.expression(cursor)?;
                cursor.expect("]").map(|()| Part::Node(Head::Index, vec![part, index], false))?
            } else if cursor.eat("(") {
                let mut is_open = false;
                let arguments = cursor.list_until(")", |cursor| match is_open {
                    true => Err(cursor.expected("nothing after `...`")),
                    false if cursor.eat("...") => {
                        is_open = true;
                        Ok(None)
                    }
                    false => self.expression(cursor).map(Some),
                })?;
                Part::Node(
                    Head::Call,
                    [part].into_iter().chain(arguments.into_iter().flatten()).collect(),
                    is_open,
                )
            } else {
                return Ok(part);
            };
            cursor.deepen()?;
        }
    }

    fn primary(&mut self, cursor: &mut Cursor<'_>) -> Result<Part> {
        if cursor.eat("(") {
            let inner = self.expression(cursor)?;
            return cursor.expect(")").map(|()| inner);
        }
        let name = cursor.name("a pattern such as `v1`, `l1`, `e1` or `_`")?;
        let (letters, has_number) = stem(name);
        let sorts = match letters {
            "v" | "fp" => Some(Sorts::VARIABLE),
            "l" => Some(Sorts::LITERAL),
            "e" => Some(Sorts::EXPRESSION),
            "f" => Some(Sorts::FUNCTION),
            _ => None,
        };
        if cursor.eat("{") {
            let inner = self.expression(cursor)?;
            cursor.expect("}")?;
            if sorts.is_some_and(|sorts| sorts != Sorts::EXPRESSION) || name == "_" {
                return Err(Diagnostic::error(
                    "a part of a pattern is named as an expression is, such as `e1`",
                )
                .at(name));
            }
            return Ok(self.capture(name, Sorts::EXPRESSION, inner));
        }
        match sorts {
            Some(sorts) if has_number => Ok(self.capture(name, sorts, Part::Of(sorts))),
            Some(sorts) => Ok(Part::Of(sorts)),
            None if name == "_" => Ok(Part::Any),
            None => Err(Diagnostic::error(format!("`{name}` is no kind of capture"))
                .at(name)
                .help("they are `v`, `l`, `e`, `f`, `fp` and `op`, each with a number")),
        }
    }
}
