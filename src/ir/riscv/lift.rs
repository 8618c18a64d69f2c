//! Turns a routine into a function: its blocks, its registers, its calls and its jumps.

use hashbrown::HashMap;

use super::code::Step;
use super::{Code, Routine, Target, Transfer, abi};
use crate::ir::simplify::{fold, remove_trivial_phis, remove_unused};
use crate::ir::ssa::{Renamer, Variables};
use crate::ir::{
    Binary, BlockId, Dialect, Flow, Function, Graph, Name, Op, Origin, SymbolId, Type, Value,
    ValueId,
};
use crate::isa::operand::Role;
use crate::isa::{Register, RegisterFile, RegisterSet};

/// The variable, after the registers, that carries a wild jump's target.
const WILD_TARGET: u32 = 96;

/// What a block of the function stands for.
#[derive(Clone, Copy)]
enum Part {
    Entry,
    /// The routine's block with this index.
    Code(usize),
    /// A tail call, from a step.
    Leave(u32, Target),
    /// Where wild jumps meet, and where they go if to none of the blocks.
    Dispatch,
    LeaveWildly,
    /// The default of a jump table, from its step.
    Impossible(u32),
}

pub(super) fn lift(code: &Code, routine: &Routine, entries: &HashMap<u32, SymbolId>) -> Function {
    let (parts, targets) = plan(code, routine);
    let edges = targets
        .iter()
        .zip(0..)
        .flat_map(|(targets, from)| targets.iter().map(move |to| (from, to.index() as u32)));
    let flow = Flow::new(&Graph::new(parts.len(), edges.collect()));
    let symbol = entries.get(&routine.entry).copied().unwrap_or_default();
    let mut function = Function::new(symbol, Origin::Machine(routine.entry));
    let first_step = |part: &Part| match *part {
        Part::Code(index) => routine.blocks[index].start,
        Part::Leave(step, _) | Part::Impossible(step) => step,
        Part::Dispatch | Part::LeaveWildly => routine.wild_jumps[0],
        Part::Entry => routine.entry,
    };
    let registers = Registers { code, first_steps: parts.iter().map(first_step).collect() };
    function.blocks = (0..parts.len() as u32)
        .map(|label| crate::ir::Block { label, instructions: Vec::new() })
        .collect();
    let renamer = Renamer::new(&flow, registers, &assignments(code, routine));
    let mut lifter = Lifter {
        code,
        routine,
        entries,
        function,
        renamer,
        block: BlockId::new(0),
        index: routine.entry,
    };
    for &block in &flow.order {
        (lifter.block, lifter.index) = (block, first_step(&parts[block.index()]));
        lifter.part(parts[block.index()], &targets[block.index()]);
    }
    let Lifter { mut function, renamer, .. } = lifter;
    renamer.finish(&mut function);
    remove_trivial_phis(&mut function);
    super::float::infer_widths(&mut function);
    remove_unused(&mut function, |value| !value.op.has_effect());
    let used = function.instructions().flat_map(|id| function[id].operands.iter().copied());
    let parameters: std::collections::BTreeMap<u32, ValueId> = used
        .filter_map(|id| {
            if let Op::Parameter(index) = function[id].op { Some((index, id)) } else { None }
        })
        .collect();
    function.parameters = parameters.into_values().collect();
    function
}

/// The blocks of the function, and the targets of each.
fn plan(code: &Code, routine: &Routine) -> (Vec<Part>, Vec<Vec<BlockId>>) {
    let block_at = |step| BlockId::new(1 + routine.block_at(step));
    let mut parts: Vec<Part> =
        [Part::Entry].into_iter().chain((0..routine.blocks.len()).map(Part::Code)).collect();
    let dispatch = BlockId::new(parts.len());
    if !routine.wild_jumps.is_empty() {
        parts.extend([Part::Dispatch, Part::LeaveWildly]);
    }
    let mut targets = Vec::new();
    while let Some(&part) = parts.get(targets.len()) {
        let mut add = |part| {
            parts.push(part);
            BlockId::new(parts.len() - 1)
        };
        targets.push(match part {
            Part::Entry => vec![block_at(routine.entry)],
            Part::Dispatch => [dispatch.index() + 1]
                .into_iter()
                .chain(1..dispatch.index())
                .map(BlockId::new)
                .collect(),
            Part::Code(index)
                if routine.wild_jumps.binary_search(&(routine.blocks[index].end - 1)).is_ok() =>
            {
                vec![dispatch]
            }
            Part::Code(index) => {
                let last = routine.blocks[index].end - 1;
                let default =
                    routine.tables.contains_key(&last).then(|| add(Part::Impossible(last)));
                let block_of = |target| {
                    routine.inner(target).map_or_else(|| add(Part::Leave(last, target)), block_at)
                };
                default
                    .into_iter()
                    .chain(routine.successors(code, last).into_iter().map(block_of))
                    .collect()
            }
            Part::Leave(..) | Part::LeaveWildly | Part::Impossible(_) => Vec::new(),
        });
    }
    (parts, targets)
}

fn written_by(step: &Step) -> RegisterSet {
    match step.transfer {
        Transfer::Call(_) | Transfer::CallByRegister => *abi::ALL - *abi::PRESERVED,
        _ if step.mnemonic() == "ecall" => [abi::RESULTS[0]].into_iter().collect(),
        _ => step.instruction.writes(),
    }
}

fn assignments(code: &Code, routine: &Routine) -> Graph {
    let mut edges = Vec::new();
    for (steps, block) in routine.blocks.iter().zip(1..) {
        let written = steps
            .clone()
            .fold(RegisterSet::default(), |set, step| set | written_by(&code.steps[step as usize]));
        edges.extend(written.iter().map(|register| (register.index() as u32, block)));
        edges.extend(
            routine.wild_jumps.binary_search(&(steps.end - 1)).ok().map(|_| (WILD_TARGET, block)),
        );
    }
    Graph::new(WILD_TARGET as usize + 1, edges)
}

struct Registers<'c> {
    code: &'c Code,
    first_steps: Vec<u32>,
}

fn register_of(variable: u32) -> Option<Register> {
    let file = [RegisterFile::Integer, RegisterFile::Float, RegisterFile::Vector]
        .get(variable as usize / 32)?;
    Some(Register::new(*file, variable as u8))
}

fn type_of(code: &Code, register: Option<Register>) -> Type {
    match register.map(Register::file) {
        Some(RegisterFile::Float) => Type::DOUBLE,
        Some(RegisterFile::Vector) => Type::OPAQUE,
        _ => code.word,
    }
}

impl Variables for Registers<'_> {
    fn initial(&self, function: &mut Function, variable: u32) -> ValueId {
        let register = register_of(variable);
        let ty = type_of(self.code, register);
        let argument = abi::ARGUMENTS.iter().position(|&argument| Some(argument) == register);
        match (register, argument, self.code.links.global_pointer) {
            (Some(register), Some(index), _) => {
                let parameter = function.constant(Op::Parameter(index as u32), ty);
                function[parameter].name = Name::Register(register);
                parameter
            }
            (Some(abi::GLOBAL_POINTER), _, Some(address)) => function.number(ty, address),
            (Some(register @ (abi::GLOBAL_POINTER | abi::THREAD_POINTER)), ..) => {
                function.constant(Op::OtherConstant(register.to_string().into()), ty)
            }
            _ => function.constant(Op::Undefined, ty),
        }
    }

    fn phi(&self, _: &Function, variable: u32, block: BlockId) -> Value {
        let (register, origin) =
            (register_of(variable), Origin::Machine(self.first_steps[block.index()]));
        let phi = Value::new(Op::Phi, type_of(self.code, register), &[]).derived_from(&origin);
        Value { name: register.map_or(Name::None, Name::Register), ..phi }
    }
}

pub(super) struct Lifter<'a> {
    pub(super) code: &'a Code,
    routine: &'a Routine,
    entries: &'a HashMap<u32, SymbolId>,
    pub(super) function: Function,
    renamer: Renamer<'a, Registers<'a>>,
    block: BlockId,
    /// The step that is being lifted.
    pub(super) index: u32,
}

impl<'a> Lifter<'a> {
    pub(super) fn step(&self) -> &'a Step {
        &self.code.steps[self.index as usize]
    }

    pub(super) fn emit(&mut self, op: Op, ty: Type, operands: &[ValueId]) -> ValueId {
        let mut value =
            Value { origin: Origin::Machine(self.index), ..Value::new(op, ty, operands) };
        fold(&mut self.function, &mut value, Dialect::Riscv)
            .unwrap_or_else(|| self.function.append(self.block, value))
    }

    pub(super) fn binary(&mut self, binary: Binary, left: ValueId, right: ValueId) -> ValueId {
        self.emit(Op::Binary(binary), self.function[left].ty, &[left, right])
    }

    pub(super) fn number(&mut self, value: i64) -> ValueId {
        self.function.number(self.code.word, value as u64)
    }

    pub(super) fn read(&mut self, register: Register) -> ValueId {
        match register {
            abi::ZERO => self.number(0),
            _ => self.renamer.read(&mut self.function, self.block, register.index() as u32),
        }
    }

    pub(super) fn operand(&mut self, role: Role) -> ValueId {
        self.read(self.step().register(role))
    }

    pub(super) fn write(&mut self, register: Register, value: ValueId) {
        if register != abi::ZERO {
            self.renamer.write(self.block, register.index() as u32, value);
        }
    }

    fn end(&mut self, op: Op, operands: &[ValueId], targets: &[BlockId]) {
        let terminator = self.emit(op, Type::VOID, operands);
        self.function[terminator].blocks = targets.into();
    }

    fn part(&mut self, part: Part, targets: &[BlockId]) {
        match part {
            Part::Entry => {
                self.end(Op::Jump, &[], targets);
                self.function.values.iter_mut().for_each(|jump| jump.is_derived = true);
            }
            Part::Code(index) => {
                for index in self.routine.blocks[index].clone() {
                    self.index = index;
                    self.instruction();
                }
                self.terminate(targets);
            }
            Part::Leave(_, target) => {
                let callee = self.callee(target);
                self.tail_call(callee);
            }
            Part::Dispatch | Part::LeaveWildly => {
                let target = self.renamer.read(&mut self.function, self.block, WILD_TARGET);
                match part {
                    Part::Dispatch => self.switch(
                        target,
                        self.routine.blocks.iter().map(|block| block.start),
                        targets,
                    ),
                    _ => self.tail_call(target),
                }
            }
            Part::Impossible(_) => self.end(Op::Unreachable, &[], &[]),
        }
    }

    fn instruction(&mut self) {
        match self.step().transfer {
            Transfer::Call(target) => {
                let callee = self.callee(target);
                self.call(callee);
            }
            Transfer::CallByRegister => {
                let callee = self.computed_target();
                self.call(callee);
            }
            Transfer::Next | Transfer::Stop | Transfer::Return => self.operate(),
            _ => {}
        }
    }

    fn operate(&mut self) {
        let step = self.step();
        if step.mnemonic() == "ecall" {
            let operands: Vec<ValueId> =
                abi::system_call().map(|register| self.read(register)).collect();
            let result = self.emit(Op::Trap, self.code.word, &operands);
            self.write(abi::RESULTS[0], result);
        } else if let Some(result) = self.integer().or_else(|| self.float()) {
            self.write(step.register(Role::Rd), result);
        } else if !self.memory() && step.transfer != Transfer::Return {
            self.generic();
        }
    }

    /// Keeps the mnemonic, the registers read, and the immediate.
    fn generic(&mut self) {
        let step = self.step();
        let (reads, writes) = step.instruction.register_use();
        let mut operands: Vec<ValueId> = reads.iter().map(|register| self.read(register)).collect();
        operands.extend(step.instruction.value(Role::Imm).map(|immediate| self.number(immediate)));
        let ty =
            writes.iter().next().map_or(Type::VOID, |register| type_of(self.code, Some(register)));
        let first = self.emit(Op::other(step.mnemonic(), step.only_computes()), ty, &operands);
        for (register, position) in writes.iter().zip(0..) {
            let ty = type_of(self.code, Some(register));
            let value =
                if position == 0 { first } else { self.emit(Op::Result(position), ty, &[first]) };
            self.write(register, value);
        }
    }

    fn terminate(&mut self, targets: &[BlockId]) {
        match (self.step().transfer, targets) {
            (Transfer::Branch(_), _) => {
                let condition = self.branch_condition();
                self.end(Op::Branch, &[condition], targets);
            }
            (Transfer::JumpByRegister, _) => {
                let target = self.computed_target();
                if let Some(cases) = self.routine.tables.get(&self.index) {
                    self.switch(target, cases.iter().copied(), targets);
                } else if targets.is_empty() {
                    self.tail_call(target);
                } else {
                    self.renamer.write(self.block, WILD_TARGET, target);
                    self.end(Op::Jump, &[], targets);
                }
            }
            (Transfer::Return, _) => self.leave(),
            (_, []) => self.end(Op::Unreachable, &[], &[]),
            (transfer, _) => {
                self.end(Op::Jump, &[], targets);
                let last = self.function.values.len() - 1;
                self.function.values[last].is_derived = !matches!(transfer, Transfer::Jump(_));
            }
        }
    }

    /// A switch on the address itself, so that the interpreter notices a wrong table.
    fn switch(&mut self, address: ValueId, cases: impl Iterator<Item = u32>, targets: &[BlockId]) {
        let cases = cases.map(|step| self.number(self.code.steps[step as usize].place as i64));
        let operands: Vec<ValueId> = [address].into_iter().chain(cases).collect();
        self.end(Op::Switch, &operands, targets);
    }

    fn computed_target(&mut self) -> ValueId {
        let (base, offset) = (self.operand(Role::Rs1), self.number(self.step().immediate()));
        self.binary(Binary::Add, base, offset)
    }

    fn callee(&mut self, target: Target) -> ValueId {
        let op = match target {
            Target::Symbol(symbol) => Op::Symbol(symbol),
            Target::Address(address) => Op::Number(address),
            Target::Step(step) => self
                .entries
                .get(&step)
                .map_or(Op::Number(self.code.steps[step as usize].place), |&symbol| {
                    Op::Symbol(symbol)
                }),
        };
        self.function.constant(op, Type::POINTER)
    }

    fn carries_arguments(&self, register: Register) -> bool {
        register.file() == RegisterFile::Integer || !self.code.links.is_soft_float
    }

    /// Passes the argument registers that hold anything, and leaves the others that a callee may
    /// change undefined.
    fn call(&mut self, callee: ValueId) {
        let (mut operands, mut passed) = (vec![callee], 0);
        for (index, register) in abi::ARGUMENTS.into_iter().enumerate() {
            let value = self.carries_arguments(register).then(|| self.read(register));
            if let Some(value) = value.filter(|&value| self.function[value].op != Op::Undefined) {
                operands.push(value);
                passed |= 1 << index;
            }
        }
        let call = self.emit(Op::Call(passed), self.code.word, &operands);
        let undefined = [self.code.word, Type::DOUBLE, Type::OPAQUE]
            .map(|ty| self.function.constant(Op::Undefined, ty));
        for register in (*abi::ALL - *abi::PRESERVED).iter() {
            let value = match abi::RESULTS.iter().position(|&result| result == register) {
                Some(0) => call,
                Some(index) => {
                    self.emit(Op::Result(index as u8), type_of(self.code, Some(register)), &[call])
                }
                None => undefined[register.file() as usize],
            };
            self.write(register, value);
        }
    }

    fn tail_call(&mut self, callee: ValueId) {
        self.call(callee);
        self.leave();
    }

    fn leave(&mut self) {
        let count =
            abi::RESULTS.into_iter().filter(|&register| self.carries_arguments(register)).count();
        let results: Vec<ValueId> =
            abi::RESULTS[..count].iter().map(|&register| self.read(register)).collect();
        self.end(Op::Return, &results, &[]);
    }
}
