//! Which function a place is in, and what it is called.

use std::ops::Range;

/// An index into [`Symbols`], in the order of addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FunctionId(u32);

/// A symbol in code. Its name is read only if a report needs it.
#[derive(Clone, Copy)]
pub(super) struct Symbol {
    pub(super) start: u64,
    /// For a label, which has no size, the end of its section.
    pub(super) end: u64,
    /// An offset into the string table.
    pub(super) name: u32,
    pub(super) is_label: bool,
    pub(super) is_local: bool,
}

#[derive(Default)]
pub(crate) struct Symbols<'a> {
    /// Sorted by start. Of aliases, the last stands for all.
    symbols: Vec<Symbol>,
    strings: &'a [u8],
}

impl<'a> Symbols<'a> {
    pub(super) fn new(mut symbols: Vec<Symbol>, strings: &'a [u8]) -> Symbols<'a> {
        radsort::sort_by_key(&mut symbols, |symbol| symbol.start);
        for aliases in
            symbols.chunk_by_mut(|a, b| a.start == b.start).filter(|aliases| aliases.len() > 1)
        {
            aliases.sort_by_key(|symbol| (symbol.is_label, std::cmp::Reverse(symbol.end)));
        }
        // Whatever lies within a function, be it an alias, an entry point or a label, ends with it.
        let mut enclosing: Range<u64> = 0..0;
        symbols.retain_mut(|symbol| {
            if enclosing.contains(&symbol.start) {
                symbol.end = enclosing.end.max(if symbol.is_label { 0 } else { symbol.end });
                return !symbol.is_label;
            }
            if !symbol.is_label {
                enclosing = symbol.start..symbol.end;
            }
            true
        });
        Symbols { symbols, strings }
    }

    /// The function at `place`, and the places around it for which the answer is the same.
    pub(crate) fn find(&self, place: u64) -> (Option<FunctionId>, Range<u64>) {
        let after = self.symbols.partition_point(|symbol| symbol.start <= place);
        let next_start = self.symbols.get(after).map_or(u64::MAX, |next| next.start);
        match after.checked_sub(1).map(|index| (index, &self.symbols[index])) {
            Some((index, symbol)) if place < symbol.end => {
                (Some(FunctionId(index as u32)), symbol.start..symbol.end.min(next_start))
            }
            _ => (None, place..next_start),
        }
    }

    pub(crate) fn start(&self, function: FunctionId) -> u64 {
        self.symbols[function.0 as usize].start
    }

    /// The demangled name. Of aliases, the one that a programmer would have written.
    pub(crate) fn name(&self, function: FunctionId) -> String {
        let start = self.start(function);
        let aliases = self.symbols[..=function.0 as usize]
            .iter()
            .rev()
            .take_while(|alias| alias.start == start);
        let named = aliases.map(|alias| (alias.is_local, name_at(self.strings, alias.name)));
        let underscores = |name: &[u8]| name.iter().take_while(|&&byte| byte == b'_').count();
        let best =
            named.min_by_key(|&(is_local, name)| (is_local, underscores(name), name.len(), name));
        demangle(&String::from_utf8_lossy(best.unwrap_or_default().1))
    }
}

pub(super) fn name_at(strings: &[u8], offset: u32) -> &[u8] {
    let rest = strings.get(offset as usize..).unwrap_or_default();
    &rest[..memchr::memchr(0, rest).unwrap_or(rest.len())]
}

fn demangle(name: &str) -> String {
    if let Ok(rust) = rustc_demangle::try_demangle(name) {
        return format!("{rust:#}");
    }
    let cpp = name.starts_with("_Z").then(|| cpp_demangle::Symbol::new(name).ok()?.demangle().ok());
    cpp.flatten().unwrap_or_else(|| name.to_owned())
}
