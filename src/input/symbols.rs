//! Which function a place is in, and what it is called.

use std::ops::Range;
use std::sync::OnceLock;

/// An index into [`Symbols`], in the order of addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FunctionId(u32);

impl FunctionId {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// A symbol in code. Its name is read only if a report needs it.
#[derive(Clone, Copy)]
pub(super) struct Symbol {
    start: u64,
    /// In bytes. A label, which has no size, reaches to the end of its section.
    size: u32,
    /// An offset into the string table.
    name: u32,
}

impl Symbol {
    // The flags share a field with the size, since a large library has many symbols to sort.
    const LABEL: u32 = 1 << 31;
    const LOCAL: u32 = 1 << 30;

    pub(super) fn new(start: u64, size: u64, name: u32, is_label: bool, is_local: bool) -> Symbol {
        let flags =
            if is_label { Symbol::LABEL } else { 0 } | if is_local { Symbol::LOCAL } else { 0 };
        let mut symbol = Symbol { start, size: flags, name };
        symbol.set_size(size);
        symbol
    }

    fn set_size(&mut self, size: u64) {
        self.size = self.size & (Symbol::LABEL | Symbol::LOCAL)
            | size.min((Symbol::LOCAL - 1).into()) as u32;
    }

    fn end(&self) -> u64 {
        self.start.saturating_add((self.size % Symbol::LOCAL).into())
    }

    fn is_label(&self) -> bool {
        self.size & Symbol::LABEL != 0
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Symbols<'a> {
    /// Sorted by start. Of aliases, the last stands for all.
    symbols: &'a [Symbol],
    strings: &'a [u8],
}

/// Symbols that are read when first wanted, so that one thread can do it while others scan.
#[derive(Default)]
pub(super) struct LazySymbols<'a> {
    read: Option<Box<dyn Fn() -> Vec<Symbol> + Send + Sync + 'a>>,
    sorted: OnceLock<Vec<Symbol>>,
    strings: &'a [u8],
}

impl<'a> LazySymbols<'a> {
    pub(super) fn new(
        strings: &'a [u8],
        read: impl Fn() -> Vec<Symbol> + Send + Sync + 'a,
    ) -> LazySymbols<'a> {
        LazySymbols { read: Some(Box::new(read)), sorted: OnceLock::new(), strings }
    }

    pub(super) fn get(&self) -> Symbols<'_> {
        let symbols = self.sorted.get_or_init(|| {
            LazySymbols::tidy(self.read.as_ref().map(|read| read()).unwrap_or_default())
        });
        Symbols { symbols, strings: self.strings }
    }

    fn tidy(mut symbols: Vec<Symbol>) -> Vec<Symbol> {
        radsort::sort_by_key(&mut symbols, |symbol| symbol.start);
        for aliases in
            symbols.chunk_by_mut(|a, b| a.start == b.start).filter(|aliases| aliases.len() > 1)
        {
            aliases.sort_by_key(|symbol| (symbol.is_label(), std::cmp::Reverse(symbol.end())));
        }
        // Whatever lies within a function, be it an alias, an entry point or a label, ends with it.
        let mut enclosing: Range<u64> = 0..0;
        symbols.retain_mut(|symbol| {
            if enclosing.contains(&symbol.start) {
                symbol.set_size(enclosing.end.max(symbol.end()) - symbol.start);
                return !symbol.is_label();
            }
            if !symbol.is_label() {
                enclosing = symbol.start..symbol.end();
            }
            true
        });
        symbols
    }
}

impl<'a> Symbols<'a> {
    pub(crate) fn find(&self, place: u64) -> Option<FunctionId> {
        self.find_near(place, None).0
    }

    /// The function at `place`, and the places around it for which the answer is the same. This is
    /// quickest if it comes soon after `hint`.
    pub(crate) fn find_near(
        &self,
        place: u64,
        hint: Option<FunctionId>,
    ) -> (Option<FunctionId>, Range<u64>) {
        let from = hint.filter(|&hint| self.start(hint) <= place).map_or(0, FunctionId::index);
        let nearby = self.symbols[from..].iter().take(8).position(|symbol| symbol.start > place);
        let after = nearby.map_or_else(
            || self.symbols.partition_point(|symbol| symbol.start <= place),
            |distance| from + distance,
        );
        let next_start = self.symbols.get(after).map_or(u64::MAX, |next| next.start);
        match after.checked_sub(1).map(|index| (index, &self.symbols[index])) {
            Some((index, symbol)) if place < symbol.end() => {
                (Some(FunctionId(index as u32)), symbol.start..symbol.end().min(next_start))
            }
            _ => (None, place..next_start),
        }
    }

    pub(crate) fn ids(&self) -> impl ExactSizeIterator<Item = FunctionId> + use<> {
        (0..self.symbols.len() as u32).map(FunctionId)
    }

    /// Every name as the file has it, with its place.
    pub(super) fn raw_names(&self) -> impl Iterator<Item = (&'a [u8], u64)> {
        self.symbols.iter().map(|symbol| (name_at(self.strings, symbol.name), symbol.start))
    }

    pub(crate) fn start(&self, function: FunctionId) -> u64 {
        self.symbols[function.0 as usize].start
    }

    /// The end of a function whose symbol has a size.
    pub(crate) fn end(&self, function: FunctionId) -> Option<u64> {
        Some(&self.symbols[function.index()]).filter(|symbol| !symbol.is_label()).map(Symbol::end)
    }

    pub(crate) fn is_local_label(&self, function: FunctionId) -> bool {
        let symbol = &self.symbols[function.index()];
        symbol.is_label() && symbol.size & Symbol::LOCAL != 0
    }

    /// The demangled name. Of aliases, the one that a programmer would have written.
    pub(crate) fn name(&self, function: FunctionId) -> String {
        let start = self.start(function);
        let aliases = self.symbols[..=function.0 as usize]
            .iter()
            .rev()
            .take_while(|alias| alias.start == start);
        let named = aliases
            .map(|alias| (alias.size & Symbol::LOCAL != 0, name_at(self.strings, alias.name)));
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
