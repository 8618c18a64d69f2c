//! A file of static code, held whole.

use std::io::Read;

use memmap2::Mmap;

use super::objdump::Listing;
use super::stream::Stream;
use super::{ELF_MAGIC, Image, Options, archive, elf};
use crate::isa::Isa;
use crate::source::Diagnostic;

/// What comes through a pipe or a decompressor cannot be mapped, and may never end.
const MAX_UNMAPPED_BYTES: u64 = 1 << 30;

pub(crate) enum Binary {
    Mapped(String, Mmap),
    Read(String, Vec<u8>),
    Listing(Listing),
}

impl Binary {
    pub(super) fn read(mut stream: Stream) -> Result<Binary, Diagnostic> {
        let name = stream.name.clone();
        let unreadable = |error| Diagnostic::unreadable(&name, &error);
        if let Some(file) = stream.large_plain_file() {
            // SAFETY: the map is only read. As with any tool that maps its input, another process
            // must not shorten the file meanwhile.
            #[allow(unsafe_code)]
            let map = unsafe { Mmap::map(file) }.map_err(unreadable)?;
            return Ok(Binary::Mapped(name, map));
        }
        let mut bytes = Vec::new();
        if stream
            .by_ref()
            .take(MAX_UNMAPPED_BYTES + 1)
            .read_to_end(&mut bytes)
            .map_err(unreadable)? as u64
            > MAX_UNMAPPED_BYTES
        {
            return Err(Diagnostic::in_file(
                &name,
                "a binary of more than 1 GiB has to be a plain file",
            ));
        }
        Ok(Binary::Read(name, bytes))
    }

    /// The file's one image, or one for each member of an archive.
    pub(crate) fn images(&self, options: &Options) -> Vec<Result<Image<'_>, Diagnostic>> {
        let (name, bytes): (&String, &[u8]) = match self {
            Binary::Mapped(name, map) => (name, map),
            Binary::Read(name, bytes) => (name, bytes),
            Binary::Listing(listing) => return listing.images().map(Ok).collect(),
        };
        if bytes.starts_with(archive::MAGIC) {
            archive::images(name, bytes, options)
        } else if bytes.starts_with(ELF_MAGIC) {
            vec![elf::image(name.clone(), bytes, options)]
        } else {
            vec![Ok(Image::raw(
                name.clone(),
                bytes,
                options.isa.unwrap_or(Isa::RV64),
                options.base,
            ))]
        }
    }
}
