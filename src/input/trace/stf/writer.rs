//! Writes ZSTF, in version 1.5, which every reader of the format knows.

use std::io::{self, Seek, SeekFrom, Write};
use std::sync::Arc;

use super::layout::*;
use crate::input::trace::{Record, instruction_of};
use crate::isa::{Class, Decoder, Xlen};

const CHUNK_INSTRUCTIONS: u64 = 100_000;
/// stf_lib's number for its own `stf_morph`, the nearest that it has to a converter.
const GENERATOR: u8 = 11;
const ILLEGAL_INSTRUCTION: u64 = 2;
const USER_CALL: u64 = 8;

pub(crate) struct Writer<W> {
    out: W,
    decoder: Arc<Decoder>,
    compressor: zstd::bulk::Compressor<'static>,
    chunk: Vec<u8>,
    chunk_start_pc: u64,
    /// Each chunk's offset, first PC and unpacked size.
    index: Vec<[u64; 3]>,
    offset: u64,
    instructions: u64,
    /// The latest record, which waits for the next to show where it went.
    held: Option<Record>,
    /// The PC that a reader will give the next instruction.
    next_pc: u64,
    hart: u16,
    /// For each hart, a thread number. A new one is the format's way to end a run without a trap.
    threads: Vec<u32>,
}

impl<W: Write + Seek> Writer<W> {
    pub(crate) fn new(mut out: W, decoder: Arc<Decoder>) -> io::Result<Writer<W>> {
        out.write_all(&[ZSTF_MAGIC, &CHUNK_INSTRUCTIONS.to_le_bytes(), &[0; 8]].concat())?;
        let mut compressor = zstd::bulk::Compressor::new(3)?;
        compressor.include_checksum(true)?;
        Ok(Writer {
            out,
            decoder,
            compressor,
            chunk: Vec::new(),
            chunk_start_pc: 0,
            index: Vec::new(),
            offset: ZSTF_HEADER_BYTES,
            instructions: 0,
            held: None,
            next_pc: 0,
            hart: 0,
            threads: Vec::new(),
        })
    }

    pub(crate) fn write(&mut self, records: &[Record]) -> io::Result<()> {
        for record in records {
            match self.held.replace(*record) {
                Some(held) => {
                    self.instruction(&held, Some(record).filter(|next| next.hart == held.hart))?
                }
                None => self.header(record.pc),
            }
        }
        Ok(())
    }

    /// Completes the file, and gives the number of records in it.
    pub(crate) fn finish(mut self) -> io::Result<u64> {
        match self.held.take() {
            Some(last) => self.instruction(&last, None)?,
            None => self.header(0),
        }
        if !self.chunk.is_empty() {
            self.end_chunk()?;
        }
        let numbers =
            [self.index.len() as u64].into_iter().chain(self.index.iter().flatten().copied());
        self.out.write_all(&numbers.flat_map(u64::to_le_bytes).collect::<Vec<u8>>())?;
        self.out.seek(SeekFrom::Start(ZSTF_HEADER_BYTES - 8))?;
        self.out.write_all(&self.offset.to_le_bytes())?;
        self.out.flush().map(|()| self.instructions)
    }

    #[inline]
    fn record(&mut self, descriptor: u8, fields: &[&[u8]]) {
        self.chunk.push(descriptor);
        fields.iter().for_each(|field| self.chunk.extend_from_slice(field));
    }

    fn header(&mut self, first_pc: u64) {
        let isa = self.decoder.isa();
        let (comment, note) =
            (format!("{ISA_COMMENT}{isa}"), concat!("rvfuse ", env!("CARGO_PKG_VERSION")));
        let (mode, features) = if isa.xlen() == Xlen::Rv64 { (2u16, FEATURE_RV64) } else { (1, 0) };
        self.chunk.extend_from_slice(MAGIC);
        self.record(VERSION, &[&1u32.to_le_bytes(), &5u32.to_le_bytes()]);
        self.record(COMMENT, &[&(comment.len() as u32).to_le_bytes(), comment.as_bytes()]);
        self.record(ISA, &[&1u16.to_le_bytes()]);
        self.record(INST_IEM, &[&mode.to_le_bytes()]);
        self.record(
            TRACE_INFO,
            &[&[GENERATOR, 0, 0, 0], &(note.len() as u16).to_le_bytes(), note.as_bytes()],
        );
        self.record(TRACE_INFO_FEATURE, &[&(features | FEATURE_WIDE_EVENTS).to_le_bytes()]);
        self.record(FORCE_PC, &[&first_pc.to_le_bytes()]);
        self.record(END_HEADER, &[]);
        self.next_pc = first_pc;
    }

    fn instruction(&mut self, record: &Record, next: Option<&Record>) -> io::Result<()> {
        let instruction = instruction_of(&self.decoder, record);
        let definition = instruction.definition();
        self.switch_thread(record);
        if record.pc != self.next_pc {
            self.record(FORCE_PC, &[&record.pc.to_le_bytes()]);
        }
        // The format has no instruction of more than four bytes.
        let length = if record.length == 2 { 2 } else { 4 };
        self.next_pc = record.pc.wrapping_add(length as u64);
        let has_trapped = record.has(Record::FAULTED | Record::TRAPS);
        let target = next
            .filter(|next| next.pc != self.next_pc)
            .map(|next| (next.pc, next.has(Record::STARTS_RUN)));
        if let Some((target, false)) = target
            && !has_trapped
            && matches!(definition.class, Class::Branch | Class::Jump)
        {
            self.record(INST_PC_TARGET, &[&target.to_le_bytes()]);
            self.next_pc = target;
        }
        if record.accessed().is_some() {
            let size = u16::from(definition.access_size.max(1)).to_le_bytes();
            let (reads, writes) = (definition.memory.reads(), definition.memory.writes());
            for direction in
                [(reads || !writes).then_some(1), writes.then_some(2)].into_iter().flatten()
            {
                self.record(
                    INST_MEM_ACCESS,
                    &[&record.address.to_le_bytes(), &size, &[0, 0, direction]],
                );
                self.record(INST_MEM_CONTENT, &[&[0; 8]]);
            }
        }
        if has_trapped {
            // A call that did not complete must not be written with a call's cause, which says it did.
            let cause = Some(record.address)
                .filter(|cause| !matches!(cause, 0 | 8..=11))
                .unwrap_or(ILLEGAL_INSTRUCTION);
            self.record(
                EVENT,
                &[&if record.has_faulted() { cause } else { USER_CALL }.to_le_bytes(), &[0]],
            );
            if let Some((target, _)) = target {
                self.record(EVENT_PC_TARGET, &[&target.to_le_bytes()]);
                self.next_pc = target;
            }
        }
        self.record(
            if length == 2 { INST_OPCODE16 } else { INST_OPCODE32 },
            &[&instruction.encoding().to_le_bytes()[..length]],
        );
        if let Some(held) = self.held.as_mut().filter(|_| has_trapped && next.is_some()) {
            held.flags &= !Record::STARTS_RUN;
        }
        self.instructions += 1;
        if self.instructions.is_multiple_of(CHUNK_INSTRUCTIONS) { self.end_chunk() } else { Ok(()) }
    }

    fn switch_thread(&mut self, record: &Record) {
        if std::mem::replace(&mut self.hart, record.hart) != record.hart
            || record.has(Record::STARTS_RUN)
        {
            let hart = usize::from(record.hart);
            self.threads.resize(self.threads.len().max(hart + 1), 0);
            self.threads[hart] ^= u32::from(record.has(Record::STARTS_RUN));
            self.record(
                PROCESS_ID_EXT,
                &[
                    &u32::from(record.hart).to_le_bytes(),
                    &[0; 4],
                    &self.threads[hart].to_le_bytes(),
                ],
            );
        }
    }

    fn end_chunk(&mut self) -> io::Result<()> {
        let frame = self.compressor.compress(&self.chunk)?;
        self.out.write_all(&frame)?;
        self.index.push([
            self.offset,
            std::mem::replace(&mut self.chunk_start_pc, self.next_pc),
            self.chunk.len() as u64,
        ]);
        self.offset += frame.len() as u64;
        self.chunk.clear();
        Ok(())
    }
}
