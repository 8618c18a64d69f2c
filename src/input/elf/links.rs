//! What the linker and the loader know of a file: its relocations, and its image in memory.

use hashbrown::HashMap;
use object::elf::{self, FileHeader32, FileHeader64};
use object::read::elf::{ElfFile, FileHeader, ProgramHeader, Rela, SectionHeader, Sym};
use object::{Endianness, SymbolIndex};

use super::is_64_bit;
use crate::input::symbols::name_at;

/// Whatever is damaged is left out.
#[derive(Debug, Default)]
pub(crate) struct Links {
    /// With the relocations applied that need no other file.
    pub(crate) segments: Vec<Segment>,
    /// In an object file, what the instruction at each place refers to.
    pub(crate) references: HashMap<u64, Reference>,
    /// The function whose address belongs in each slot of the global offset table.
    pub(crate) imports: HashMap<u64, String>,
    pub(crate) global_pointer: Option<u64>,
    pub(crate) is_soft_float: bool,
}

#[derive(Debug)]
pub(crate) struct Segment {
    pub(crate) address: u64,
    pub(crate) bytes: Vec<u8>,
    /// Zeros follow the bytes up to this size.
    pub(crate) size: u64,
    pub(crate) is_writable: bool,
}

#[derive(Debug)]
pub(crate) struct Reference {
    pub(crate) symbol: String,
    pub(crate) addend: i64,
    /// Where in this file's code it points, if it does.
    pub(crate) place: Option<u64>,
}

impl Links {
    pub(in crate::input) fn read(bytes: &[u8]) -> Links {
        let mut links = Links::default();
        match is_64_bit(bytes) {
            true => links.fill::<FileHeader64<Endianness>>(bytes, 8),
            false => links.fill::<FileHeader32<Endianness>>(bytes, 4),
        };
        links
    }

    /// The bytes from `address` to the end of its segment.
    pub(crate) fn bytes_at(&self, address: u64) -> Option<&[u8]> {
        let tail = |segment: &Segment| usize::try_from(address.checked_sub(segment.address)?).ok();
        self.segments
            .iter()
            .find_map(|segment| segment.bytes.get(tail(segment)?..).filter(|rest| !rest.is_empty()))
    }

    fn fill<Elf: FileHeader<Endian = Endianness>>(
        &mut self,
        bytes: &[u8],
        word: usize,
    ) -> Option<()> {
        let file = ElfFile::<Elf>::parse(bytes).ok()?;
        let (endian, sections) = (file.endian(), file.elf_section_table());
        self.is_soft_float = file.elf_header().e_flags(endian).0 & 6 == 0;
        // Tables that overlap could otherwise multiply the work without bound.
        let mut room = 3 * bytes.len();
        for segment in
            file.elf_program_headers().iter().filter(|each| each.p_type(endian) == elf::PT_LOAD)
        {
            let contents = segment.data(endian, bytes).ok()?;
            room = room.checked_sub(contents.len() + 64)?;
            self.segments.push(Segment {
                address: segment.p_vaddr(endian).into(),
                bytes: contents.to_vec(),
                size: segment.p_memsz(endian).into().max(contents.len() as u64),
                is_writable: segment.p_flags(endian).contains(elf::PF_W),
            });
        }
        let is_object = file.elf_header().e_type(endian) == elf::ET_REL;
        let symbols =
            if is_object { file.elf_symbol_table() } else { file.elf_dynamic_symbol_table() };
        let strings =
            sections.section(symbols.string_section()).and_then(|table| table.data(endian, bytes));
        let strings = strings.unwrap_or_default();
        self.global_pointer = [file.elf_symbol_table(), symbols].into_iter().find_map(|table| {
            let is_wanted =
                |symbol: &&Elf::Sym| table.symbol_name(endian, symbol) == Ok(b"__global_pointer$");
            table
                .iter()
                .find(is_wanted)
                .filter(|_| !is_object)
                .map(|symbol| symbol.st_value(endian).into())
        });
        let code_offset = |index| {
            let code = sections
                .section(index)
                .ok()
                .filter(|code| code.sh_flags(endian).contains(elf::SHF_EXECINSTR));
            code.map(|code| code.sh_offset(endian).into())
        };
        for header in sections.iter() {
            let Ok(Some((relocations, _))) = header.rela(endian, bytes) else { continue };
            room = room.checked_sub(size_of_val(relocations))?;
            let patched: Option<u64> = code_offset(header.info_link(endian));
            for relocation in relocations {
                let index = SymbolIndex(relocation.r_sym(endian, false) as usize);
                let symbol = symbols.symbol(index).ok();
                let home =
                    symbol.and_then(|symbol| symbols.symbol_section(endian, symbol, index).ok()?);
                let (offset, addend) =
                    (relocation.r_offset(endian).into(), relocation.r_addend(endian).into());
                let value = symbol
                    .map_or(0, |symbol| symbol.st_value(endian).into())
                    .wrapping_add_signed(addend);
                let name = || {
                    let name =
                        symbol.map_or(&[][..], |symbol| name_at(strings, symbol.st_name(endian)));
                    String::from_utf8_lossy(&name[..name.len().min(MAX_NAME)]).into_owned()
                };
                let kind = relocation.r_type(endian, false);
                if let Some((start, suffix)) = patched.zip(suffix_of(kind)).filter(|_| is_object) {
                    let place = home.and_then(code_offset).map(|code| value.wrapping_add(code));
                    self.references.insert(
                        start.wrapping_add(offset),
                        Reference { symbol: name() + suffix, addend, place },
                    );
                } else if !is_object
                    && matches!(
                        kind,
                        elf::R_RISCV_RELATIVE
                            | elf::R_RISCV_64
                            | elf::R_RISCV_32
                            | elf::R_RISCV_JUMP_SLOT
                    )
                {
                    let is_known = home.is_some() || kind == elf::R_RISCV_RELATIVE;
                    self.patch(offset, &if is_known { value } else { 0 }.to_le_bytes()[..word]);
                    self.imports.extend((kind == elf::R_RISCV_JUMP_SLOT).then(|| (offset, name())));
                }
            }
        }
        Some(())
    }

    fn patch(&mut self, address: u64, bytes: &[u8]) {
        for segment in self.segments.iter_mut().take(MAX_PATCHED_SEGMENTS) {
            let tail = segment.bytes.get_mut(address.wrapping_sub(segment.address) as usize..);
            if let Some(target) = tail.and_then(|tail| tail.get_mut(..bytes.len())) {
                target.copy_from_slice(bytes);
            }
        }
    }
}

const MAX_NAME: usize = 1024;
const MAX_PATCHED_SEGMENTS: usize = 64;

/// For a relocation that gives a target or an upper immediate, what it adds to the symbol's name.
/// The matching lower immediates are zero, and can stay so.
fn suffix_of(kind: elf::RelocationType) -> Option<&'static str> {
    use elf::*;
    match kind {
        R_RISCV_BRANCH | R_RISCV_JAL | R_RISCV_RVC_BRANCH | R_RISCV_RVC_JUMP | R_RISCV_CALL
        | R_RISCV_CALL_PLT | R_RISCV_HI20 | R_RISCV_PCREL_HI20 => Some(""),
        R_RISCV_GOT_HI20 => Some("@got"),
        R_RISCV_TLS_GOT_HI20 | R_RISCV_TLS_GD_HI20 | R_RISCV_TPREL_HI20 | R_RISCV_TLSDESC_HI20 => {
            Some("@tls")
        }
        _ => None,
    }
}
