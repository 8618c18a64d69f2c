//! Works out where jumps by register go, by lifting what is known and reading the values.

use std::collections::BTreeSet;
use std::ops::Range;

use hashbrown::HashMap;

use super::{Code, Routine, Transfer, abi, lift};
use crate::ir::arithmetic::little_endian;
use crate::ir::{Binary, BlockId, Cast, Flow, Function, Name, Op, Origin, Predicate, ValueId};

/// Tables that only other tables lead to.
const MAX_ROUNDS: usize = 12;
const MAX_ENTRIES: usize = 1 << 16;
/// How far the analysis follows operands, and dominators in its search for a bound.
const MAX_DEPTH: usize = 8;

/// Where the extent is not known to be one function's, code that nothing reaches proves nothing.
pub(super) fn recover(code: &Code, entry: u32, extent: Range<u32>, is_sized: bool) -> Routine {
    let mut routine = Routine::new(code, entry, extent);
    for round in 0.. {
        let is_open = |&step: &u32| code.steps[step as usize].transfer == Transfer::JumpByRegister;
        let jumps: Vec<u32> = routine.steps().filter(is_open).collect();
        if jumps.is_empty() || routine.obstacle.is_some() {
            break;
        }
        let function = lift::lift(code, &routine, &HashMap::new());
        let analysis = Analysis::new(code, &function);
        let tables = jumps.iter().filter_map(|&jump| {
            let (entries, count) = analysis.table(jump, &routine.extent)?;
            let targets: BTreeSet<u32> = entries.get(..count?)?.iter().copied().collect();
            Some((jump, targets.into_iter().collect()))
        });
        let tables = tables.collect();
        // A table stands once the paths that it opens give the same one.
        if tables == routine.tables || round == MAX_ROUNDS {
            routine.tables.retain(|_, _| round < MAX_ROUNDS);
            let count = |steps: &mut dyn Iterator<Item = u32>| {
                steps.filter(|&step| !code.steps[step as usize].is_padding()).count()
            };
            let has_unreached =
                is_sized && count(&mut routine.steps()) < count(&mut routine.extent.clone());
            let is_wild = |jump: &u32| {
                !routine.tables.contains_key(jump) && (has_unreached || !analysis.leaves(*jump))
            };
            // One wild jump opens all the code, where nothing is known of the other jumps.
            if jumps.iter().any(is_wild) {
                let all = routine.extent.clone().filter(is_open);
                routine.wild_jumps =
                    all.filter(|jump| !routine.tables.contains_key(jump)).collect();
            }
            routine.explore(code, analysis.labels(&routine));
            break;
        }
        routine.tables = tables;
        routine.explore(code, Vec::new());
    }
    routine
}

struct Analysis<'a> {
    code: &'a Code,
    function: &'a Function,
    flow: Flow,
    /// The call or switch that each jump became, and its block.
    jumps: HashMap<u32, (ValueId, BlockId)>,
}

impl<'a> Analysis<'a> {
    fn new(code: &'a Code, function: &'a Function) -> Analysis<'a> {
        let mut jumps = HashMap::new();
        for block in function.block_ids() {
            for &id in &function.blocks[block].instructions {
                if let (Op::Call(_) | Op::Switch, &Origin::Machine(step)) =
                    (&function[id].op, &function[id].origin)
                {
                    jumps.insert(step, (id, block));
                }
            }
        }
        Analysis { code, function, flow: Flow::new(&function.control_flow()), jumps }
    }

    /// Whether a jump looks like a tail call: the frame is gone, and the target is no sum.
    fn leaves(&self, jump: u32) -> bool {
        let Some(&(call, _)) = self.jumps.get(&jump) else { return true };
        let operands = &self.function[call].operands;
        let (target, stack) =
            (&self.function[operands[0]], &self.function[operands[operands.len() - 1]]);
        let is_entry_stack = matches!(stack.op, Op::Parameter(_))
            && stack.name == Name::Register(abi::STACK_POINTER);
        is_entry_stack && !matches!(target.op, Op::Binary(_) | Op::Cast(_))
    }

    /// Splits a sum into its constant and its one other term.
    fn split(&self, value: ValueId, depth: usize) -> Option<(u64, Option<ValueId>)> {
        match self.function[value].op {
            Op::Number(bits) => Some((bits, None)),
            Op::Binary(Binary::Add) | Op::Address(..) if depth > 0 => {
                let [left, right] =
                    [0, 1].map(|index| self.split(self.function[value].operands[index], depth - 1));
                let ((left, one), (right, other)) = (left?, right?);
                (one.is_none() || other.is_none())
                    .then_some((left.wrapping_add(right), one.or(other)))
            }
            _ => Some((0, Some(value))),
        }
    }

    /// Looks through casts and constant shifts. Gives the value, and how far left it is shifted.
    fn unscaled(&self, mut id: ValueId) -> (ValueId, i64) {
        let mut shift = 0;
        for _ in 0..MAX_DEPTH {
            let value = &self.function[id];
            shift += match (
                &value.op,
                value.operands.get(1).and_then(|&amount| self.function.integer(amount)),
            ) {
                (Op::Cast(Cast::SignExtend | Cast::ZeroExtend | Cast::Truncate), _) => 0,
                (Op::Binary(Binary::And), Some(0xff | 0xffff | 0xffff_ffff)) => 0,
                (Op::Binary(Binary::Shl), Some(amount)) => amount % 64,
                (Op::Binary(Binary::LogicalShr), Some(amount))
                    if self.function[value.operands[0]].op == Op::Binary(Binary::Shl) =>
                {
                    -(amount % 64)
                }
                _ => break,
            };
            id = value.operands[0];
        }
        (id, shift)
    }

    /// Unoptimised code loads the index once to test it and once more to use it.
    fn is_same(&self, one: ValueId, other: ValueId, depth: usize) -> bool {
        let (a, b) = (&self.function[one], &self.function[other]);
        let is_repeatable = a.op.is_arithmetic() || a.op == Op::LOAD;
        let same_operands =
            || a.operands.iter().zip(&b.operands).all(|(&a, &b)| self.is_same(a, b, depth - 1));
        one == other || (depth > 0 && is_repeatable && a.op == b.op && same_operands())
    }

    /// How many values `index` can have in `block`, by a mask or by the tests on the way there.
    fn bound(&self, index: ValueId, block: BlockId) -> Option<u64> {
        let value = &self.function[index];
        let mask = (value.op == Op::Binary(Binary::And))
            .then(|| self.function.integer(value.operands[1]))
            .flatten();
        let guards =
            std::iter::successors(Some(block), |&block| self.flow.dominator(block)).take(MAX_DEPTH);
        let tested = guards.filter_map(|guarded| {
            let bounds =
                self.flow.predecessors(guarded).map(|from| self.tested(index, from, guarded));
            bounds.collect::<Option<Vec<u64>>>()?.into_iter().max()
        });
        tested.chain(mask.map(|mask| (mask as u64).saturating_add(1))).min()
    }

    fn tested(&self, index: ValueId, from: BlockId, to: BlockId) -> Option<u64> {
        let branch = &self.function[self.function.terminator(from)?];
        let test = &self.function[*branch.operands.first().filter(|_| branch.op == Op::Branch)?];
        let Op::Compare(predicate) = test.op else { return None };
        let allows = |outcome| predicate.has(outcome) == (branch.blocks[0] == to);
        [(0, Predicate::GREATER), (1, Predicate::LESS)].into_iter().find_map(|(side, beyond)| {
            let (limit, (tested, shift)) = (
                self.function.integer(test.operands[1 - side])?,
                self.unscaled(test.operands[side]),
            );
            let bounds = predicate.has(Predicate::UNSIGNED)
                && !allows(beyond)
                && shift == 0
                && self.is_same(tested, index, 4);
            bounds.then(|| (limit as u64).saturating_add(allows(Predicate::EQUAL).into()))
        })
    }

    /// Where wild jumps might go: the steps whose addresses the data or the code holds, and those
    /// in tables of unknown length.
    fn labels(&self, routine: &Routine) -> Vec<u32> {
        if routine.wild_jumps.is_empty() {
            return Vec::new();
        }
        let (stored, extent) = (self.code.stored_addresses(), &routine.extent);
        let stored = stored[stored.partition_point(|&step| step < extent.start)..]
            .iter()
            .copied()
            .take_while(|&step| step < extent.end);
        let operands =
            self.function.instructions().flat_map(|id| self.function[id].operands.iter().copied());
        let formed = operands.filter_map(|id| {
            self.code.find(self.code.word.wrap(self.function.integer(id)? as u64))
        });
        let listed = routine
            .wild_jumps
            .iter()
            .filter_map(|&jump| self.table(jump, extent))
            .flat_map(|(entries, _)| entries);
        stored.chain(formed).chain(listed).filter(|step| extent.contains(step)).collect()
    }

    /// For a jump to `base + table[index]`, where the base may be zero: the entries for as long as
    /// they point into `extent`, and how many there are if the index is seen to be bounded.
    fn table(&self, jump: u32, extent: &Range<u32>) -> Option<(Vec<u32>, Option<usize>)> {
        let &(instruction, block) = self.jumps.get(&jump)?;
        let (base, entry) = self.split(self.function[instruction].operands[0], MAX_DEPTH)?;
        let mut entry = &self.function[entry?];
        let is_signed = entry.op != Op::Cast(Cast::ZeroExtend);
        if matches!(entry.op, Op::Cast(Cast::SignExtend | Cast::ZeroExtend)) {
            entry = &self.function[entry.operands[0]];
        }
        let (table, offset) =
            self.split(*entry.operands.first().filter(|_| entry.op == Op::LOAD)?, MAX_DEPTH)?;
        let ((index, shift), size) = (self.unscaled(offset?), entry.ty.bits() as usize / 8);
        let count = self
            .bound(index, block)
            .filter(|_| shift == i64::from(size.ilog2()))
            .map(|count| count as usize);
        let bytes = self.code.links.bytes_at(self.code.word.wrap(table))?;
        let entries = bytes
            .chunks_exact(size)
            .take(count.unwrap_or(usize::MAX).min(MAX_ENTRIES))
            .map_while(|bytes| {
                let offset = if is_signed {
                    entry.ty.sign_extend(little_endian(bytes)) as u64
                } else {
                    little_endian(bytes)
                };
                self.code
                    .find(self.code.word.wrap(base.wrapping_add(offset)))
                    .filter(|step| extent.contains(step))
            });
        Some((entries.collect(), count))
    }
}
