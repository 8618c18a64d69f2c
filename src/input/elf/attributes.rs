//! The ISA string in `.riscv.attributes`.

use object::Endianness;
use object::elf;
use object::read::elf::{
    AttributesSection, FileHeader, ProgramHeader, SectionHeader, SectionTable,
};

use super::File;

const TAG_ARCH: u64 = 5;

/// Attributes only settle overlaps, so damaged ones are treated as missing.
pub(super) fn isa_string<'a, Elf: FileHeader<Endian = Endianness>>(
    file: &File<'a, Elf>,
    sections: &SectionTable<'a, Elf>,
) -> Option<String> {
    let endian = file.endian;
    let bytes = match sections
        .iter()
        .find(|section| section.sh_type(endian) == elf::SHT_RISCV_ATTRIBUTES)
    {
        Some(section) => section.data(endian, file.bytes).ok()?,
        None => {
            let segments = file.header.program_headers(endian, file.bytes).ok()?;
            segments
                .iter()
                .find(|segment| segment.p_type(endian) == elf::PT_RISCV_ATTRIBUTES)?
                .data(endian, file.bytes)
                .ok()?
        }
    };
    let mut vendors = AttributesSection::<Elf>::new(endian, bytes).ok()?.subsections().ok()?;
    let ours = std::iter::from_fn(|| vendors.next().ok()?)
        .find(|subsection| subsection.vendor() == b"riscv")?;
    let mut attributes = ours.subsubsections().next().ok()??.attributes();
    while let Some(tag) = attributes.read_tag().ok()? {
        // The psABI gives odd tags strings and even tags numbers.
        if tag % 2 == 0 {
            attributes.read_integer().ok()?;
        } else if let text = attributes.read_string().ok()?
            && tag == TAG_ARCH
        {
            return Some(String::from_utf8_lossy(text).into_owned());
        }
    }
    None
}
