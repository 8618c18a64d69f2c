//! Executable sections, divided by their mapping symbols and marked with their relocations.

use object::read::elf::{FileHeader, Rela, SectionHeader, SectionTable};
use object::{Endianness, elf};

use super::symbols::Table;
use super::{File, Problem};
use crate::input::Stretch;
use crate::isa::Isa;

/// An executable section.
struct Code<'a> {
    address: u64,
    place: u64,
    bytes: &'a [u8],
    /// What starts at each mapping symbol's offset: code for some target, or data.
    mappings: Vec<(usize, Option<Isa>)>,
    unresolved: Vec<usize>,
}

/// `own` is the file's target. `forced` overrides it, and those of the mapping symbols too.
pub(super) fn stretches<'a, Elf: FileHeader<Endian = Endianness>>(
    file: &File<'a, Elf>,
    sections: &SectionTable<'a, Elf>,
    symbols: &Table<'a, Elf>,
    own: Isa,
    forced: Option<Isa>,
) -> Result<Vec<Stretch<'a>>, Problem> {
    let endian = file.endian;
    let mut code: Vec<Option<Code<'a>>> = Vec::with_capacity(sections.len());
    for section in sections.iter() {
        let is_code = section.sh_flags(endian).contains(elf::SHF_EXECINSTR);
        let (address, offset) = (section.sh_addr(endian).into(), section.sh_offset(endian).into());
        let place = if file.is_relocatable() { offset } else { address };
        let bytes = is_code.then(|| section.data(endian, file.bytes)).transpose()?;
        let mappings = vec![(0, Some(forced.unwrap_or(own)))];
        code.push(bytes.map(|bytes| Code {
            address,
            place,
            bytes,
            mappings,
            unresolved: Vec::new(),
        }));
    }
    if code.iter().flatten().map(|code| code.bytes.len()).sum::<usize>() > file.bytes.len() {
        return Err(Problem("damaged ELF file: its executable sections overlap".into()));
    }
    let mut named = ("", own);
    for (section, offset, target) in symbols.mappings() {
        if let Some(text) = target.filter(|text| *text != named.0) {
            named = (text, text.parse().unwrap_or(own));
        }
        if let Some(Some(code)) = code.get_mut(section)
            && offset <= code.bytes.len()
        {
            code.mappings.push((offset, target.map(|_| forced.unwrap_or(named.1))));
        }
    }
    if file.is_relocatable() {
        read_relocations(file, sections, &mut code)?;
    }
    Ok(code.into_iter().flatten().flat_map(Code::into_stretches).collect())
}

fn read_relocations<'a, Elf: FileHeader<Endian = Endianness>>(
    file: &File<'a, Elf>,
    sections: &SectionTable<'a, Elf>,
    code: &mut [Option<Code<'a>>],
) -> Result<(), Problem> {
    let endian = file.endian;
    let mut room = file.bytes.len();
    for section in sections.iter() {
        let Some(Some(target)) = code.get_mut(section.sh_info(endian) as usize) else { continue };
        let mut mark = |offset: u64, kind| {
            let offset = offset as usize;
            match kind {
                // These only tell the linker what it may do.
                elf::R_RISCV_NONE
                | elf::R_RISCV_RELAX
                | elf::R_RISCV_ALIGN
                | elf::R_RISCV_TPREL_ADD
                | elf::R_RISCV_TLSDESC_CALL => {}
                elf::R_RISCV_CALL | elf::R_RISCV_CALL_PLT => {
                    target.unresolved.extend([offset, offset.saturating_add(4)])
                }
                _ => target.unresolved.push(offset),
            }
        };
        if let Some((relocations, _)) = section.rela(endian, file.bytes)? {
            room = room.checked_sub(size_of_val(relocations)).ok_or_else(|| {
                Problem("damaged ELF file: its relocation sections overlap".into())
            })?;
            relocations.iter().for_each(|relocation| {
                mark(relocation.r_offset(endian).into(), relocation.r_type(endian, false))
            });
        } else if let Some((relocations, _)) = section.crel(endian, file.bytes)? {
            for relocation in relocations {
                relocation.map(|relocation| mark(relocation.r_offset, relocation.r_type))?;
            }
        }
    }
    Ok(())
}

impl<'a> Code<'a> {
    fn into_stretches(mut self) -> Vec<Stretch<'a>> {
        self.unresolved.sort_unstable();
        self.mappings.sort_by_key(|&(offset, _)| offset);
        self.mappings.push((self.bytes.len(), None));
        let mut stretches = Vec::new();
        let mut open: Vec<(usize, Isa)> = Vec::new();
        // Of several symbols at one offset the last counts, as the others mark nothing.
        for same_offset in self.mappings.chunk_by(|a, b| a.0 == b.0) {
            match same_offset[same_offset.len() - 1] {
                (_, Some(isa)) if open.last().is_some_and(|&(_, current)| current == isa) => {}
                (offset, Some(isa)) => open.push((offset, isa)),
                (end, None) => stretches.extend(self.stretch(&std::mem::take(&mut open), end)),
            }
        }
        stretches
    }

    fn stretch(&self, targets: &[(usize, Isa)], end: usize) -> Option<Stretch<'a>> {
        let start = targets.first()?.0;
        let within = |limit: usize| self.unresolved.partition_point(|&offset| offset < limit);
        Some(Stretch {
            address: self.address.wrapping_add(start as u64),
            place: self.place.wrapping_add(start as u64),
            dead: Vec::new(),
            bytes: &self.bytes[start..end],
            targets: targets.iter().map(|&(offset, isa)| (offset - start, isa)).collect(),
            unresolved: self.unresolved[within(start)..within(end)]
                .iter()
                .map(|offset| offset - start)
                .collect(),
        })
    }
}
