//! What one thread executed.
//!
//! A match can cross translation blocks, and which one wins depends on where its run began. So
//! whole runs are counted, as paths in a tree of the blocks that fall through to each other.

use std::collections::HashMap;

use crate::output::{self, head};
use crate::wire;

const WORDS_PER_WRITE: usize = 1 << 15;

pub struct Block {
    pub id: u32,
    pub start: u64,
    pub end: u64,
}

/// A run so far. Run 0 is the empty one.
#[derive(Default)]
struct Run {
    /// How often it ended here.
    count: u64,
    /// The block that it last fell through to, and the run which that made.
    next: Option<(u32, u32)>,
    before: u32,
    block: u32,
}

// Aligned, so that two threads never write to one cache line.
#[derive(Default)]
#[repr(align(128))]
pub struct Hart {
    index: u32,
    current: u32,
    next_pc: u64,
    runs: Vec<Run>,
    /// By block, the run that starts with it, or 0.
    firsts: Vec<u32>,
    by_parts: HashMap<(u32, u32), u32>,
    /// The messages that are not yet sent.
    words: Vec<u64>,
}

impl Hart {
    #[cold]
    pub fn leaked(index: u32) -> *mut Hart {
        Box::into_raw(Box::new(Hart { index, runs: vec![Run::default()], ..Hart::default() }))
    }

    #[inline(always)]
    pub fn count(&mut self, block: &Block) {
        let falls_through = std::mem::replace(&mut self.next_pc, block.end) == block.start;
        let run = &mut self.runs[self.current as usize];
        self.current = if falls_through {
            match run.next {
                Some((id, longer)) if id == block.id => longer,
                _ => self.extend(self.current, block.id),
            }
        } else {
            run.count += 1;
            match self.firsts.get(block.id as usize) {
                Some(&first @ 1..) => first,
                _ => self.extend(0, block.id),
            }
        };
    }

    #[cold]
    fn extend(&mut self, before: u32, block: u32) -> u32 {
        let longer = *self.by_parts.entry((before, block)).or_insert_with(|| {
            self.runs.push(Run { before, block, ..Run::default() });
            self.runs.len() as u32 - 1
        });
        self.runs[before as usize].next = Some((block, longer));
        if before == 0 {
            self.firsts.resize(self.firsts.len().max(block as usize + 1), 0);
            self.firsts[block as usize] = longer;
        }
        longer
    }

    #[inline(always)]
    pub fn list(&mut self, block: &Block) {
        if self.words.len() >= WORDS_PER_WRITE {
            self.send();
        }
        self.words.push(head(wire::EXECUTED, block.id.into()));
    }

    #[inline(always)]
    pub fn access(&mut self, place: usize, address: u64) {
        self.words.extend([head(wire::ACCESSED, place as u64), address]);
    }

    /// Sends what has happened since the last time. The current run ends.
    #[cold]
    pub fn send(&mut self) {
        self.runs[std::mem::take(&mut self.current) as usize].count += 1;
        for last in 1..self.runs.len() {
            let count = std::mem::take(&mut self.runs[last].count);
            if count != 0 {
                let before =
                    |run: &&Run| Some(&self.runs[run.before as usize]).filter(|_| run.before != 0);
                let path = std::iter::successors(Some(&self.runs[last]), before);
                let blocks: Vec<u64> = path.map(|run| run.block.into()).collect();
                self.words.extend([head(wire::RUN, blocks.len() as u64), count]);
                self.words.extend(blocks.iter().rev());
            }
        }
        output::send(&[&[head(wire::HART, self.index.into())], &self.words]);
        self.words.clear();
    }
}
