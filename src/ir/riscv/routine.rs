//! The blocks of one function's machine code.

use std::collections::BTreeMap;
use std::ops::Range;

use hashbrown::HashSet;
use smallvec::{SmallVec, smallvec};

use super::{Code, Target, Transfer};

#[derive(Clone, Debug)]
pub(crate) struct Routine {
    pub(crate) entry: u32,
    /// A jump beyond these steps is a tail call.
    pub(crate) extent: Range<u32>,
    /// In the order of their addresses.
    pub(crate) blocks: Vec<Range<u32>>,
    /// The targets of each jump whose table was recognised.
    pub(crate) tables: BTreeMap<u32, Vec<u32>>,
    /// Jumps that may go to any block, or be tail calls. Other jumps by register are tail calls.
    pub(crate) wild_jumps: Vec<u32>,
    /// Why it cannot be lifted.
    pub(crate) obstacle: Option<&'static str>,
}

impl Routine {
    pub(super) fn new(code: &Code, entry: u32, extent: Range<u32>) -> Routine {
        let (tables, wild_jumps) = (BTreeMap::new(), Vec::new());
        let mut routine =
            Routine { entry, extent, blocks: Vec::new(), tables, wild_jumps, obstacle: None };
        routine.explore(code, Vec::new());
        routine
    }

    /// The step that `target` is, if it lies in this function.
    pub(crate) fn inner(&self, target: Target) -> Option<u32> {
        match target {
            Target::Step(step) => Some(step).filter(|step| self.extent.contains(step)),
            _ => None,
        }
    }

    /// The index of the block that starts at `step`.
    pub(crate) fn block_at(&self, step: u32) -> usize {
        self.blocks.partition_point(|block| block.start < step)
    }

    /// Where control is known to go from a step, with a branch's target first.
    pub(crate) fn successors(&self, code: &Code, step: u32) -> SmallVec<[Target; 2]> {
        let next = code.next(step);
        match code.steps[step as usize].transfer {
            Transfer::Next => smallvec![next],
            Transfer::Branch(target) => smallvec![target, next],
            Transfer::Jump(target) => smallvec![target],
            // A call at the very end does not return.
            Transfer::Call(_) | Transfer::CallByRegister | Transfer::Obstacle(_) => {
                self.inner(next).map(Target::Step).into_iter().collect()
            }
            Transfer::JumpByRegister => {
                self.tables.get(&step).into_iter().flatten().copied().map(Target::Step).collect()
            }
            Transfer::Return | Transfer::Stop => SmallVec::new(),
        }
    }

    /// Finds the blocks. With a wild jump, `labels` and all the code of the extent can be reached.
    pub(super) fn explore(&mut self, code: &Code, labels: Vec<u32>) {
        let (mut seen, mut leaders) = (HashSet::new(), HashSet::new());
        let mut unseen = if self.wild_jumps.is_empty() { 0..0 } else { self.extent.clone() };
        let mut pending = labels;
        pending.push(self.entry);
        while let Some(mut step) = pending.pop().or_else(|| {
            unseen.find(|step| !seen.contains(step) && !code.steps[*step as usize].is_padding())
        }) {
            leaders.insert(step);
            while seen.insert(step) {
                let transfer = code.steps[step as usize].transfer;
                if let Transfer::Obstacle(reason) = transfer {
                    self.obstacle.get_or_insert(reason);
                }
                let mut inner =
                    self.successors(code, step).into_iter().filter_map(|target| self.inner(target));
                if !transfer.goes_on() {
                    pending.extend(inner);
                } else if let Some(next) = inner.next_back() {
                    step = next;
                }
            }
        }
        let mut steps: Vec<u32> = seen.into_iter().collect();
        steps.sort_unstable();
        let runs = steps.chunk_by(|_, next| !leaders.contains(next));
        self.blocks = runs.map(|run| run[0]..run[run.len() - 1] + 1).collect();
    }

    pub(crate) fn steps(&self) -> impl Iterator<Item = u32> + '_ {
        self.blocks.iter().flat_map(Range::clone)
    }
}

impl Transfer {
    /// Whether the next instruction can be in the same block.
    fn goes_on(self) -> bool {
        matches!(self, Transfer::Next | Transfer::Call(_) | Transfer::CallByRegister)
    }
}
