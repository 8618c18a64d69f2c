//! The listings of GNU's and LLVM's objdump, turned back into static code.

use super::stream::{Stream, line_terminator, visit_lines};
use super::symbols::{LazySymbols, Symbol};
use super::trace::text::{Fields, Skipped};
use super::{Image, Options, Stretch};
use crate::isa::{Isa, Xlen};
use crate::source::Diagnostic;

/// `objdump -D` lists these as if they were code. A name also covers what adds `.` or `_` to it.
#[rustfmt::skip]
const DATA_SECTIONS: [&str; 33] = [
    ".bss", ".comment", ".ctors", ".data", ".debug", ".dtors", ".dynamic", ".dynstr", ".dynsym",
    ".eh_frame", ".fini_array", ".gcc_except_table", ".gnu", ".got", ".hash", ".init_array", ".interp",
    ".llvm", ".note", ".preinit_array", ".rela", ".riscv", ".rodata", ".sbss", ".sdata", ".shstrtab",
    ".srodata", ".strtab", ".symtab", ".tbss", ".tdata", ".tm_clone_table", ".tohost",
];
const DATA_DIRECTIVES: [&[u8]; 7] =
    [b".byte", b".short", b".half", b".word", b".long", b".dword", b".quad"];
const PASSIVE_RELOCATIONS: [&[u8]; 5] =
    [b"NONE", b"RELAX", b"ALIGN", b"TPREL_ADD", b"TLSDESC_CALL"];

/// The files of one listing.
pub(crate) struct Listing {
    files: Vec<File>,
    warnings: Vec<Diagnostic>,
}

/// Sections of an object file all start at 0, so the place of code here is its offset in `bytes`.
#[derive(Default)]
struct File {
    name: String,
    xlen: Option<Xlen>,
    has_push_pop: bool,
    forced: Option<Isa>,
    bytes: Vec<u8>,
    /// The address and offset at which each stretch starts. It ends where the next starts.
    starts: Vec<(u64, usize)>,
    unresolved: Vec<usize>,
    has_relocations: bool,
    labels: Vec<(usize, u32)>,
    strings: Vec<u8>,
}

enum Line<'l> {
    File { name: &'l [u8], format: &'l [u8] },
    Section(&'l [u8]),
    Label(&'l [u8]),
    Relocation { address: u64, kind: &'l [u8] },
    Code { address: u64, bytes: Vec<u8>, mnemonic: &'l [u8] },
}

fn parse(line: &[u8]) -> Option<Line<'_>> {
    let mut fields = Fields::new(line);
    if fields.take(b"Disassembly of section") {
        return Some(Line::Section(fields.rest().strip_suffix(b":")?));
    }
    if let Some(at) = memchr::memmem::find(line, b"file format ") {
        return Some(Line::File {
            name: line[..at].trim_ascii().strip_suffix(b":")?,
            format: &line[at + 12..],
        });
    }
    let address = fields.hex()?;
    if fields.take(b"<") {
        return Some(Line::Label(fields.rest().strip_suffix(b">:")?));
    }
    fields.expect(b":")?;
    if fields.take(b"R_RISCV_") {
        return Some(Line::Relocation { address, kind: fields.word() });
    }
    // Whole parcels or single bytes, in the order of their addresses.
    let mut bytes = Vec::new();
    loop {
        let word = fields.word();
        match Fields::whole_hex(word).filter(|_| matches!(word.len(), 2 | 4 | 8 | 12 | 16)) {
            Some(value) => bytes.extend(&value.to_le_bytes()[..word.len() / 2]),
            None => {
                return (!bytes.is_empty()).then_some(Line::Code {
                    address,
                    bytes,
                    mnemonic: word,
                });
            }
        }
    }
}

pub(super) fn is_recognised(head: &[u8]) -> bool {
    let (mut headings, mut code, mut lines) = (0, 0, 0);
    let _ = visit_lines(head, line_terminator(head), &mut |line| {
        lines += usize::from(!line.is_empty());
        match parse(line) {
            Some(Line::Section(_)) => headings += 1,
            // QEMU's listings look alike, but their addresses start with `0x`.
            Some(Line::Code { mnemonic: [b'a'..=b'z' | b'A'..=b'Z', ..], .. })
                if line[1] | 0x20 != b'x' =>
            {
                code += 1
            }
            _ => {}
        }
        Ok::<_, ()>(true)
    });
    headings > 0 || code * 2 > lines
}

pub(super) fn read(stream: Stream, options: &Options) -> Result<Listing, Diagnostic> {
    let name = stream.name.clone();
    let new_file = |name: String, xlen| File { name, xlen, forced: options.isa, ..File::default() };
    let (mut files, mut file) = (Vec::new(), new_file(name.clone(), None));
    let (mut skipped, mut in_code, mut next_address) = (Skipped::default(), true, None);
    stream.for_each_line(|line| {
        skipped.next_line();
        match parse(line) {
            Some(Line::File { name: own, format }) => {
                let (own, format) = (String::from_utf8_lossy(own), String::from_utf8_lossy(format));
                if !format.contains("riscv") {
                    return Err(Diagnostic::in_file(
                        &name,
                        format!("this is a listing of {format}, not of RISC-V"),
                    ));
                }
                let xlen = if format.contains("32") { Xlen::Rv32 } else { Xlen::Rv64 };
                files.push(std::mem::replace(
                    &mut file,
                    new_file(format!("{name}({own})"), Some(xlen)),
                ));
                next_address = None;
            }
            Some(Line::Section(section)) => {
                (in_code, next_address) = (!is_data(&String::from_utf8_lossy(section)), None)
            }
            Some(_) if !in_code => {}
            Some(Line::Label(label)) => file.add_label(label),
            Some(Line::Relocation { address, kind }) => file.add_relocation(address, kind),
            Some(Line::Code { mnemonic, .. }) if DATA_DIRECTIVES.contains(&mnemonic) => {
                next_address = None
            }
            // The bytes of a long instruction, or of data, may go on without a mnemonic.
            Some(Line::Code { address, mnemonic: [], .. }) if next_address != Some(address) => {}
            Some(Line::Code { address, bytes, mnemonic }) => {
                if next_address.replace(address.wrapping_add(bytes.len() as u64)) != Some(address) {
                    file.starts.push((address, file.bytes.len()));
                }
                file.has_push_pop |= mnemonic.starts_with(b"cm.");
                file.bytes.extend(bytes);
            }
            None if line.is_empty()
                || line == b"..."
                || line.starts_with(b"In archive")
                || !in_code => {}
            None => skipped.add(),
        }
        Ok(true)
    })?;
    files.push(file);
    files.retain(|file| !file.bytes.is_empty());
    if files.is_empty() {
        return Err(Diagnostic::in_file(&name, "this listing shows no encodings")
            .help("run objdump with `-d`, and without `--no-show-raw-insn`"));
    }
    let mut warnings: Vec<String> = skipped.warning().into_iter().collect();
    if files.iter().any(|file| file.xlen.is_none()) && options.isa.is_none() {
        warnings.push(
            "the listing has no `file format` line, so it is read as RV64; `--isa` overrides that"
                .into(),
        );
    }
    if files.iter().any(|file| file.name.ends_with(".o)"))
        && !files.iter().any(|file| file.has_relocations)
    {
        warnings.push("this listing of an object file shows no relocations, so their immediates read as 0; run objdump with `-dr`".into());
    }
    if let [only] = &mut files[..] {
        only.name.clone_from(&name);
    }
    Ok(Listing {
        files,
        warnings: warnings
            .iter()
            .map(|warning| Diagnostic::in_file(&name, warning).into_warning())
            .collect(),
    })
}

fn is_data(section: &str) -> bool {
    let covers = |name: &&str| {
        section
            .strip_prefix(*name)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '_']))
    };
    DATA_SECTIONS.iter().any(covers) && !section.starts_with(".gnu.linkonce.t")
}

impl File {
    fn add_label(&mut self, name: &[u8]) {
        if !name.starts_with(b".L") && !name.starts_with(b"$") {
            self.labels.push((self.bytes.len(), self.strings.len() as u32));
            self.strings.extend(name.iter().chain(&[0]));
        }
    }

    fn add_relocation(&mut self, address: u64, kind: &[u8]) {
        self.has_relocations = true;
        let Some(&(start, offset)) =
            self.starts.last().filter(|_| !PASSIVE_RELOCATIONS.contains(&kind))
        else {
            return;
        };
        let within = usize::try_from(address.wrapping_sub(start))
            .ok()
            .filter(|&within| within < self.bytes.len() - offset);
        let covered: &[usize] = if kind.starts_with(b"CALL") { &[0, 4] } else { &[0] };
        self.unresolved.extend(
            within
                .into_iter()
                .flat_map(|within| covered.iter().map(move |extra| offset + within + extra)),
        );
    }

    fn image(&self) -> Image<'_> {
        let own = Isa::of_width(self.xlen.unwrap_or(Xlen::Rv64));
        let isa = self.forced.unwrap_or(if self.has_push_pop { own.with_push_pop() } else { own });
        let mut unresolved = self.unresolved.clone();
        unresolved.sort_unstable();
        let ends = self.starts.iter().skip(1).map(|&(_, offset)| offset).chain([self.bytes.len()]);
        let stretch = |(&(address, start), end): (&(u64, usize), usize)| {
            let within = |limit: usize| unresolved.partition_point(|&offset| offset < limit);
            let unresolved = unresolved[within(start)..within(end)]
                .iter()
                .map(|offset| offset - start)
                .collect();
            Stretch {
                address,
                place: start as u64,
                bytes: &self.bytes[start..end],
                targets: vec![(0, isa)],
                dead: Vec::new(),
                unresolved,
            }
        };
        let symbols = || {
            let label = |&(start, name): &(usize, u32)| {
                Symbol::new(start as u64, (self.bytes.len() - start) as u64, name, true, false)
            };
            self.labels.iter().map(label).collect()
        };
        Image {
            stretches: self.starts.iter().zip(ends).map(stretch).collect(),
            symbols: LazySymbols::new(&self.strings, symbols),
            is_relocatable: self.has_relocations,
            ..Image::empty(self.name.clone())
        }
    }
}

impl Listing {
    pub(super) fn images(&self) -> impl Iterator<Item = Image<'_>> {
        let mut warnings = self.warnings.clone();
        self.files
            .iter()
            .map(move |file| Image { warnings: std::mem::take(&mut warnings), ..file.image() })
    }
}
