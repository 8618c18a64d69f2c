//! Files to instructions. A file is recognised by what it holds, not by its name.

mod archive;
mod bytes;
mod elf;
mod image;
mod lines;
mod sweep;
mod symbols;
mod walk;

use std::path::Path;

pub(crate) use image::{Image, Stretch};
pub(crate) use lines::LineTable;
pub(crate) use sweep::Piece;
pub(crate) use symbols::{FunctionId, Symbols};
pub(crate) use walk::{Listed, list};

use self::bytes::Bytes;
use crate::isa::Isa;
use crate::source::Diagnostic;

/// What to assume about inputs that do not say it themselves.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Overrides the ISA string in a file. With it, a file of no known format is a raw image.
    pub isa: Option<Isa>,
    /// The address of a raw image's first byte.
    pub base: u64,
}

/// An open file of static code.
pub(crate) struct Binary {
    name: String,
    bytes: Bytes,
}

const ELF_MAGIC: &[u8] = b"\x7fELF";

/// Formats that hold code, but none that can be read here.
const FOREIGN_FORMATS: [(&[u8], &str); 8] = [
    (b"MZ\x90\0", "a Windows PE file"),
    (b"\xcf\xfa\xed\xfe", "a Mach-O file"),
    (b"\xce\xfa\xed\xfe", "a Mach-O file"),
    (b"\xca\xfe\xba\xbe", "a Mach-O or Java class file"),
    (b"\0asm", "a WebAssembly module"),
    (b"BC\xc0\xde", "LLVM bitcode, which has no machine code before it is linked"),
    (b"\xde\xc0\x17\x0b", "LLVM bitcode, which has no machine code before it is linked"),
    (b"!<thin>\n", "a thin archive, which holds no code; name its members instead"),
];

fn foreign_format(bytes: &[u8]) -> Option<&'static str> {
    FOREIGN_FORMATS.iter().find(|(magic, _)| bytes.starts_with(magic)).map(|&(_, format)| format)
}

impl Binary {
    pub(crate) fn open(path: &Path) -> Result<Binary, Diagnostic> {
        let name = path.display().to_string();
        let bytes = Bytes::open(path).map_err(|error| Diagnostic::unreadable(&name, &error))?;
        Ok(Binary { name, bytes })
    }

    /// Whether the content says what it is. Other files in a directory are passed over.
    pub(crate) fn is_recognised(&self) -> bool {
        self.bytes.starts_with(ELF_MAGIC) || self.bytes.starts_with(archive::MAGIC)
    }

    /// The file's one image, or one for each member of an archive.
    pub(crate) fn images(&self, options: &Options) -> Vec<Result<Image<'_>, Diagnostic>> {
        let (name, bytes) = (self.name.as_str(), &*self.bytes);
        if bytes.starts_with(archive::MAGIC) {
            return archive::images(name, bytes, options);
        }
        vec![match (foreign_format(bytes), options.isa) {
            _ if bytes.starts_with(ELF_MAGIC) => elf::image(name.to_owned(), bytes, options),
            _ if bytes.is_empty() => Err(Diagnostic::in_file(name, "the file is empty")),
            (Some(format), _) => Err(Diagnostic::in_file(name, format!("this is {format}"))),
            (None, Some(isa)) => Ok(Image::raw(name.to_owned(), bytes, isa, options.base)),
            (None, None) => Err(Diagnostic::in_file(name, "not an ELF file or an archive")
                .help("for a raw image, give `--isa rv64gc` or the like, and `--base ADDRESS`")),
        }]
    }
}
