//! The contents of a file, mapped where that is possible.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Deref;
use std::path::Path;

use memmap2::Mmap;

/// Pipes and devices cannot be mapped, and some never end.
const MAX_PIPED_BYTES: u64 = 1 << 30;
/// Below this, reading is quicker than mapping.
const MIN_MAPPED_BYTES: u64 = 1 << 16;

pub(super) enum Bytes {
    Mapped(Mmap),
    Read(Vec<u8>),
}

impl Bytes {
    pub(super) fn open(path: &Path) -> io::Result<Bytes> {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_file() && metadata.len() >= MIN_MAPPED_BYTES {
            // SAFETY: the map is only read. As with any tool that maps its input, another process
            // must not shorten the file meanwhile.
            #[allow(unsafe_code)]
            return unsafe { Mmap::map(&file) }.map(Bytes::Mapped);
        }
        Bytes::read(file)
    }

    pub(super) fn read(reader: impl Read) -> io::Result<Bytes> {
        let mut bytes = Vec::new();
        if reader.take(MAX_PIPED_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_PIPED_BYTES {
            return Err(io::Error::other("a binary of more than 1 GiB has to be a plain file"));
        }
        Ok(Bytes::Read(bytes))
    }
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Bytes::Mapped(map) => map,
            Bytes::Read(bytes) => bytes,
        }
    }
}
