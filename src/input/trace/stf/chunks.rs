//! The ZSTF container: Zstandard frames back to back, and then an index of them.
//!
//! The frames are found without the index, so that a pipe will do. The index is checked at the end.

use std::io::{self, Read};

use zstd::zstd_safe::find_frame_compressed_size;

use super::layout::{ZSTF_HEADER_BYTES, number};
use crate::input::stream::Stream;

/// A larger frame is not held in memory; it and all later ones are decoded as one stream.
const MAX_FRAME_BYTES: usize = 1 << 24;

pub(super) struct Frame {
    pub(super) bytes: Vec<u8>,
    /// In the file.
    pub(super) offset: u64,
}

pub(super) struct Chunks {
    stream: Stream,
    index_offset: u64,
    /// Read, and not yet given out from `start` on.
    buffer: Vec<u8>,
    start: usize,
    /// The offset in the file of what follows `buffer`.
    offset: u64,
    /// How many frames there have been, while that is known.
    count: Option<u64>,
}

impl Chunks {
    pub(super) fn new(mut stream: Stream) -> Result<Chunks, String> {
        let mut header = [0; ZSTF_HEADER_BYTES as usize];
        stream
            .read_exact(&mut header)
            .map_err(|_| "truncated: the file ends within the 20 bytes of the ZSTF header")?;
        let index_offset = number::<8>(&header[12..]).unwrap_or(0);
        if index_offset < ZSTF_HEADER_BYTES {
            return Err("truncated: the offset of the index, at byte 12, was never filled in, so the writer did not finish".into());
        }
        Ok(Chunks {
            stream,
            index_offset,
            buffer: Vec::new(),
            start: 0,
            offset: ZSTF_HEADER_BYTES,
            count: Some(0),
        })
    }

    /// Reads more of the frames, and says whether there was more.
    fn fill(&mut self) -> Result<bool, String> {
        self.buffer.drain(..std::mem::take(&mut self.start));
        let wanted = (self.index_offset - self.offset).min(self.buffer.len().max(1 << 17) as u64);
        self.buffer.reserve(wanted as usize);
        let count = (&mut self.stream)
            .take(wanted)
            .read_to_end(&mut self.buffer)
            .map_err(|error| error.to_string())? as u64;
        self.offset += count;
        if count < wanted {
            return Err(format!(
                "truncated: the file ends at byte {}, but its chunks go on to byte {}",
                self.offset, self.index_offset
            ));
        }
        Ok(count != 0)
    }

    /// The length of the next frame, unless there is none or it is too large to hold.
    fn next_length(&mut self) -> Result<Option<usize>, String> {
        loop {
            let rest = &self.buffer[self.start..];
            match find_frame_compressed_size(rest) {
                Ok(length) => return Ok(Some(length)),
                Err(_) if rest.len() > MAX_FRAME_BYTES || !self.fill()? => return Ok(None),
                Err(_) => {}
            }
        }
    }

    /// The start of the record stream, which stays to be read.
    pub(super) fn peek(&mut self) -> Result<impl Read, String> {
        self.next_length()?;
        zstd::Decoder::with_buffer(&self.buffer[self.start..]).map_err(|error| error.to_string())
    }

    /// Up to `count` frames. There are none once only [`Chunks::remainder`] can go on.
    pub(super) fn next_frames(&mut self, count: usize) -> Result<Vec<Frame>, String> {
        let (mut frames, mut total) = (Vec::new(), 0);
        while frames.len() < count
            && total < MAX_FRAME_BYTES
            && let Some(length) = self.next_length()?
        {
            frames.push(Frame {
                bytes: self.buffer[self.start..][..length].to_vec(),
                offset: self.next_offset(),
            });
            self.start += length;
            total += length;
            self.count = self.count.map(|count| count + 1);
        }
        Ok(frames)
    }

    pub(super) fn next_offset(&self) -> u64 {
        self.offset - (self.buffer.len() - self.start) as u64
    }

    /// Whatever is left before the index, still compressed.
    pub(super) fn remainder(&mut self) -> Option<impl Read> {
        if self.next_offset() == self.index_offset {
            return None;
        }
        self.count = None;
        Some(
            (&self.buffer[self.start..])
                .chain((&mut self.stream).take(self.index_offset - self.offset)),
        )
    }

    /// Checks that the index is whole, and agrees on the frames and on the bytes in them.
    pub(super) fn check_index(self, unpacked: u64) -> Result<(), String> {
        let (mut stream, mut offset) = (io::BufReader::new(self.stream), self.index_offset);
        let mut next = || {
            let mut bytes = [0; 8];
            stream.read_exact(&mut bytes).map_err(|_| {
                format!("truncated: the file ends within its index, before byte {}", offset + 8)
            })?;
            offset += 8;
            Ok::<_, String>(u64::from_le_bytes(bytes))
        };
        let (count, mut total) = (next()?, 0u64);
        for _ in 0..count {
            let (_offset, _start_pc, size) = (next()?, next()?, next()?);
            total = total.wrapping_add(size);
        }
        if self.count.is_some_and(|found| found != count) || total != unpacked {
            return Err(format!(
                "damaged: the index at byte {} lists {count} chunks of {total} bytes, but there are {} of {unpacked}",
                self.index_offset,
                self.count.unwrap_or(count)
            ));
        }
        Ok(())
    }
}
