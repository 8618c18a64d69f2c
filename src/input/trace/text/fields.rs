//! A cursor over one line. Every step skips the blanks before it.
//!
//! Traces run to billions of lines of plain fields, so these are read as bytes, with no grammar.

#[derive(Clone, Copy)]
pub(in crate::input) struct Fields<'l>(&'l [u8]);

const NOT_HEX: u8 = 0xff;
static HEX_DIGITS: [u8; 256] = {
    let mut digits = [NOT_HEX; 256];
    let mut byte = 0;
    while byte < 256 {
        if let Some(digit) = (byte as u8 as char).to_digit(16) {
            digits[byte] = digit as u8;
        }
        byte += 1;
    }
    digits
};

impl<'l> Fields<'l> {
    pub(in crate::input) fn new(line: &'l [u8]) -> Fields<'l> {
        Fields(line)
    }

    #[inline(always)]
    pub(in crate::input) fn rest(&mut self) -> &'l [u8] {
        while let [b' ' | b'\t', rest @ ..] = self.0 {
            self.0 = rest;
        }
        self.0
    }

    /// Takes `text`, in any case, if it comes next.
    #[inline(always)]
    pub(in crate::input) fn take(&mut self, text: &[u8]) -> bool {
        let split = self.rest().split_at_checked(text.len());
        split
            .filter(|(start, _)| start.eq_ignore_ascii_case(text))
            .map(|(_, rest)| self.0 = rest)
            .is_some()
    }

    #[inline(always)]
    pub(in crate::input) fn expect(&mut self, text: &[u8]) -> Option<()> {
        self.take(text).then_some(())
    }

    /// Moves past the next occurrence of `text`.
    pub(super) fn skip_past(&mut self, text: &[u8]) -> Option<()> {
        let starts = memchr::memchr_iter(text[0], self.0);
        let start = starts.into_iter().find(|&start| self.0[start..].starts_with(text))?;
        self.0 = &self.0[start + text.len()..];
        Some(())
    }

    /// Everything up to the next blank.
    pub(in crate::input) fn word(&mut self) -> &'l [u8] {
        let rest = self.rest();
        let word;
        (word, self.0) =
            rest.split_at(rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len()));
        word
    }

    /// A hexadecimal number, with or without `0x`.
    #[inline(always)]
    pub(in crate::input) fn hex(&mut self) -> Option<u64> {
        self.counted_hex().map(|(value, _)| value)
    }

    /// A hexadecimal number, and how many digits it has.
    #[inline(always)]
    pub(super) fn counted_hex(&mut self) -> Option<(u64, usize)> {
        self.take(b"0x");
        let (mut value, mut count) = (0u64, 0);
        while let Some(digit) = self
            .0
            .get(count)
            .map(|&byte| HEX_DIGITS[usize::from(byte)])
            .filter(|&digit| digit != NOT_HEX)
        {
            (value, count) = (value << 4 | u64::from(digit), count + 1);
        }
        self.0 = &self.0[count..];
        (1..=16).contains(&count).then_some((value, count))
    }

    /// The value of a field that is nothing but a hexadecimal number.
    pub(in crate::input) fn whole_hex(field: &[u8]) -> Option<u64> {
        let mut fields = Fields(field);
        fields.hex().filter(|_| fields.rest().is_empty())
    }

    #[inline(always)]
    pub(super) fn decimal(&mut self) -> Option<u64> {
        let count = self.rest().iter().take_while(|byte| byte.is_ascii_digit()).count();
        let digits;
        (digits, self.0) = self.0.split_at(count);
        (1..=19)
            .contains(&count)
            .then(|| digits.iter().fold(0, |value, digit| value * 10 + u64::from(digit - b'0')))
    }

    /// The hexadecimal number after the next occurrence of `label`.
    pub(super) fn hex_after(mut self, label: &[u8]) -> Option<u64> {
        self.skip_past(label)?;
        self.hex()
    }

    /// `(0x00000297)`.
    #[inline(always)]
    pub(super) fn hex_in_parentheses(&mut self) -> Option<u64> {
        self.expect(b"(")?;
        self.hex().filter(|_| self.take(b")"))
    }
}
