//! Counts how often each straight-line run is executed, so that it is decoded and matched once.
//!
//! A run is known by its address and all its encodings, so code that changes counts as new code.

use std::ops::Range;

use hashbrown::HashTable;

use super::slots::slot_of;
use super::{Epochs, Record, Visitor};
use crate::isa::Decoder;
use crate::matcher::Slot;

/// A run of more instructions is visited in parts, without being remembered.
const MAX_RUN: usize = 1 << 12;
/// When a table holds this many instructions, its runs are visited and it starts again.
const MAX_REMEMBERED: usize = 1 << 20;

/// An encoding of up to 48 bits, with its length and whether it is an expansion above it.
type Packed = u64;

#[inline(always)]
fn pack(record: &Record) -> Packed {
    record.encoding & 0xffff_ffff_ffff
        | u64::from(record.length) << 48
        | u64::from(record.flags & Record::EXPANDED) << 56
}

#[inline(always)]
fn mix(hash: u64, packed: Packed) -> u64 {
    hash.wrapping_mul(33) ^ packed
}

/// The run that one hart is in.
#[derive(Default)]
pub(super) struct OpenRun {
    start: u64,
    next_pc: u64,
    code: Vec<Packed>,
    /// Of `code`, kept up as it grows, which saves a loop whose end is hard to predict.
    hash: u64,
    /// Whether its beginning has been visited already.
    is_long: bool,
}

impl OpenRun {
    /// Adds an instruction, after handing the run to `close` if it ends before that or with it.
    #[inline(always)]
    pub(super) fn add(&mut self, record: &Record, mut close: impl FnMut(&mut OpenRun)) {
        if record.pc != self.next_pc || record.has(Record::STARTS_RUN | Record::FAULTED) {
            self.close(&mut close);
            self.start = record.pc;
            if record.has_faulted() {
                return self.next_pc = record.pc;
            }
        }
        self.code.push(pack(record));
        self.hash = mix(self.hash, pack(record));
        self.next_pc = record.next_pc();
        if record.has(Record::TRAPS | Record::TAKEN) {
            self.close(&mut close);
        }
    }

    /// Adds the instructions that `next` gives, as encoding, length and target, for as long as it
    /// has any and there is room. Gives the next PC. They have to start at `pc`.
    ///
    /// This is [`OpenRun::add`] for the plain instructions that nearly all of a trace is.
    #[inline(always)]
    pub(super) fn add_plain(
        &mut self,
        mut pc: u64,
        table: &mut RunTable,
        mut next: impl FnMut() -> Option<(u32, u8, Option<u64>)>,
    ) -> u64 {
        if self.code.is_empty() {
            self.start = pc;
        } else if self.next_pc != pc {
            return pc;
        }
        let (mut code, mut hash) = (std::mem::take(&mut self.code), self.hash);
        while code.len() < MAX_RUN
            && let Some((encoding, length, target)) = next()
        {
            let packed = u64::from(encoding) | u64::from(length) << 48;
            code.push(packed);
            (hash, pc) = (mix(hash, packed), pc.wrapping_add(length.into()));
            if let Some(target) = target.filter(|&target| target != pc) {
                table.add(hash_of(self.start, hash), self.start, &code, 1);
                code.clear();
                (self.start, hash, pc) = (target, 0, target);
                if table.is_full() {
                    break;
                }
            }
        }
        (self.code, self.hash, self.next_pc) = (code, hash, pc);
        pc
    }

    #[inline(always)]
    fn close(&mut self, close: &mut impl FnMut(&mut OpenRun)) {
        if !self.code.is_empty() {
            close(self);
            self.code.clear();
        }
        (self.start, self.hash, self.is_long) = (self.next_pc, 0, false);
    }

    #[inline(always)]
    pub(super) fn is_full(&self) -> bool {
        self.code.len() > MAX_RUN
    }
}

#[inline(always)]
fn hash_of(start: u64, code_hash: u64) -> u64 {
    let product = u128::from(code_hash.wrapping_add(start.rotate_left(20))) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

struct Known {
    hash: u64,
    start: u64,
    code: Range<usize>,
    count: u64,
}

#[derive(Default)]
pub(super) struct RunTable {
    /// In the order in which they were first met.
    runs: Vec<Known>,
    indices: HashTable<u32>,
    code: Vec<Packed>,
}

impl RunTable {
    #[inline]
    pub(super) fn count(&mut self, run: &OpenRun) {
        self.add(hash_of(run.start, run.hash), run.start, &run.code, 1);
    }

    #[inline(always)]
    fn add(&mut self, hash: u64, start: u64, code: &[Packed], count: u64) {
        let is_same = |&index: &u32| {
            let known = &self.runs[index as usize];
            known.start == start && self.code[known.code.clone()] == *code
        };
        match self.indices.find(hash, is_same) {
            Some(&index) => self.runs[index as usize].count += count,
            None => self.insert(
                Known { hash, start, code: self.code.len()..self.code.len() + code.len(), count },
                code,
            ),
        }
    }

    #[cold]
    fn insert(&mut self, known: Known, code: &[Packed]) {
        self.code.extend_from_slice(code);
        self.indices.insert_unique(known.hash, self.runs.len() as u32, |&index| {
            self.runs[index as usize].hash
        });
        self.runs.push(known);
    }

    #[inline(always)]
    pub(super) fn is_full(&self) -> bool {
        self.code.len() + 8 * self.runs.len() > MAX_REMEMBERED
    }
}

/// Takes a trace's records, and visits its runs.
pub(super) struct RunCounter<'c, 'v> {
    harts: Vec<OpenRun>,
    output: Output<'c, 'v>,
}

struct Output<'c, 'v> {
    table: RunTable,
    epochs: Option<Epochs>,
    decoder: &'c Decoder,
    visit: &'c mut Visitor<'v>,
    slots: Vec<Slot>,
}

impl<'c, 'v> RunCounter<'c, 'v> {
    pub(super) fn new(
        decoder: &'c Decoder,
        epochs: Option<Epochs>,
        visit: &'c mut Visitor<'v>,
    ) -> Self {
        RunCounter {
            harts: Vec::new(),
            output: Output {
                table: RunTable::default(),
                epochs,
                decoder,
                visit,
                slots: Vec::new(),
            },
        }
    }

    #[inline(always)]
    fn add(&mut self, record: &Record) {
        let hart = usize::from(record.hart);
        if hart >= self.harts.len() {
            self.harts.resize_with(hart + 1, OpenRun::default);
        }
        let run = &mut self.harts[hart];
        run.add(record, |run| self.output.close(hart, run));
        if run.is_full() {
            self.output.visit_beginning(hart, run);
        }
    }

    pub(super) fn epoch_length(&self) -> Option<u64> {
        self.output.epochs.map(|epochs| epochs.length())
    }

    /// Always wants more.
    pub(super) fn add_all(&mut self, records: &[Record]) -> bool {
        records.iter().for_each(|record| self.add(record));
        true
    }

    /// Visits a whole run that was counted elsewhere.
    pub(super) fn add_counted(&mut self, run: &[Record], count: u64) {
        let code: Vec<Packed> = run.iter().map(pack).collect();
        if let Some(first) = run.first().filter(|_| count != Epochs::END) {
            self.output.visit(0, first.pc, &code, count, true);
        }
    }

    /// Takes over from a thread that read on from just after a taken branch of `hart`.
    pub(super) fn adopt(&mut self, hart: u16, table: &RunTable, open: OpenRun) {
        for known in &table.runs {
            self.output.table.add(
                known.hash,
                known.start,
                &table.code[known.code.clone()],
                known.count,
            );
            self.output.make_room();
        }
        if self.output.epochs.is_some() {
            self.output
                .pass(table.runs.iter().map(|known| known.count * known.code.len() as u64).sum());
        }
        self.harts[usize::from(hart)] = open;
    }

    pub(super) fn finish(mut self) {
        for (hart, run) in self.harts.iter_mut().enumerate() {
            run.close(&mut |run| self.output.close(hart, run));
        }
        self.output.visit_table();
    }
}

impl Output<'_, '_> {
    #[inline]
    fn close(&mut self, hart: usize, run: &OpenRun) {
        if run.is_long {
            self.visit(1 + hart, run.start, &run.code, 1, true);
        } else {
            self.table.count(run);
            self.make_room();
        }
        self.pass(run.code.len() as u64);
    }

    #[inline]
    fn pass(&mut self, instructions: u64) {
        if self.epochs.as_mut().is_some_and(|epochs| epochs.ends_after(instructions)) {
            self.visit_table();
            (self.visit)(0, &[], Epochs::END);
        }
    }

    #[inline]
    fn make_room(&mut self) {
        if self.table.is_full() {
            self.visit_table();
        }
    }

    /// The last instruction stays, since it is not known yet whether it ends the run.
    #[cold]
    fn visit_beginning(&mut self, hart: usize, run: &mut OpenRun) {
        let last = run.code.len() - 1;
        self.visit(1 + hart, run.start, &run.code[..last], 1, false);
        run.start = self.slots[last - 1].next_pc();
        run.code.drain(..last);
        run.is_long = true;
        self.pass(last as u64);
    }

    #[cold]
    fn visit_table(&mut self) {
        let table = std::mem::take(&mut self.table);
        table.runs.iter().for_each(|known| {
            self.visit(0, known.start, &table.code[known.code.clone()], known.count, true)
        });
    }

    fn visit(&mut self, lane: usize, mut pc: u64, code: &[Packed], count: u64, is_end: bool) {
        self.slots.clear();
        for &packed in code {
            let record = Record {
                pc,
                encoding: packed & 0xffff_ffff_ffff,
                length: (packed >> 48) as u8,
                flags: (packed >> 56) as u8,
                ..Record::default()
            };
            self.slots.push(slot_of(self.decoder, &record));
            pc = record.next_pc();
        }
        if let Some(last) = self.slots.last_mut().filter(|_| is_end) {
            last.end_run();
        }
        (self.visit)(lane, &self.slots, count);
    }
}
