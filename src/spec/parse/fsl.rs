//! The later dialect of Olympia's fusion language, in which a `transform` is a whole fusion.
//!
//! Its statements are read into the same forms as ours. A transform that needs anything more is
//! left out, with a warning that names the construct, so that the others still run.

use hashbrown::HashMap;
use nom::Parser;
use nom::multi::many1;

use super::{line, statement};
use crate::source::lexical::{
    SyntaxError, is_word_byte, joined_word, number, skip_blanks, skip_space,
};
use crate::source::{Diagnostic, Diagnostics};
use crate::spec::ast::{
    Expression, ExpressionKind, Line, Property, Section, SectionKind, Statement, StatementKind,
};
use crate::spec::types::Type;

const MAX_DEPTH: usize = 8;

pub(in crate::spec) fn is_recognised(text: &str) -> bool {
    let starts_with = |line: &str, keyword: &str| {
        line.trim_start()
            .strip_prefix(keyword)
            .is_some_and(|rest| rest.starts_with([' ', '\t', '{']))
    };
    let has = |keyword: &str| {
        text.contains(keyword) && text.lines().any(|line| starts_with(line, keyword))
    };
    (has("prolog") || has("ioput") || has("conversion")) && !has("fusion_decl")
}

/// A statement's text, and its block if it has one.
struct Node<'a> {
    text: &'a str,
    children: Option<Vec<Node<'a>>>,
}

impl<'a> Node<'a> {
    /// The first word, and what follows it.
    fn split(&self) -> (&'a str, &'a str) {
        joined_word(b".")(self.text)
            .map_or(("", self.text), |(rest, first)| (first, skip_blanks(rest)))
    }

    fn name(&self) -> &'a str {
        joined_word(b".")(self.split().1).map_or(&self.text[..0], |(_, name)| name)
    }

    fn children(&self) -> &[Node<'a>] {
        self.children.as_deref().unwrap_or_default()
    }
}

/// Reads statements up to a `}` or the end. Braces within parentheses or after `=` are a list.
fn nodes<'a>(input: &mut &'a str, depth: usize) -> Result<Vec<Node<'a>>, Diagnostic> {
    let mut list = Vec::new();
    loop {
        *input = skip_space(input);
        match input.as_bytes().first() {
            None | Some(b'}') => return Ok(list),
            Some(b';') => *input = &input[1..],
            _ if input.starts_with("/*") => {
                return Err(Diagnostic::error("this comment is never closed").at(&input[..2]));
            }
            _ => {
                let (text, rest) = input.split_at(statement_length(input));
                *input = rest;
                let children = match skip_space(rest).strip_prefix('{') {
                    Some(_) if depth == MAX_DEPTH => {
                        return Err(
                            Diagnostic::error("blocks are nested more than 8 deep").at(text)
                        );
                    }
                    Some(inside) => {
                        *input = inside;
                        let children = nodes(input, depth + 1)?;
                        *input = input.strip_prefix('}').ok_or_else(|| {
                            Diagnostic::error("this block is never closed").at(text)
                        })?;
                        Some(children)
                    }
                    None => None,
                };
                list.push(Node { text: text.trim_end(), children });
            }
        }
    }
}

fn statement_length(input: &str) -> usize {
    let (mut open, mut previous) = (0usize, b' ');
    for (at, &byte) in input.as_bytes().iter().enumerate() {
        match byte {
            b'(' => open += 1,
            b'{' if open > 0 || previous == b'=' => open += 1,
            b')' | b'}' if open > 0 => open -= 1,
            b'\n' | b';' | b'{' | b'}' if open == 0 => return at,
            b'/' if open == 0
                && (input[at..].starts_with("//") || input[at..].starts_with("/*")) =>
            {
                return at;
            }
            _ => {}
        }
        previous = if byte == b' ' { previous } else { byte };
    }
    input.len()
}

pub(in crate::spec) fn file<'a>(
    text: &'a str,
    diagnostics: &mut Diagnostics,
) -> Vec<Statement<'a>> {
    let mut rest = text;
    let top = diagnostics.keep(nodes(&mut rest, 0)).unwrap_or_default();
    if rest.starts_with('}') {
        diagnostics.push(Diagnostic::error("this `}` closes nothing").at(&rest[..1]));
    }
    let prologs: HashMap<&str, &Node<'a>> = top
        .iter()
        .filter(|node| node.split().0 == "prolog")
        .map(|node| (node.name(), node))
        .collect();
    let mut fusions = Vec::new();
    for node in top.iter().filter(|node| node.split().0 != "prolog") {
        let (name, mut fusion) = (node.name(), Fusion::default());
        if node.split().0 != "transform" || node.children.is_none() || name.is_empty() {
            diagnostics
                .push(Diagnostic::error("expected a `prolog` or a `transform`").at(node.text));
            continue;
        }
        // Constants may come after the conversion that uses them.
        let (conversions, others): (Vec<_>, Vec<_>) =
            node.children().iter().partition(|child| child.split().0 == "conversion");
        match others
            .into_iter()
            .chain(conversions)
            .try_for_each(|child| fusion.add(child, &prologs))
        {
            Ok(()) => fusions.push(Statement {
                text: node.text,
                kind: StatementKind::Fusion { name, body: fusion.into_body(node.text) },
            }),
            Err(Refusal { construct, place }) => diagnostics.push(
                Diagnostic::warning(format!("`{name}` is refused and left out: {construct}"))
                    .at(place),
            ),
        }
    }
    fusions
}

struct Refusal<'a> {
    construct: String,
    place: &'a str,
}

fn unsupported<'a, T>(construct: &str, place: &'a str) -> Result<T, Refusal<'a>> {
    Err(Refusal { construct: format!("{construct} is not supported"), place })
}

#[derive(Default)]
struct Fusion<'a> {
    sequence: Vec<Statement<'a>>,
    constraints: Vec<Statement<'a>>,
    properties: Vec<Statement<'a>>,
    /// By name: the statement, the type and the value of `u10 _opc(0x234)`.
    constants: HashMap<&'a str, (&'a str, &'a str, u64)>,
}

/// One statement in our own syntax.
fn ours(text: &str) -> Result<Statement<'_>, Refusal<'_>> {
    match statement(text, super::MAX_BLOCK_DEPTH, &mut Diagnostics::default()) {
        Ok((_, statement)) => Ok(statement),
        Err(error) => Err(Refusal {
            construct: SyntaxError::of(error, text).diagnostic().message().to_owned(),
            place: text,
        }),
    }
}

/// The words and numbers in the parentheses of a call.
fn arguments(text: &str) -> impl Iterator<Item = &str> {
    let inside = text.split_once('(').map_or("", |(_, inside)| inside);
    inside
        .split(|character: char| {
            !character.is_ascii() || !(is_word_byte(character as u8) || character == '.')
        })
        .filter(|word| !word.is_empty())
}

impl<'a> Fusion<'a> {
    fn add(
        &mut self,
        node: &Node<'a>,
        prologs: &HashMap<&str, &Node<'a>>,
    ) -> Result<(), Refusal<'a>> {
        match (node.split(), &node.children) {
            (("prolog", _), None) => {
                let prolog = prologs.get(node.name()).ok_or_else(|| Refusal {
                    construct: "there is no such `prolog`".into(),
                    place: node.text,
                })?;
                prolog.children().iter().try_for_each(|child| self.add(child, &HashMap::new()))
            }
            (("isa", isa), None) => {
                let guard = [("rv32", "xlen == 32"), ("rv64", "xlen == 64")]
                    .into_iter()
                    .find(|(width, _)| isa.starts_with(width));
                self.constraints.push(ours(guard.map_or_else(
                    || unsupported("this `isa`", node.text),
                    |(_, guard)| Ok(guard),
                )?)?);
                Ok(())
            }
            // These only name the simulator's objects. Asking those for anything is refused.
            (("uarch" | "ioput", _), None) => Ok(()),
            (("sequence", _), Some(children)) if self.sequence.is_empty() => {
                children.iter().try_for_each(|child| self.add_instructions(child))
            }
            (("constraints", _), Some(children)) => {
                children.iter().try_for_each(|child| self.add_constraint(child))
            }
            (("conversion", _), Some(children)) => {
                children.iter().try_for_each(|child| self.add_conversion(child))
            }
            ((first, _), Some(_)) => unsupported(&format!("this `{first}` block"), node.text),
            _ => self.add_constraint(node),
        }
    }

    fn add_instructions(&mut self, node: &Node<'a>) -> Result<(), Refusal<'a>> {
        // Bare UIDs may share a line.
        match many1(line::atom).parse(node.text) {
            Ok(("", atoms)) if atoms.iter().all(|atom| atom.number().is_some()) => {
                self.sequence.extend(atoms.into_iter().map(|atom| Statement {
                    text: atom.text,
                    kind: StatementKind::Line(Line::bare(atom)),
                }));
            }
            _ if node.children.is_some() => {
                return unsupported("a block within a sequence", node.text);
            }
            _ => self.sequence.push(ours(node.text)?),
        }
        Ok(())
    }

    fn add_constraint(&mut self, node: &Node<'a>) -> Result<(), Refusal<'a>> {
        let (first, _) = node.split();
        let is_foreign_call = |word: &&str| {
            word.contains('.')
                && *word != "fsl.requiredBits"
                && node.text.contains(&format!("{word}("))
        };
        if node.children.is_some() {
            return unsupported(&format!("this `{first}` block"), node.text);
        } else if let Some(call) = node
            .text
            .split(|c: char| !c.is_ascii_alphanumeric() && !matches!(c, '.' | '_'))
            .rfind(is_foreign_call)
        {
            return unsupported(&format!("`{call}()`, which only the simulator can answer,"), call);
        } else if Type::integer(first).is_some()
            && let Some(Ok(("", value))) = arguments(node.text).next().map(number)
        {
            self.constants.insert(node.name(), (node.text, first, value));
        } else if node.text != "_pass_" {
            self.constraints.push(ours(if node.text == "_fail_" { "0 == 1" } else { node.text })?);
        }
        Ok(())
    }

    fn add_conversion(&mut self, node: &Node<'a>) -> Result<(), Refusal<'a>> {
        let (first, rest) = node.split();
        let argument = arguments(node.text).next();
        let property = match (first, first.rsplit_once('.').map(|(_, method)| method), argument) {
            _ if node.children.is_some() => {
                return unsupported(&format!("this `{first}` block"), node.text);
            }
            // Morphing takes the operands from the sequence, as every fused operation here does.
            ("encoding", _, None) | (_, Some("morph" | "replace"), _) => return Ok(()),
            ("instr", _, None | Some("morph")) => Property::Mnemonic(node.name()),
            (_, Some("mnemonic"), Some(mnemonic)) => Property::Mnemonic(mnemonic),
            (_, Some("opc"), Some(name)) if let Some(&constant) = self.constants.get(name) => {
                return Ok(_ = self.constants.insert("opc", constant));
            }
            (_, Some("encode_order"), _) => Property::Encoding {
                width: None,
                items: arguments(node.text).map(|name| self.encoded(name)).collect(),
            },
            (_, Some(method), _) => {
                return unsupported(&format!("`.{method}` with these arguments"), node.text);
            }
            _ => {
                return unsupported(
                    &format!(
                        "`{}` in a conversion",
                        argument.filter(|_| rest.contains('(')).unwrap_or(first)
                    ),
                    node.text,
                );
            }
        };
        let same_kind = |earlier: &Statement<'a>| matches!(&earlier.kind, StatementKind::Property(other) if std::mem::discriminant(other) == std::mem::discriminant(&property));
        self.properties.retain(|earlier| !same_kind(earlier));
        self.properties
            .push(Statement { text: node.text, kind: StatementKind::Property(property) });
        Ok(())
    }

    fn encoded(&self, name: &'a str) -> Expression<'a> {
        let Some(&(text, of_type, value)) = self.constants.get(name) else {
            return Expression { text: name, height: 0, kind: ExpressionKind::Name };
        };
        Expression {
            text,
            height: 1,
            kind: ExpressionKind::Call(
                of_type,
                vec![Expression { text, height: 0, kind: ExpressionKind::Number(value) }],
            ),
        }
    }

    fn into_body(self, text: &'a str) -> Vec<Statement<'a>> {
        let transform = Section {
            kind: SectionKind::Transform,
            chain: Vec::new(),
            body: Some(self.properties),
        };
        self.sequence
            .into_iter()
            .chain(self.constraints)
            .chain([Statement { text, kind: StatementKind::Section(transform) }])
            .collect()
    }
}
