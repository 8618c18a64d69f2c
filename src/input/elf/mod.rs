//! ELF files: executables, shared objects and relocatable objects, of either class.

mod attributes;
mod debug;
mod links;
mod machine;
mod sections;
mod segments;
mod symbols;

use object::Endianness;
use object::elf::{self, FileHeader32, FileHeader64};
use object::read::elf::FileHeader;

pub(super) use debug::debug_section;
pub(crate) use links::Links;

use super::symbols::LazySymbols;
use super::{Image, Options};
use crate::isa::{Isa, Xlen};
use crate::source::Diagnostic;

/// An ELF file whose header has been read.
struct File<'a, Elf> {
    header: &'a Elf,
    endian: Endianness,
    bytes: &'a [u8],
}

/// What is wrong with a file, without its name.
struct Problem(String);

impl From<object::Error> for Problem {
    fn from(error: object::Error) -> Problem {
        Problem(format!("damaged or truncated ELF file: {error}"))
    }
}

impl<'a, Elf: FileHeader<Endian = Endianness>> File<'a, Elf> {
    fn parse(bytes: &'a [u8]) -> object::Result<Self> {
        let header = Elf::parse(bytes)?;
        Ok(File { header, endian: header.endian()?, bytes })
    }

    fn is_relocatable(&self) -> bool {
        self.header.e_type(self.endian) == elf::ET_REL
    }
}

fn is_64_bit(bytes: &[u8]) -> bool {
    bytes.get(4) == Some(&2)
}

pub(super) fn image<'a>(
    name: String,
    bytes: &'a [u8],
    options: &Options,
) -> Result<Image<'a>, Diagnostic> {
    let mut image = Image { elf: Some(bytes), ..Image::empty(name) };
    let result = match is_64_bit(bytes) {
        true => read::<FileHeader64<Endianness>>(bytes, Xlen::Rv64, options, &mut image),
        false => read::<FileHeader32<Endianness>>(bytes, Xlen::Rv32, options, &mut image),
    };
    match result {
        Ok(()) => Ok(image),
        Err(Problem(problem)) => Err(Diagnostic::in_file(&image.name, problem)),
    }
}

fn read<'a, Elf: FileHeader<Endian = Endianness, SectionHeader: Sync, Sym: Sync>>(
    bytes: &'a [u8],
    xlen: Xlen,
    options: &Options,
    image: &mut Image<'a>,
) -> Result<(), Problem> {
    let file = File::<Elf>::parse(bytes)?;
    let machine = file.header.e_machine(file.endian);
    if machine != elf::EM_RISCV {
        return Err(Problem(format!(
            "this ELF file is for {}, not RISC-V",
            machine::name(machine)
        )));
    }
    image.is_relocatable = file.is_relocatable();
    image.movable_entry = (file.header.e_type(file.endian) == elf::ET_DYN)
        .then(|| file.header.e_entry(file.endian).into());
    let sections = file.header.sections(file.endian, bytes)?;
    let mut warnings = Vec::new();
    let recorded = attributes::isa_string(&file, &sections).and_then(|text| {
        let unsupported = Isa::unsupported_extensions(&text);
        if !unsupported.is_empty() {
            warnings.push(format!(
                "built with {}, whose instructions may be unknown or misread",
                unsupported.join(", ")
            ));
        }
        text.parse::<Isa>().map_err(|problem| warnings.push(problem)).ok()
    });
    let own = recorded.unwrap_or(Isa::of_width(xlen));
    if options.isa.is_some_and(|given| given.xlen() != own.xlen()) {
        warnings.push(format!("the file is RV{}, but is read as `--isa` says", own.xlen().bits()));
    }
    if sections.is_empty() {
        image.stretches = segments::stretches(&file, options.isa.unwrap_or(own))?;
        warnings.push(
            "there are no section headers, so any data in an executable segment is counted as code"
                .into(),
        );
    } else {
        let table = symbols::Table::find(&file, &sections)?;
        image.stretches = sections::stretches(&file, &sections, &table, own, options.isa)?;
        image.symbols = LazySymbols::new(table.strings, move || table.functions());
    }
    if image.stretches.is_empty() && !image.is_relocatable {
        warnings.push("there is no code in this file".into());
    }
    image.warnings = warnings
        .iter()
        .map(|warning| Diagnostic::in_file(&image.name, warning).into_warning())
        .collect();
    Ok(())
}
