//! Decodes the chunks of a ZSTF file on all threads.
//!
//! A thread that is given a chunk knows neither its first PC nor the run that it starts in. So it
//! leaves the *head*, up to the first taken branch from a known address, to be read in order. It
//! counts the runs after that, and hands back the one that is still open at the end.

use std::cell::RefCell;
use std::io::Read;

use rayon::prelude::*;
use zstd::zstd_safe::DCtx;

use super::Decoding;
use super::body::{Parsed, instruction, plain_instruction};
use super::chunks::{Chunks, Frame};
use super::header::Header;
use crate::input::trace::runs::{OpenRun, RunCounter, RunTable};
use crate::input::trace::{Record, Sink};

/// A chunk that unpacks to more is decoded as a stream instead.
const MAX_CHUNK_BYTES: usize = 1 << 23;
/// Chunks in hand for each thread. More even out the load, and fewer bound the memory.
const UNPACKED_PER_THREAD: usize = 2;
const COUNTED_PER_THREAD: usize = 6;

/// Gives `work` the records of a frame, unless they are too many or damaged.
fn with_unpacked<T>(frame: &Frame, work: impl FnOnce(&mut Vec<u8>) -> T) -> Option<T> {
    thread_local! {
        static SCRATCH: RefCell<(DCtx<'static>, Vec<u8>)> = RefCell::new((DCtx::create(), Vec::new()));
    }
    SCRATCH.with_borrow_mut(|(context, bytes)| {
        bytes.clear();
        bytes.reserve(MAX_CHUNK_BYTES);
        context.decompress(bytes, &frame.bytes).ok().map(|_| work(bytes))
    })
}

/// Runs `work` on each frame ahead of time, and `take` on the results in order. `take` says
/// whether to go on, and gets the input of a frame that `work` could not be given.
fn pipeline<T: Send>(
    mut chunks: Chunks,
    decoding: &mut Decoding,
    per_thread: usize,
    work: impl Fn(&mut Vec<u8>, u64) -> T + Sync,
    mut take: impl FnMut(&mut Decoding, Result<T, &mut dyn Read>) -> Result<bool, String>,
) -> Result<(), String> {
    let mut take_stream =
        |decoding: &mut Decoding, result: Result<T, &mut dyn Read>, offset: u64| {
            let taken = match result {
                Ok(done) => take(decoding, Ok(done)),
                Err(packed) => take(
                    decoding,
                    Err(&mut zstd::Decoder::new(packed).map_err(|error| error.to_string())?),
                ),
            };
            taken.map_err(|problem| format!("{problem}, in the chunk at byte {offset}"))
        };
    let mut ready: Vec<(Option<T>, Frame)> = Vec::new();
    loop {
        let frames = chunks.next_frames(per_thread * rayon::current_num_threads());
        let (is_last, frames, failure) = match frames {
            Ok(frames) => (frames.is_empty(), frames, None),
            Err(failure) => (true, Vec::new(), Some(failure)),
        };
        let current = std::mem::take(&mut ready);
        let wants_more = rayon::in_place_scope(|scope| {
            let unpack =
                |frame: Frame| (with_unpacked(&frame, |bytes| work(bytes, frame.offset)), frame);
            let ready = &mut ready;
            scope.spawn(move |_| {
                *ready = frames.into_par_iter().with_max_len(1).map(unpack).collect()
            });
            for (result, frame) in current {
                if !take_stream(
                    decoding,
                    result.ok_or(&mut &frame.bytes[..] as &mut dyn Read),
                    frame.offset,
                )? {
                    return Ok(false);
                }
            }
            Ok::<_, String>(true)
        })?;
        match failure {
            _ if !wants_more => return Ok(()),
            Some(failure) => return Err(failure),
            None if is_last => break,
            None => {}
        }
    }
    let offset = chunks.next_offset();
    if let Some(mut remainder) = chunks.remainder()
        && !take_stream(decoding, Err(&mut remainder), offset)?
    {
        return Ok(());
    }
    // Records after the last opcode belong to no instruction, and the index shows that none is lost.
    chunks.check_index(decoding.offset + decoding.pending.len() as u64)
}

pub(super) fn read(
    chunks: Chunks,
    decoding: &mut Decoding,
    sink: &mut Sink<'_>,
) -> Result<(), String> {
    pipeline(
        chunks,
        decoding,
        UNPACKED_PER_THREAD,
        |bytes, _| bytes.clone(),
        |decoding, unpacked| match unpacked {
            Ok(bytes) => decoding.feed(&bytes, sink),
            Err(stream) => decoding.feed_from(stream, sink),
        },
    )
}

pub(super) fn count_runs(
    chunks: Chunks,
    decoding: &mut Decoding,
    counter: &mut RunCounter<'_, '_>,
) -> Result<(), String> {
    let (header, first) = (decoding.parser.header, chunks.next_offset());
    let has_epochs = counter.epoch_length().is_some();
    let count = |bytes: &mut Vec<u8>, offset| {
        let counted = count_chunk(&header, bytes, if offset == first { header.length } else { 0 });
        (counted, if has_epochs { bytes.clone() } else { Vec::new() })
    };
    pipeline(chunks, decoding, COUNTED_PER_THREAD, count, |decoding, counted| {
        let counted = match counted {
            // A chunk that several epochs share has to be read in order.
            Ok((Counted { middle: Some(middle), .. }, whole))
                if counter
                    .epoch_length()
                    .is_some_and(|length| 2 * length < middle.instructions) =>
            {
                return decoding.feed(&whole, &mut |records| counter.add_all(records));
            }
            Ok((counted, _)) => counted,
            Err(stream) => {
                return decoding.feed_from(stream, &mut |records| counter.add_all(records));
            }
        };
        decoding.feed(&counted.head, &mut |records| counter.add_all(records))?;
        if let Some(middle) = counted.middle {
            if !decoding.pending.is_empty() || decoding.parser.next_pc != middle.first_pc {
                return Err(decoding.problem(0, "damaged: a chunk starts within an instruction"));
            }
            counter.adopt(decoding.parser.hart, &middle.table, middle.open);
            decoding.parser.next_pc = middle.next_pc;
            decoding.offset += middle.bytes as u64;
            decoding.instructions += middle.instructions;
        }
        decoding.feed(&counted.tail, &mut |records| counter.add_all(records))
    })
}

/// A chunk: bytes to read in order, what a thread counted, and more bytes to read in order.
struct Counted {
    head: Vec<u8>,
    middle: Option<Middle>,
    tail: Vec<u8>,
}

struct Middle {
    first_pc: u64,
    next_pc: u64,
    bytes: usize,
    instructions: u64,
    table: RunTable,
    open: OpenRun,
}

/// Whatever needs more context, be it an error or a change of thread, is left for the tail.
#[inline(never)]
fn count_chunk(header: &Header, bytes: &[u8], start: usize) -> Counted {
    let next = |at: usize, pc: u64| instruction(&header.layout, bytes, at, pc).ok().flatten();
    let (mut head_end, mut first_pc, mut is_anchored) = (start.min(bytes.len()), 0, false);
    loop {
        let Some(parsed) = next(head_end, first_pc) else {
            return Counted { head: bytes.to_vec(), middle: None, tail: Vec::new() };
        };
        (head_end, first_pc) = (parsed.end, parsed.next_pc);
        if is_anchored && parsed.record.has(Record::TAKEN) {
            break;
        }
        is_anchored |= parsed.is_anchored;
    }
    let (mut at, mut pc, mut instructions) = (head_end, first_pc, 0);
    let (mut table, mut open) = (RunTable::default(), OpenRun::default());
    while !table.is_full() && !open.is_full() {
        pc = open.add_plain(pc, &mut table, || {
            plain_instruction(bytes, &mut at).inspect(|_| instructions += 1)
        });
        let Some(Parsed { record, next_pc, ids: None, end, .. }) = next(at, pc) else { break };
        open.add(&record, |run| table.count(run));
        (at, pc, instructions) = (end, next_pc, instructions + 1);
    }
    let middle = Middle { first_pc, next_pc: pc, bytes: at - head_end, instructions, table, open };
    Counted { head: bytes[..head_end].to_vec(), middle: Some(middle), tail: bytes[at..].to_vec() }
}
