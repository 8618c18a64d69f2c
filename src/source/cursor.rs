//! A place in a text whose line ends carry no meaning, for grammars that keep state as they read.

use nom::Parser;

use super::Diagnostic;
use super::lexical::{SyntaxError, skip_space_of};

/// Brackets and prefixes within each other.
pub(crate) const MAX_NESTING: usize = 128;

pub(crate) type Result<T> = std::result::Result<T, Diagnostic>;

/// What tells one language's tokens from another's.
pub(crate) struct Syntax {
    pub(crate) line_comment: &'static str,
    /// Each kind of block comment: its opening, its closing, and whether it nests.
    pub(crate) block_comments: &'static [(&'static str, &'static str, bool)],
    /// The length of the word that the text starts with, or 0.
    pub(crate) word_length: fn(&str) -> usize,
}

/// The length of a word of letters, digits and underscores that does not start with a digit.
pub(crate) fn plain_word_length(text: &str) -> usize {
    match text.starts_with(|first: char| first.is_alphabetic() || first == '_') {
        true => text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len()),
        false => 0,
    }
}

/// Always stands at the start of a token. Copy it to look ahead.
#[derive(Clone, Copy)]
pub(crate) struct Cursor<'a> {
    rest: &'a str,
    /// The text from the end of the last token on.
    after_last: &'a str,
    syntax: &'static Syntax,
    depth: usize,
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(text: &'a str, syntax: &'static Syntax) -> Cursor<'a> {
        Cursor { rest: skip_space_of(syntax, text), after_last: text, syntax, depth: 0 }
    }

    pub(crate) fn rest(&self) -> &'a str {
        self.rest
    }

    pub(crate) fn is_done(&self) -> bool {
        self.rest.is_empty()
    }

    /// Takes this many bytes as a token.
    pub(crate) fn take(&mut self, length: usize) -> &'a str {
        let (token, after) = self.rest.split_at(length);
        (self.rest, self.after_last) = (skip_space_of(self.syntax, after), after);
        token
    }

    /// Takes what a nom parser accepts.
    pub(crate) fn parse<T>(
        &mut self,
        mut parser: impl Parser<&'a str, Output = T, Error = SyntaxError<'a>>,
    ) -> Result<Option<T>> {
        match parser.parse(self.rest) {
            Ok((rest, value)) => {
                self.take(self.rest.len() - rest.len());
                Ok(Some(value))
            }
            Err(nom::Err::Failure(error)) => Err(error.diagnostic()),
            Err(_) => Ok(None),
        }
    }

    /// The next word, which is empty if something else comes next.
    pub(crate) fn peek_word(&self) -> &'a str {
        &self.rest[..(self.syntax.word_length)(self.rest)]
    }

    pub(crate) fn word(&mut self) -> Option<&'a str> {
        Some(self.peek_word().len()).filter(|&length| length > 0).map(|length| self.take(length))
    }

    /// A word that has to come next. `what` says what it would name.
    pub(crate) fn name(&mut self, what: &str) -> Result<&'a str> {
        self.word().ok_or_else(|| self.expected(what))
    }

    /// Whether this punctuation, or this whole word, comes next.
    pub(crate) fn sees(&self, token: &str) -> bool {
        self.rest.starts_with(token) && self.peek_word().len() <= token.len()
    }

    pub(crate) fn eat(&mut self, token: &str) -> bool {
        self.sees(token) && !self.take(token.len()).is_empty()
    }

    /// Takes all the tokens of `phrase`, which blanks separate, or none.
    pub(crate) fn eat_phrase(&mut self, phrase: &str) -> bool {
        let mut ahead = *self;
        let is_there = phrase.split(' ').all(|token| ahead.eat(token));
        if is_there {
            *self = ahead;
        }
        is_there
    }

    pub(crate) fn expect(&mut self, phrase: &str) -> Result<()> {
        match phrase.split(' ').find(|token| !self.eat(token)) {
            Some(missing) => Err(self.expected(&format!("`{missing}`"))),
            None => Ok(()),
        }
    }

    /// Takes the first of these phrases that comes next, and gives what stands beside it.
    pub(crate) fn choose<T: Clone>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices.iter().find(|(phrase, _)| self.eat_phrase(phrase)).map(|(_, value)| value.clone())
    }

    /// Decimal digits.
    pub(crate) fn count<T: std::str::FromStr>(&mut self) -> Result<T> {
        let digits = self.parse(nom::character::complete::digit1)?;
        let digits = digits.ok_or_else(|| self.expected("a number"))?;
        digits.parse().map_err(|_| Diagnostic::error("this number is too large").at(digits))
    }

    pub(crate) fn expected(&self, what: &str) -> Diagnostic {
        let mut comments = self.syntax.block_comments.iter();
        match comments.find(|(open, ..)| self.rest.starts_with(open)) {
            Some((open, ..)) => {
                Diagnostic::error("this comment is never closed").at(&self.rest[..open.len()])
            }
            None => SyntaxError::unwanted(self.rest, what),
        }
    }

    /// The text from where `start` stood to the end of the last token.
    pub(crate) fn since(&self, start: Cursor<'a>) -> &'a str {
        &start.rest[..start.rest.len().saturating_sub(self.after_last.len())]
    }

    /// Reads something that may contain its like.
    pub(crate) fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outer = self.depth;
        self.deepen()?;
        let result = read(self);
        self.depth = outer;
        result
    }

    /// Counts one more level until the end of the enclosing [`Cursor::nested`], as a suffix needs.
    pub(crate) fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            let message = format!("nested deeper than the limit of {MAX_NESTING} levels");
            return Err(Diagnostic::error(message).at(&self.rest[..0]));
        }
        Ok(())
    }

    /// One or more items with `separator` between them.
    pub(crate) fn separated<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Any number of items with commas between them, and then `close`.
    pub(crate) fn list_until<T>(
        &mut self,
        close: &str,
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        if self.eat(close) {
            return Ok(Vec::new());
        }
        let items = self.nested(|cursor| cursor.separated(",", item))?;
        if self.eat(close) { Ok(items) } else { Err(self.expected(&format!("`,` or `{close}`"))) }
    }
}
