//! Text to definitions.

use super::ast::{Calculation, Constraint, Definition, Junction, Kind, Slot, Step, Term};
use super::atom::{OPCODES, Property, Test};
use crate::ir::{Direction, Edges, lookup};
use crate::source::cursor::{Cursor, Result, Syntax};
use crate::source::{Diagnostic, closest};

static SYNTAX: Syntax = Syntax { line_comment: "#", block_comments: &[], word_length };

/// Anything but blanks, digits and punctuation, and then digits.
fn word_length(text: &str) -> usize {
    let ends = |c: char| c.is_whitespace() || c.is_ascii_digit() || "(){}[]=.+-,#".contains(c);
    match text.find(ends).unwrap_or(text.len()) {
        0 => 0,
        letters => letters + text[letters..].bytes().take_while(u8::is_ascii_digit).count(),
    }
}

pub(super) fn definitions(text: &str) -> Result<Vec<Definition<'_>>> {
    let (cursor, mut definitions) = (&mut Cursor::new(text, &SYNTAX), Vec::new());
    while !cursor.is_done() {
        let export = match cursor.eat("Export") {
            true if cursor.eat("{") => Some(cursor.list_until("}", open_slot)?),
            is_exported => is_exported.then(Vec::new),
        };
        let is_normalised = cursor.eat("Normalised") || cursor.eat("Normalized");
        cursor.expect("Constraint")?;
        let (name, body) = (cursor.name("the constraint's name")?, constraint(cursor, false)?);
        cursor.expect("End")?;
        definitions.push(Definition { name, export, is_normalised, body });
    }
    Ok(definitions)
}

fn constraint<'a>(cursor: &mut Cursor<'a>, is_collected: bool) -> Result<Constraint<'a>> {
    cursor.nested(|cursor| {
        let start = *cursor;
        let (mut body, mut is_grouping) = primary(cursor)?;
        loop {
            let before = *cursor;
            let kind = if cursor.eat("for") {
                if is_collected {
                    let error = Diagnostic::error("this `for` could apply to the `collect`, or to what it collects");
                    return Err(error.at(cursor.since(before)).help("put parentheses around one of them"));
                }
                is_grouping = true;
                quantifier(cursor, Box::new(body))?
            } else if !cursor.sees("with") && !cursor.sees("at") {
                return Ok(body);
            } else if std::mem::take(&mut is_grouping) {
                renaming(cursor, Box::new(body))?
            } else {
                let message = "`with` and then `at` can follow only an include, an `and`, an `or`, an `if` or a `for`";
                return Err(Diagnostic::error(message).at(cursor.peek_word()));
            };
            body = Constraint { text: cursor.since(start), kind };
            cursor.deepen()?;
        }
    })
}

/// A constraint without suffixes, and whether `with` and `at` may follow it.
fn primary<'a>(cursor: &mut Cursor<'a>) -> Result<(Constraint<'a>, bool)> {
    let start = *cursor;
    let kind = if cursor.eat("(") {
        let first = constraint(cursor, false)?;
        let Some((word, junction)) =
            cursor.choose(&[("and", ("and", Junction::All)), ("or", ("or", Junction::Any))])
        else {
            return if cursor.eat(")") {
                Ok((first, false))
            } else {
                Err(cursor.expected("`and`, `or` or `)`"))
            };
        };
        let mut parts = cursor.separated(word, |cursor| constraint(cursor, false))?;
        if cursor.sees("and") || cursor.sees("or") {
            return Err(Diagnostic::error("`and` and `or` each need their own parentheses")
                .at(cursor.peek_word()));
        }
        parts.insert(0, first);
        cursor.expect(")").map(|()| Kind::Join(junction, parts))?
    } else if cursor.eat("include") || cursor.eat("inherits") {
        let name = cursor.name("the name of a constraint")?;
        let arguments = cursor.eat("(").then(|| cursor.separated(",", assignment)).transpose()?;
        if arguments.is_some() {
            cursor.expect(")")?;
        }
        Kind::Include(name, arguments)
    } else if cursor.eat("if") {
        let (left, right) =
            (calculation(cursor)?, cursor.expect("=").and_then(|()| calculation(cursor))?);
        let mut side =
            |word| cursor.expect(word).and_then(|()| constraint(cursor, false)).map(Box::new);
        let (then, otherwise) = (side("then")?, side("else")?);
        cursor.expect("endif").map(|()| Kind::If { left, right, then, otherwise })?
    } else if cursor.eat("collect") {
        let (parameter, capacity) = (cursor.name("a parameter")?, cursor.count()?);
        Kind::Collect { parameter, capacity, body: Box::new(constraint(cursor, true)?) }
    } else {
        atom(cursor)?
    };
    let is_grouping = !matches!(kind, Kind::Atom(..) | Kind::Collect { .. });
    Ok((Constraint { text: cursor.since(start), kind }, is_grouping))
}

fn assignment<'a>(cursor: &mut Cursor<'a>) -> Result<(&'a str, Calculation<'a>)> {
    Ok((cursor.name("a parameter")?, cursor.expect("=").and_then(|()| calculation(cursor))?))
}

fn quantifier<'a>(cursor: &mut Cursor<'a>, body: Box<Constraint<'a>>) -> Result<Kind<'a>> {
    let mut ahead = *cursor;
    // No word is reserved, so a parameter may be called `all`.
    let junction = ahead
        .choose(&[("all", Junction::All), ("some", Junction::Any)])
        .filter(|_| !ahead.sees("="));
    if let Some(junction) = junction {
        *cursor = ahead;
        let (parameter, from) = assignment(cursor)?;
        cursor.expect("..")?;
        return Ok(Kind::Repeat { junction, body, parameter, from, to: calculation(cursor)? });
    }
    let (parameter, value) = assignment(cursor)?;
    Ok(Kind::Bind {
        body,
        parameter,
        value,
        is_default: cursor.eat_phrase("if not otherwise specified"),
    })
}

fn renaming<'a>(cursor: &mut Cursor<'a>, body: Box<Constraint<'a>>) -> Result<Kind<'a>> {
    let mut pairs = Vec::new();
    let mut goes_on = cursor.eat("with");
    while goes_on {
        pairs.push((slot(cursor)?, cursor.expect("as").and_then(|()| slot(cursor))?));
        // Otherwise the `and` belongs to the conjunction around this.
        let mut ahead = *cursor;
        goes_on =
            ahead.eat("and") && slot(&mut ahead).is_ok() && ahead.sees("as") && cursor.eat("and");
    }
    Ok(Kind::Rename { body, pairs, base: cursor.eat("at").then(|| slot(cursor)).transpose()? })
}

fn calculation<'a>(cursor: &mut Cursor<'a>) -> Result<Calculation<'a>> {
    let (mut terms, mut sign) = (Vec::new(), Some(1));
    while let Some(factor) = sign {
        terms.push((
            factor,
            match cursor.word() {
                Some(parameter) => Term::Parameter(parameter),
                None => Term::Number(cursor.count::<u32>()?.into()),
            },
        ));
        sign = cursor.choose(&[("+", 1), ("-", -1)]);
    }
    Ok(terms)
}

fn slot<'a>(cursor: &mut Cursor<'a>) -> Result<Slot<'a>> {
    let start = *cursor;
    if !cursor.eat("{") {
        return Err(cursor.expected("a variable in braces"));
    }
    let mut tuple = cursor.nested(|cursor| cursor.separated(",", open_slot))?;
    cursor.expect("}")?;
    let single = if tuple.len() == 1 { tuple.pop() } else { None };
    Ok(single.unwrap_or(Slot { text: cursor.since(start), tuple, steps: Vec::new() }))
}

fn open_slot<'a>(cursor: &mut Cursor<'a>) -> Result<Slot<'a>> {
    let start = *cursor;
    let mut slot = match cursor.sees("{") {
        true => slot(cursor)?,
        false => Slot {
            text: "",
            tuple: Vec::new(),
            steps: vec![Step::Member(cursor.name("a variable")?)],
        },
    };
    loop {
        if cursor.eat(".") {
            slot.steps.push(Step::Member(cursor.name("a member's name")?));
        } else if cursor.eat("[") {
            let index = calculation(cursor)?;
            slot.steps.push(if cursor.eat("..") {
                Step::Range(index, calculation(cursor)?)
            } else {
                Step::Index(index)
            });
            cursor.expect("]")?;
        } else {
            return Ok(Slot { text: cursor.since(start), ..slot });
        }
    }
}

#[rustfmt::skip]
const PROPERTIES: [(&str, Property); 14] = [
    ("is an integer", Property::Integer), ("is a float", Property::Float), ("is a vector", Property::Vector),
    ("is a pointer", Property::Pointer), ("is integer zero", Property::IntegerZero),
    ("is floating point zero", Property::FloatZero), ("is unused", Property::Unused),
    ("is not a numeric constant", Property::NotNumeric), ("is a constant", Property::Constant),
    ("is preexecution", Property::Preexecution), ("is an argument", Property::Argument),
    ("is an instruction", Property::Instruction), ("is instruction", Property::Instruction),
    ("has attribute pure", Property::Pure),
];

#[rustfmt::skip]
const RELATIONS: [(&str, Test); 19] = [
    ("is the same as", Test::Same(true)), ("is not the same as", Test::Same(false)),
    ("is the same set as", Test::SameSet),
    ("has data flow to", Test::Edge(Edges::Data)), ("has control flow to", Test::Edge(Edges::Control)),
    ("has control dominance to", Test::Edge(Edges::ControlDominance)),
    ("has dependence edge to", Test::Edge(Edges::Dependence)),
    ("is first argument of", Test::Operand(0)), ("is second argument of", Test::Operand(1)),
    ("is third argument of", Test::Operand(2)), ("is fourth argument of", Test::Operand(3)),
    ("is first successor of", Test::Successor(0)), ("is second successor of", Test::Successor(1)),
    ("is third successor of", Test::Successor(2)), ("is fourth successor of", Test::Successor(3)),
    ("is in the loop of", Test::InLoop(true)), ("is not in the loop of", Test::InLoop(false)),
    ("is an input of", Test::Input), ("spans block to", Test::SpansBlock),
];

/// The language's names for opcodes that LLVM calls otherwise.
const ALIASES: [(&str, &str); 6] = [
    ("return", "ret"),
    ("branch", "br"),
    ("bitor", "or"),
    ("bitand", "and"),
    ("lshift", "shl"),
    ("gep", "getelementptr"),
];

fn atom<'a>(cursor: &mut Cursor<'a>) -> Result<Kind<'a>> {
    if cursor.eat("all") {
        return blocked_paths(cursor);
    } else if !cursor.sees("{") {
        return Err(cursor.expected("a constraint"));
    }
    let first = slot(cursor)?;
    Ok(if let Some(property) = cursor.choose(&PROPERTIES) {
        Kind::Atom(Test::Is(property), vec![first])
    } else if let Some(test) = cursor.choose(&RELATIONS) {
        Kind::Atom(test, vec![first, slot(cursor)?])
    } else if cursor.eat_phrase("is the integer") {
        let sign = if cursor.eat("-") { -1 } else { 1 };
        Kind::Atom(Test::Integer(sign * cursor.count::<i64>()?), vec![first])
    } else if cursor.eat_phrase("reaches phi node") {
        let phi = slot(cursor)?;
        Kind::Atom(Test::Incoming, vec![first, slot_after(cursor, "from")?, phi])
    } else if cursor.eat("is") {
        let word = cursor.name("what the variable is")?;
        let known = || ALIASES.iter().map(|&(alias, _)| alias).chain(OPCODES.split(' '));
        cursor
            .expect("instruction")
            .map_err(|_| Diagnostic::error("no atom reads like this").at(word))?;
        let opcode = lookup(&ALIASES, word).or_else(|| known().find(|&opcode| opcode == word));
        let unknown = || {
            Diagnostic::error(format!("`{word}` is not an opcode"))
                .at(word)
                .suggest(closest(word, known()))
        };
        Kind::Atom(Test::Opcode(opcode.ok_or_else(unknown)?), vec![first])
    } else {
        Kind::Atom(dominance(cursor)?, vec![first, slot(cursor)?])
    })
}

fn slot_after<'a>(cursor: &mut Cursor<'a>, phrase: &str) -> Result<Slot<'a>> {
    cursor.expect(phrase).and_then(|()| slot(cursor))
}

fn dominance(cursor: &mut Cursor<'_>) -> Result<Test> {
    let start = *cursor;
    let (is_negated, is_strict) = (cursor.eat_phrase("does not"), cursor.eat("strictly"));
    let edges = cursor
        .choose(&[("data flow", Edges::Data), ("control flow", Edges::Control)])
        .unwrap_or(Edges::Dependence);
    let direction = if cursor.eat("post") { Direction::Backward } else { Direction::Forward };
    let verb = cursor.expect(if is_negated { "dominate" } else { "dominates" });
    verb.map_err(|error| {
        if cursor.since(start).is_empty() {
            start.expected("what holds of the variable")
        } else {
            error
        }
    })?;
    Ok(Test::Dominates { edges, direction, is_strict, is_negated })
}

/// The slots are kept as sources, blockers and targets, which is the order of the search.
fn blocked_paths<'a>(cursor: &mut Cursor<'a>) -> Result<Kind<'a>> {
    let edges = cursor.choose(&[("data", Edges::Data), ("control", Edges::Control)]);
    let sources = slot_after(cursor, "flow from")?;
    let (test, before_targets, before_blockers) = match edges.is_none() && cursor.sees("or") {
        true => {
            (Test::BlockedEverywhere, "or any origin to any of", "passes through at least one of")
        }
        false => (Test::Blocked(edges.unwrap_or(Edges::Dependence)), "to", "passes through"),
    };
    let targets = slot_after(cursor, before_targets)?;
    Ok(Kind::Atom(test, vec![sources, slot_after(cursor, before_blockers)?, targets]))
}
