//! The code of one executable, object file or raw image.

use super::symbols::{LazySymbols, Symbols};
use super::{LineTable, Links, elf};
use crate::isa::Isa;
use crate::source::Diagnostic;

pub(crate) struct Image<'a> {
    /// The path, with the member in parentheses if it is an archive's.
    pub(crate) name: String,
    pub(crate) stretches: Vec<Stretch<'a>>,
    pub(super) symbols: LazySymbols<'a>,
    /// Whether the linker has yet to fill in immediates and shorten sequences.
    pub(crate) is_relocatable: bool,
    pub(crate) warnings: Vec<Diagnostic>,
    /// The entry point of a position-independent file.
    pub(super) movable_entry: Option<u64>,
    pub(super) elf: Option<&'a [u8]>,
}

/// Bytes that are all code, from the start of a section or the end of data to the next such border.
pub(crate) struct Stretch<'a> {
    pub(crate) address: u64,
    /// What symbols and source lines know the first byte by. In a linked file that is the address.
    /// In an object file, whose sections all start at 0, it is the offset in the file.
    pub(crate) place: u64,
    pub(crate) bytes: &'a [u8],
    /// The target from each offset on, starting with offset 0.
    pub(super) targets: Vec<(usize, Isa)>,
    /// The offsets of the instructions whose immediates await relocation, in ascending order.
    pub(super) unresolved: Vec<usize>,
    /// If liveness is known, what a slot says of its dead registers, for every second byte.
    pub(super) dead: Vec<u32>,
}

impl Stretch<'_> {
    /// The place of the instruction at `pc`.
    #[inline]
    pub(crate) fn place_of(&self, pc: u64) -> u64 {
        pc.wrapping_sub(self.address).wrapping_add(self.place)
    }
}

impl<'a> Image<'a> {
    pub(super) fn raw(name: String, bytes: &'a [u8], isa: Isa, base: u64) -> Image<'a> {
        let stretch = Stretch {
            address: base,
            place: base,
            bytes,
            targets: vec![(0, isa)],
            unresolved: Vec::new(),
            dead: Vec::new(),
        };
        Image { stretches: vec![stretch], ..Image::empty(name) }
    }

    pub(super) fn empty(name: String) -> Image<'a> {
        Image {
            name,
            stretches: Vec::new(),
            symbols: LazySymbols::default(),
            is_relocatable: false,
            warnings: Vec::new(),
            elf: None,
            movable_entry: None,
        }
    }

    /// The functions. The first call reads and sorts them.
    pub(crate) fn symbols(&self) -> Symbols<'_> {
        self.symbols.get()
    }

    /// Reads the relocations and the loadable segments, of which a raw image has none.
    pub(crate) fn links(&self) -> Links {
        self.elf.map(Links::read).unwrap_or_default()
    }

    /// Reads the DWARF line tables, which are empty if the file has none.
    pub(crate) fn line_table(&self) -> LineTable {
        LineTable::new(|name| self.elf.and_then(|bytes| elf::debug_section(bytes, name)))
    }
}
