//! A file or standard input, decompressed, with its first bytes at hand for recognising it.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;
use std::sync::Arc;

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::Progress;
use crate::source::{Diagnostic, wide_encoding};

const FIRST_HEAD: usize = 1 << 12;
const TEXT_HEAD: usize = 1 << 16;
const MAX_HEAD: usize = 1 << 24;
const MAX_COMPRESSION_LAYERS: usize = 4;
const MAX_LINE: usize = 1 << 24;
/// Below this, reading a file is quicker than mapping it.
const MIN_MAPPED_BYTES: u64 = 1 << 16;
const MAX_XZ_MEMORY: u64 = 1 << 31;

pub(crate) struct Stream {
    pub(super) name: String,
    head: Vec<u8>,
    /// How much of `head` has been read.
    consumed: usize,
    rest: Box<dyn Read + Send>,
    /// The file, as long as the stream is just its bytes.
    plain: Option<(Arc<File>, u64)>,
}

/// Reports the bytes that pass, and whatever was left unread when it is dropped.
struct Counted<R> {
    reader: R,
    progress: Progress,
    remaining: u64,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        self.progress.advance(count as u64);
        self.remaining = self.remaining.saturating_sub(count as u64);
        Ok(count)
    }
}

impl<R> Drop for Counted<R> {
    fn drop(&mut self) {
        self.progress.advance(self.remaining);
    }
}

/// Says where compressed data went wrong, which the decompressors do not.
struct Unpacked<R> {
    reader: R,
    format: &'static str,
    offset: u64,
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer).map_err(|error| {
            io::Error::other(format!(
                "the {} data is truncated or damaged after {} unpacked bytes: {error}",
                self.format, self.offset
            ))
        })?;
        self.offset += count as u64;
        Ok(count)
    }
}

impl Stream {
    pub(super) fn open(path: &Path, progress: &Progress) -> Result<Stream, Diagnostic> {
        let is_standard_input = path == Path::new("-");
        let name = if is_standard_input {
            "standard input".to_owned()
        } else {
            path.display().to_string()
        };
        let progress = progress.clone();
        let open = || {
            if is_standard_input {
                return Stream::new(
                    name.clone(),
                    Counted { reader: io::stdin(), progress, remaining: 0 },
                )?
                .unpacked();
            }
            let file = Arc::new(File::open(path)?);
            let size = Some(file.metadata()?)
                .filter(|metadata| metadata.is_file())
                .map(|metadata| metadata.len());
            let stream = Stream::new(
                name.clone(),
                Counted { reader: Arc::clone(&file), progress, remaining: size.unwrap_or(0) },
            )?;
            Stream { plain: size.map(|size| (file, size)), ..stream }.unpacked()
        };
        open().map_err(|error| Diagnostic::unreadable(&name, &error))
    }

    fn new(name: String, reader: impl Read + Send + 'static) -> io::Result<Stream> {
        let mut stream =
            Stream { name, head: Vec::new(), consumed: 0, rest: Box::new(reader), plain: None };
        stream.grow_head(FIRST_HEAD)?;
        Ok(stream)
    }

    fn grow_head(&mut self, size: usize) -> io::Result<bool> {
        let wanted = size.saturating_sub(self.head.len());
        self.head.reserve(wanted);
        Ok(self.rest.by_ref().take(wanted as u64).read_to_end(&mut self.head)? != 0)
    }

    fn unpacked(mut self) -> io::Result<Stream> {
        for _ in 0..=MAX_COMPRESSION_LAYERS {
            let name = self.name.clone();
            let buffered = |stream| BufReader::with_capacity(1 << 16, stream);
            let (format, reader): (_, Box<dyn Read + Send>) = match self.head[..] {
                [0x1f, 0x8b, 8, ..] => {
                    ("gzip", Box::new(flate2::bufread::MultiGzDecoder::new(buffered(self))))
                }
                // Parallel compressors start with a skippable frame.
                [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                    let mut decoder = zstd::Decoder::with_buffer(buffered(self))?;
                    decoder.window_log_max(31)?;
                    ("zstd", Box::new(decoder))
                }
                [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                    let decoder = liblzma::stream::Stream::new_stream_decoder(
                        MAX_XZ_MEMORY,
                        liblzma::stream::CONCATENATED,
                    )?;
                    (
                        "xz",
                        Box::new(liblzma::bufread::XzDecoder::new_stream(buffered(self), decoder)),
                    )
                }
                [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, ..] => {
                    return Err(io::Error::other(
                        "bzip2 is not supported; pipe it through `bzcat`",
                    ));
                }
                _ => return Ok(self),
            };
            self = Stream::new(name, Unpacked { reader, format, offset: 0 })?;
        }
        Err(io::Error::other(format!(
            "it is compressed more than {MAX_COMPRESSION_LAYERS} times over"
        )))
    }

    pub(super) fn head(&self) -> &[u8] {
        &self.head
    }

    /// Reads much more of the head, if there is more and it is not very long already.
    pub(super) fn look_further(&mut self) -> Result<bool, Diagnostic> {
        let size = (self.head.len() * 16).min(MAX_HEAD);
        self.grow_head(size).map_err(|error| self.unreadable(&error))
    }

    pub(super) fn large_plain_file(&self) -> Option<&File> {
        self.plain.as_ref().filter(|(_, size)| *size >= MIN_MAPPED_BYTES).map(|(file, _)| &**file)
    }

    /// Machine code is full of control characters, and text has few but blanks.
    pub(super) fn is_text(&self) -> bool {
        let is_control =
            |byte: &&u8| byte.is_ascii_control() && !matches!(byte, b'\t'..=b'\r' | 0x1b);
        let is_printable = |byte: &&u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
        let (controls, printable) = (
            self.head.iter().filter(is_control).count(),
            self.head.iter().filter(is_printable).count(),
        );
        (wide_encoding(&self.head).is_some()
            && printable * 3 > self.head.len()
            && self.head.len() > 8)
            || (controls * 50 <= self.head.len() && printable * 4 > self.head.len() * 3)
    }

    /// Converts UTF-16 and drops a byte-order mark. Other encodings are ASCII where it matters.
    pub(super) fn into_text(mut self) -> Result<Stream, Diagnostic> {
        let name = self.name.clone();
        if let Some(encoding) = wide_encoding(&self.head) {
            let decoded = DecodeReaderBytesBuilder::new()
                .encoding(Some(encoding))
                .strip_bom(true)
                .build(self);
            self = Stream::new(name.clone(), decoded)
                .map_err(|error| Diagnostic::unreadable(&name, &error))?;
        }
        if self.head.starts_with(b"\xef\xbb\xbf") {
            self.head.drain(..3);
        }
        self.grow_head(TEXT_HEAD).map_err(|error| self.unreadable(&error))?;
        Ok(self)
    }

    /// Calls `visit` with each line until it returns false.
    pub(super) fn for_each_line(
        mut self,
        mut visit: impl FnMut(&[u8]) -> Result<bool, Diagnostic>,
    ) -> Result<(), Diagnostic> {
        let terminator = line_terminator(&self.head);
        let (mut buffer, mut filled) = (vec![0; 1 << 18], 0);
        loop {
            if filled == buffer.len() {
                if filled > MAX_LINE {
                    return Err(Diagnostic::in_file(
                        &self.name,
                        format!("a line is longer than the limit of {} MiB", MAX_LINE >> 20),
                    ));
                }
                buffer.resize((filled * 2).min(MAX_LINE + 1), 0);
            }
            let count = match self.read(&mut buffer[filled..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                result => result.map_err(|error| self.unreadable(&error))?,
            };
            let whole = if count == 0 {
                filled
            } else {
                memchr::memrchr(terminator, &buffer[filled..filled + count])
                    .map_or(0, |last| filled + last + 1)
            };
            filled += count;
            if !visit_lines(&buffer[..whole], terminator, &mut visit)? || count == 0 {
                return Ok(());
            }
            buffer.copy_within(whole..filled, 0);
            filled -= whole;
        }
    }

    pub(super) fn unreadable(&self, error: &io::Error) -> Diagnostic {
        Diagnostic::unreadable(&self.name, error)
    }
}

pub(super) fn line_terminator(head: &[u8]) -> u8 {
    if head.contains(&b'\r') && !head.contains(&b'\n') { b'\r' } else { b'\n' }
}

/// Calls `visit` with each line of `text`, without colour codes or the blanks around it.
#[inline]
pub(super) fn visit_lines<E>(
    text: &[u8],
    terminator: u8,
    visit: &mut impl FnMut(&[u8]) -> Result<bool, E>,
) -> Result<bool, E> {
    let has_escapes = memchr::memchr(0x1b, text).is_some();
    let unterminated = text.last().is_some_and(|&last| last != terminator).then_some(text.len());
    let mut start = 0;
    for end in memchr::memchr_iter(terminator, text).chain(unterminated) {
        let line = &text[std::mem::replace(&mut start, end + 1)..end];
        let goes_on = match has_escapes && line.contains(&0x1b) {
            true => visit(anstream::adapter::strip_bytes(line).into_vec().trim_ascii())?,
            false => visit(line.trim_ascii())?,
        };
        if !goes_on {
            return Ok(false);
        }
    }
    Ok(true)
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.consumed == self.head.len() {
            return self.rest.read(buffer);
        }
        let count = (&self.head[self.consumed..]).read(buffer)?;
        self.consumed += count;
        Ok(count)
    }
}
