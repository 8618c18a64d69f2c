//! The Simple Trace Format of Olympia and stf_lib: a stream of records, plain or in Zstandard chunks.

mod body;
mod chunks;
mod header;
mod layout;
mod parallel;
mod writer;

use std::io::Read;

pub(crate) use writer::Writer;

use self::body::Parser;
use self::chunks::Chunks;
use self::layout::{MAGIC, ZSTF_MAGIC};
use super::runs::RunCounter;
use super::{Record, Sink};
use crate::input::stream::Stream;
use crate::isa::Isa;
use crate::source::Diagnostic;

/// Records are handed on in batches that fit the first-level cache.
const BATCH: usize = 512;
/// The most bytes of one instruction's records, or of the header.
const MAX_INSTRUCTION_BYTES: usize = 1 << 26;

pub(in crate::input) fn is_recognised(head: &[u8]) -> bool {
    head.starts_with(MAGIC) || head.starts_with(ZSTF_MAGIC)
}

pub(super) struct Reader {
    name: String,
    container: Container,
    decoding: Decoding,
}

enum Container {
    Plain(Stream),
    Chunked(Chunks),
}

/// The state of reading the record stream in order.
struct Decoding {
    parser: Parser,
    /// Bytes that have arrived and are not yet a whole instruction.
    pending: Vec<u8>,
    /// How many bytes of the record stream came before those.
    offset: u64,
    instructions: u64,
}

impl Reader {
    pub(super) fn new(mut stream: Stream) -> Result<Reader, Diagnostic> {
        let name = stream.name.clone();
        let failed = |problem: String| Diagnostic::in_file(&name, problem);
        let (header, container, pending) = if stream.head().starts_with(ZSTF_MAGIC) {
            let mut chunks = Chunks::new(stream).map_err(failed)?;
            let header = header::read(&mut chunks.peek().map_err(failed)?, &mut Vec::new())
                .map_err(failed)?;
            (header, Container::Chunked(chunks), Vec::new())
        } else {
            let mut pending = Vec::new();
            (
                header::read(&mut stream, &mut pending).map_err(failed)?,
                Container::Plain(stream),
                pending,
            )
        };
        Ok(Reader {
            name,
            container,
            decoding: Decoding { parser: Parser::new(header), pending, offset: 0, instructions: 0 },
        })
    }

    pub(super) fn isa(&self) -> Isa {
        self.decoding.parser.header.isa
    }

    pub(super) fn read(self, sink: &mut Sink<'_>) -> Result<(), Diagnostic> {
        let Reader { name, container, mut decoding } = self;
        let result = match container {
            Container::Plain(stream) => decoding.read_plain(stream, sink),
            Container::Chunked(chunks) => parallel::read(chunks, &mut decoding, sink),
        };
        result.map_err(|problem| Diagnostic::in_file(&name, problem))
    }

    pub(super) fn count_runs(self, counter: &mut RunCounter<'_, '_>) -> Result<(), Diagnostic> {
        match self.container {
            Container::Chunked(chunks) => {
                let mut decoding = self.decoding;
                parallel::count_runs(chunks, &mut decoding, counter)
                    .map_err(|problem| Diagnostic::in_file(&self.name, problem))
            }
            container => Reader { container, ..self }.read(&mut |records| counter.add_all(records)),
        }
    }
}

impl Decoding {
    fn read_plain(&mut self, stream: Stream, sink: &mut Sink<'_>) -> Result<(), String> {
        // The format has no end marker, so only a cut between two instructions can go unnoticed.
        match self.feed_from(stream, sink)? && !self.parser.is_only_commentary(&self.pending) {
            true => Err(self.problem(
                self.pending.len(),
                "truncated: the file ends within an instruction's records",
            )),
            false => Ok(()),
        }
    }

    /// Parses all that `input` has, and says whether more is wanted.
    fn feed_from(&mut self, mut input: impl Read, sink: &mut Sink<'_>) -> Result<bool, String> {
        loop {
            // Growing with the backlog keeps one huge instruction from being parsed over and over.
            let wanted = self.pending.len().max(1 << 18) as u64;
            let count = input
                .by_ref()
                .take(wanted)
                .read_to_end(&mut self.pending)
                .map_err(|error| self.problem(self.pending.len(), &error.to_string()))?;
            let wants_more = self.feed(&[], sink)?;
            if count == 0 || !wants_more {
                return Ok(wants_more);
            }
        }
    }

    /// Parses the next bytes of the record stream, and says whether more is wanted.
    fn feed(&mut self, bytes: &[u8], sink: &mut Sink<'_>) -> Result<bool, String> {
        let mut pending = std::mem::take(&mut self.pending);
        if !pending.is_empty() {
            pending.extend_from_slice(bytes);
        }
        let bytes = if pending.is_empty() { bytes } else { &pending };
        let mut at =
            self.parser.header.length.saturating_sub(self.offset as usize).min(bytes.len());
        let mut records: Vec<Record> = Vec::with_capacity(BATCH);
        loop {
            records.clear();
            let parsed = self.parser.parse(bytes, &mut at, &mut records, BATCH);
            self.instructions += records.len() as u64;
            if !sink(&records) {
                return Ok(false);
            }
            if !parsed.map_err(|(within, problem)| self.problem(within, &problem))? {
                break;
            }
        }
        if bytes.len() - at > MAX_INSTRUCTION_BYTES {
            return Err(
                self.problem(at, "one instruction's records are larger than the limit of 64 MiB")
            );
        }
        self.offset += at as u64;
        self.pending = bytes[at..].to_vec();
        Ok(true)
    }

    fn problem(&self, within: usize, problem: &str) -> String {
        format!(
            "{problem}, at byte {} of the records, after {} instructions",
            self.offset + within as u64,
            self.instructions
        )
    }
}
