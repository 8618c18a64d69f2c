//! Executes instructions, with a stack of frames of its own.

use smallvec::SmallVec;

use super::image::Image;
use super::memory::{Fault, Mark};
use super::system::{self, Reply, Streams};
use super::{Returned, Run};
use crate::ir::arithmetic::{Undecided, evaluate, from_real, is_computable, to_real};
use crate::ir::riscv::abi;
use crate::ir::{BlockId, Dialect, Function, Module, Op, Step, Type, Value, ValueId};
use crate::source::Diagnostic;

const MAX_CALL_DEPTH: usize = 1_000_000;
/// Moving this many bytes counts as a step, so that the step limit bounds the time.
const BYTES_PER_STEP: u64 = 256;

/// What every call of a function starts from.
struct Template {
    values: Vec<u64>,
    slots: Vec<(ValueId, u64)>,
    /// The instructions that have a constant operand which the interpreter cannot hold.
    is_blocked: Vec<bool>,
}

struct Frame<'m> {
    function: &'m Function,
    index: usize,
    values: Vec<u64>,
    block: BlockId,
    position: usize,
    mark: Mark,
    /// All the results of its latest call.
    results: [u64; abi::RESULTS.len()],
}

enum Next {
    Go,
    Call(usize, SmallVec<[u64; 20]>),
    Return(Type, [u64; abi::RESULTS.len()]),
    Exit(u64),
}

pub(super) struct Thread<'m, 's> {
    module: &'m Module,
    image: Image<'m>,
    streams: Streams<'s>,
    templates: Vec<Option<Template>>,
    steps: u64,
    limit: u64,
}

impl<'m> Frame<'m> {
    fn current(&self) -> ValueId {
        self.function.blocks[self.block].instructions[self.position]
    }

    fn give(&mut self, bits: u64) {
        let id = self.current();
        self.values[id.index()] = bits;
        self.position += 1;
    }

    /// Gives the number of phis.
    fn jump(&mut self, target: BlockId) -> u64 {
        let incoming = |phi: ValueId| {
            let operand = self.function[phi].incoming().find(|&(_, from)| from == self.block);
            (phi, operand.map_or(0, |(operand, _)| self.values[operand.index()]))
        };
        let phis: SmallVec<[(ValueId, u64); 16]> =
            self.function.phis(target).map(incoming).collect();
        phis.iter().for_each(|&(phi, bits)| self.values[phi.index()] = bits);
        (self.block, self.position) = (target, phis.len());
        phis.len() as u64
    }
}

impl<'m, 's> Thread<'m, 's> {
    pub(super) fn new(
        module: &'m Module,
        image: Image<'m>,
        streams: Streams<'s>,
        limit: u64,
    ) -> Self {
        let templates = module.functions.iter().map(|_| None).collect();
        Thread { module, image, streams, templates, steps: 0, limit }
    }

    pub(super) fn run(mut self, index: usize, arguments: &[u64]) -> Result<Run, Diagnostic> {
        let module = self.module;
        let entry = &module.functions[index];
        let mut frame =
            self.enter(index, arguments).map_err(|fault| module.error_at(&entry.origin, fault))?;
        let mut callers: Vec<Frame<'m>> = Vec::new();
        loop {
            let (function, id) = (frame.function, frame.current());
            let fail = |fault: Fault| {
                module.error_at(
                    &function[id].origin,
                    format!("in `{}`: {fault}", module.name_of(function)),
                )
            };
            match self.execute(&mut frame, id).map_err(fail)? {
                Next::Go => {}
                Next::Call(..) if callers.len() >= MAX_CALL_DEPTH => {
                    return Err(fail(format!(
                        "calls nest deeper than the limit of {MAX_CALL_DEPTH}"
                    )));
                }
                Next::Call(callee, arguments) => {
                    let callee = self.enter(callee, &arguments).map_err(fail)?;
                    callers.push(std::mem::replace(&mut frame, callee));
                }
                Next::Return(ty, results) => {
                    self.image.memory.release(frame.mark);
                    let Some(caller) = callers.pop() else {
                        return Ok(Run {
                            result: Returned::new(ty, results[0]),
                            exited: false,
                            steps: self.steps,
                        });
                    };
                    frame = Frame { results, ..caller };
                    frame.give(received(frame.function[frame.current()].ty, results[0]));
                }
                Next::Exit(status) => {
                    return Ok(Run {
                        result: Returned::new(Type::INT, status),
                        exited: true,
                        steps: self.steps,
                    });
                }
            }
        }
    }

    fn template(&self, function: &Function) -> Template {
        let constants: Vec<Option<u64>> = function
            .values
            .iter()
            .map(|value| match value.op.is_constant() {
                true => self.image.scalar(value.ty, &value.op),
                false => Some(0),
            })
            .collect();
        let mut is_blocked = vec![false; function.values.len()];
        let mut slots = Vec::new();
        for block in function.block_ids() {
            for &id in &function.blocks[block].instructions {
                let value = &function[id];
                let is_unknown = |operand: ValueId| constants[operand.index()].is_none();
                // A phi is never executed as such, so the jump that would feed it takes the blame.
                let feeding = value
                    .incoming()
                    .filter(|&(operand, _)| value.op == Op::Phi && is_unknown(operand));
                feeding
                    .filter_map(|(_, from)| function.terminator(from))
                    .for_each(|jump| is_blocked[jump.index()] = true);
                is_blocked[id.index()] |= value.operands.iter().copied().any(is_unknown);
                if let (Op::Local(ty), []) = (&value.op, &value.operands[..]) {
                    slots.push((id, self.module.types.size(*ty).unwrap_or(0)));
                }
            }
        }
        Template {
            values: constants.into_iter().map(Option::unwrap_or_default).collect(),
            slots,
            is_blocked,
        }
    }

    fn enter(&mut self, index: usize, arguments: &[u64]) -> Result<Frame<'m>, Fault> {
        let function = &self.module.functions[index];
        let template = self.templates[index].take().unwrap_or_else(|| self.template(function));
        let template = self.templates[index].insert(template);
        let (memory, mut values) = (&mut self.image.memory, template.values.clone());
        let (mark, mut bytes) = (memory.mark(), 8 * values.len() as u64);
        memory.charge(bytes)?;
        for &(slot, size) in &template.slots {
            values[slot.index()] = memory.allocate(size)?;
            bytes += size;
        }
        self.steps += bytes / BYTES_PER_STEP;
        for &id in &function.parameters {
            let Op::Parameter(position) = function[id].op else { continue };
            let bits = *arguments.get(position as usize).ok_or("this passes too few arguments")?;
            values[id.index()] = received(function[id].ty, bits);
        }
        Ok(Frame {
            function,
            index,
            values,
            block: BlockId::new(0),
            position: 0,
            mark,
            results: Default::default(),
        })
    }

    fn execute(&mut self, frame: &mut Frame<'m>, id: ValueId) -> Result<Next, Fault> {
        let (function, types) = (frame.function, &self.module.types);
        let value = &function[id];
        self.steps += 1 + value.operands.len() as u64 / 32;
        if self.steps > self.limit {
            return Err(format!(
                "the program is still running after the limit of {} steps",
                self.limit
            ));
        } else if self.templates[frame.index]
            .as_ref()
            .is_some_and(|template| template.is_blocked[id.index()])
        {
            return Err(
                "this uses a constant or a register whose value the interpreter does not have"
                    .into(),
            );
        }
        let input = |index: usize| {
            value.operands.get(index).map_or(0, |operand| frame.values[operand.index()])
        };
        let type_of = |index: usize| {
            value.operands.get(index).map_or(Type::VOID, |&operand| function[operand].ty)
        };
        let unsupported =
            || format!("the interpreter cannot run this `{}`", self.module.opcode(function, id));
        let size_of = |ty: Type| {
            is_computable(ty).then(|| {
                if ty.is_pointer() { types.pointer_bytes } else { ty.bits().div_ceil(8).into() }
            })
        };
        let target = match &value.op {
            Op::Jump | Op::FallThrough => Some(0),
            Op::Branch => Some(usize::from(input(0) == 0)),
            Op::Switch => {
                Some((1..value.operands.len()).find(|&case| input(case) == input(0)).unwrap_or(0))
            }
            _ => None,
        };
        if let Some(target) = target {
            self.steps += frame
                .jump(*value.blocks.get(target).ok_or("control runs off the end of the function")?)
                / 8;
            return Ok(Next::Go);
        }
        let result = match &value.op {
            Op::Nop | Op::Save => 0,
            Op::Local(_) if value.operands.is_empty() => frame.values[id.index()],
            Op::Local(ty) => {
                let size = types.size(*ty).unwrap_or(0).saturating_mul(input(0));
                self.steps += size / BYTES_PER_STEP;
                self.image.memory.allocate(size)?
            }
            Op::Load { .. } => value.ty.wrap(
                self.image.memory.load(input(0), size_of(value.ty).ok_or_else(unsupported)?)?,
            ),
            Op::Store { .. } => {
                let slot =
                    type_of(1).pointee().filter(|slot| slot.is_float() && *slot != type_of(0));
                let bits =
                    slot.map_or(input(0), |slot| from_real(slot, to_real(type_of(0), input(0))));
                self.image
                    .memory
                    .store(
                        input(1),
                        size_of(slot.unwrap_or(type_of(0))).ok_or_else(unsupported)?,
                        bits,
                    )
                    .map(|()| 0)?
            }
            Op::Address(_, steps) if value.ty.is_pointer() => {
                let offsets = steps.iter().zip(1..).map(|(step, index)| match *step {
                    Step::Scale(bytes) => {
                        bytes.wrapping_mul(type_of(index).sign_extend(input(index)) as u64)
                    }
                    Step::Member(bytes) => bytes,
                });
                types.word().wrap(offsets.fold(input(0), u64::wrapping_add))
            }
            Op::Difference => {
                let size = type_of(0).pointee().and_then(|ty| types.size(ty)).unwrap_or(0);
                value.ty.wrap(
                    (input(0).wrapping_sub(input(1)) as i64)
                        .checked_div(size as i64)
                        .ok_or_else(unsupported)? as u64,
                )
            }
            Op::Result(index) => *frame.results.get(usize::from(*index)).ok_or_else(unsupported)?,
            Op::Call(_) | Op::Trap => return self.call(frame, value),
            Op::Return => return Ok(Next::Return(type_of(0), std::array::from_fn(input))),
            Op::Unreachable => return Err("control reached a place that it should not".into()),
            // A function stands for its address.
            Op::Cast(crate::ir::Cast::Bitcast) if types.signature(type_of(0)).is_some() => {
                value.ty.wrap(input(0))
            }
            op => {
                evaluate(op, value.ty, type_of(0), std::array::from_fn(input), self.module.dialect)
                    .map_err(|why| match why {
                        Undecided::DivisionByZero => "this divides by zero".to_owned(),
                        Undecided::Unsupported => unsupported(),
                    })?
            }
        };
        frame.give(result);
        Ok(Next::Go)
    }

    fn call(&mut self, frame: &mut Frame<'m>, call: &Value) -> Result<Next, Fault> {
        let operands: SmallVec<[u64; 20]> =
            call.operands.iter().map(|operand| frame.values[operand.index()]).collect();
        let reply = match (
            &call.op,
            operands.first().and_then(|address| self.image.functions.get(address)),
        ) {
            (&Op::Call(passed), Some(&callee)) if self.module.dialect == Dialect::Riscv => {
                let mut given = operands[1..].iter().copied();
                let registers = (0..abi::ARGUMENTS.len())
                    .map(|index| (passed >> index & 1 != 0).then(|| given.next()).flatten());
                return Ok(Next::Call(callee, registers.map(Option::unwrap_or_default).collect()));
            }
            (Op::Call(_), Some(&callee)) => return Ok(Next::Call(callee, operands[1..].into())),
            (Op::Call(_), None) => {
                let named = self.module.callee(frame.function, frame.current()).or_else(|| {
                    let symbol = self
                        .image
                        .addresses
                        .iter()
                        .position(|&address| address == operands[0] && address != 0)?;
                    self.module.symbols.get(symbol)
                });
                let callee = named.ok_or_else(|| {
                    format!("this calls {:#x}, where there is no function", operands[0])
                })?;
                system::intrinsic(&callee.name, call.ty, &operands[1..], &mut self.image.memory)?
            }
            _ => system::trap(
                self.module.dialect,
                &operands,
                &mut self.image.memory,
                &mut self.streams,
            )?,
        };
        match reply {
            Reply::Exit(status) => return Ok(Next::Exit(status)),
            Reply::Value(bits, moved) => {
                self.steps += moved / BYTES_PER_STEP;
                frame.give(call.ty.wrap(bits));
            }
        }
        Ok(Next::Go)
    }
}

/// Cmajor does not check the types of arguments and results, so an integer may arrive too wide.
fn received(ty: Type, bits: u64) -> u64 {
    if ty.is_integer() { ty.wrap(bits) } else { bits }
}
