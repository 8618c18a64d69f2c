//! What every text format needs: harts, traps, the width of PCs, and lines that are not understood.

use hashbrown::HashMap;

use crate::input::Program;
use crate::input::trace::record::MAX_HARTS;
use crate::input::trace::{Record, Sink};
use crate::isa::{Isa, Xlen};

const BATCH: usize = 512;

pub(in crate::input) struct Driver<'d, 's> {
    sink: &'d mut Sink<'s>,
    /// The latest record is always still here, so that a later line can amend it.
    records: Vec<Record>,
    is_done: bool,
    xlen: Xlen,
    hart_numbers: HashMap<u64, u16>,
    latest_hart: Option<(u64, u16)>,
    /// For each hart, whether a trap comes before its next instruction.
    has_trapped: Vec<bool>,
    warnings: Vec<&'static str>,
    pub(super) failure: Option<&'static str>,
    /// What the trace itself says about its target.
    pub(super) stated_isa: Option<Isa>,
    pub(super) wants_addresses: bool,
    pub(super) program: Option<&'d Program<'d>>,
    pub(super) load_bias: Option<u64>,
}

impl<'d, 's> Driver<'d, 's> {
    pub(super) fn new(sink: &'d mut Sink<'s>, isa: Isa, program: Option<&'d Program<'d>>) -> Self {
        Driver {
            sink,
            records: Vec::with_capacity(BATCH),
            is_done: false,
            xlen: isa.xlen(),
            hart_numbers: HashMap::new(),
            latest_hart: None,
            has_trapped: vec![false; MAX_HARTS],
            warnings: Vec::new(),
            failure: None,
            stated_isa: None,
            wants_addresses: false,
            program,
            load_bias: None,
        }
    }

    /// The number that records use for the hart that the trace calls `id`.
    #[inline]
    pub(super) fn hart(&mut self, id: u64) -> u16 {
        if let Some((latest, number)) = self.latest_hart
            && latest == id
        {
            return number;
        }
        let next = self.hart_numbers.len();
        if next == MAX_HARTS && !self.hart_numbers.contains_key(&id) {
            self.failure = Some("a trace has at most 4,096 harts");
            return 0;
        }
        self.latest_hart.insert((id, *self.hart_numbers.entry(id).or_insert(next as u16))).1
    }

    #[inline]
    pub(in crate::input) fn instruction(
        &mut self,
        hart: u16,
        pc: u64,
        encoding: u64,
    ) -> &mut Record {
        // Some tools sign-extend the PCs of RV32.
        let pc = if self.xlen == Xlen::Rv32 { pc & 0xffff_ffff } else { pc };
        self.push(Record::new(hart, pc, encoding))
    }

    #[inline]
    pub(super) fn push(&mut self, mut record: Record) -> &mut Record {
        if self.records.len() == BATCH {
            self.flush();
        }
        let has_trapped = std::mem::take(&mut self.has_trapped[usize::from(record.hart)]);
        record.flags |= u8::from(has_trapped) * Record::STARTS_RUN;
        self.records.push_mut(record)
    }

    /// The latest record, if it is this hart's.
    #[inline]
    pub(super) fn latest(&mut self, hart: u16) -> Option<&mut Record> {
        self.records.last_mut().filter(|record| record.hart == hart)
    }

    /// Ends the hart's run.
    pub(super) fn trap(&mut self, hart: u16) {
        self.has_trapped[usize::from(hart)] = true;
    }

    /// Notes the width, unless the trace has said more already.
    pub(super) fn shows_width(&mut self, xlen: Xlen) {
        self.stated_isa.get_or_insert(Isa::of_width(xlen));
    }

    pub(in crate::input) fn xlen(&self) -> Xlen {
        self.xlen
    }

    pub(in crate::input) fn warn(&mut self, warning: &'static str) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Whether no more records are wanted.
    pub(in crate::input) fn is_done(&self) -> bool {
        self.is_done
    }

    fn flush(&mut self) {
        self.is_done = self.is_done || !(self.sink)(&self.records);
        self.records.clear();
    }

    /// Hands over the last records, and gives the warnings.
    pub(super) fn finish(mut self) -> Vec<&'static str> {
        self.flush();
        self.warnings
    }
}

/// Counts lines, and those among them that were not understood.
#[derive(Default)]
pub(in crate::input) struct Skipped {
    line: u64,
    count: u64,
    first: u64,
}

impl Skipped {
    #[inline]
    pub(in crate::input) fn next_line(&mut self) {
        self.line += 1;
    }

    pub(super) fn line(&self) -> u64 {
        self.line
    }

    pub(in crate::input) fn add(&mut self) {
        if self.count == 0 {
            self.first = self.line;
        }
        self.count += 1;
    }

    pub(in crate::input) fn warning(&self) -> Option<String> {
        match self.count {
            0 => None,
            1 => Some(format!("skipped 1 line that was not understood, line {}", self.first)),
            count => Some(format!(
                "skipped {count} lines that were not understood, from line {} on",
                self.first
            )),
        }
    }
}
