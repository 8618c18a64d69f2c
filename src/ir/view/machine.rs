//! Machine code as statements: one for each instruction, with the registers as variables.
//!
//! Where control leaves the function, a statement uses whatever may be read from there on.

use std::sync::LazyLock;

use hashbrown::HashSet;
use smallvec::SmallVec;

use super::{
    Block, Class, Head, Kind, Operator, Procedure, Statement, Storage, Term, TermId, Variable,
};
use crate::bits::Set;
use crate::ir::riscv::{
    Code, Machine, Routine, Step, Target, Transfer, abi, plain_operation, test_of,
};
use crate::ir::{Binary, Graph, Module, Op, Origin, Predicate, lookup};
use crate::isa::operand::Role;
use crate::isa::{self, Register, RegisterSet};

static NAMES: LazyLock<Vec<String>> = LazyLock::new(|| {
    [abi::ZERO].into_iter().chain(abi::ALL.iter()).map(|register| register.to_string()).collect()
});

pub(crate) struct MachineView<'m> {
    module: &'m Module,
    machine: &'m Machine,
    /// The steps that some call leads to.
    called: HashSet<u32>,
    /// The steps that a jump leads to from another function.
    jumped_to: HashSet<u32>,
    /// Whether any function might be entered through a register.
    has_indirect_calls: bool,
}

fn set(registers: RegisterSet) -> Set {
    Set::from_bits(registers.as_bits())
}

fn of(registers: impl IntoIterator<Item = Register>) -> RegisterSet {
    registers.into_iter().collect()
}

impl<'m> MachineView<'m> {
    pub(crate) fn new(module: &'m Module, machine: &'m Machine) -> MachineView<'m> {
        let (called, jumped_to) = Default::default();
        let mut view =
            MachineView { module, machine, called, jumped_to, has_indirect_calls: false };
        for routine in &machine.routines {
            for index in routine.steps() {
                match machine.code.steps[index as usize].transfer {
                    Transfer::Call(Target::Step(callee)) => _ = view.called.insert(callee),
                    Transfer::CallByRegister => view.has_indirect_calls = true,
                    Transfer::JumpByRegister => {
                        view.has_indirect_calls |= !routine.tables.contains_key(&index)
                    }
                    Transfer::Jump(to @ Target::Step(step))
                    | Transfer::Branch(to @ Target::Step(step))
                        if routine.inner(to).is_none() =>
                    {
                        view.jumped_to.insert(step);
                    }
                    _ => {}
                }
            }
        }
        view
    }

    fn code(&self) -> &'m Code {
        &self.machine.code
    }

    /// What code at `target`, outside the function, may read. Only a function keeps to the psABI.
    fn read_from(&self, target: Target) -> RegisterSet {
        match target {
            Target::Symbol(_) => *abi::READ_BY_CALLEE,
            Target::Step(step) if self.called.contains(&step) => *abi::READ_BY_CALLEE,
            _ => *abi::ALL,
        }
    }

    /// What may be read after a step by code that the function's own flow does not show.
    pub(crate) fn read_beyond(&self, routine: &Routine, index: u32) -> RegisterSet {
        let step = &self.code().steps[index as usize];
        let leaving = |target| {
            if routine.inner(target).is_some() {
                RegisterSet::default()
            } else {
                self.read_from(target)
            }
        };
        match step.transfer {
            Transfer::Next if step.instruction.always_traps() => {
                of(abi::ARGUMENTS.into_iter().take(8)) | leaving(self.code().next(index))
            }
            Transfer::Next => leaving(self.code().next(index)),
            Transfer::Branch(target) => leaving(target) | leaving(self.code().next(index)),
            Transfer::Jump(target) => leaving(target),
            Transfer::Call(_) | Transfer::CallByRegister => *abi::READ_BY_CALLEE,
            Transfer::JumpByRegister if routine.tables.contains_key(&index) => {
                RegisterSet::default()
            }
            Transfer::Return => {
                // A caller may go on to a variadic function, which saves the argument registers as it finds them.
                let has_caller = self.has_indirect_calls
                    || self.called.contains(&routine.entry)
                    || self.jumped_to.contains(&routine.entry);
                *abi::PRESERVED | if has_caller { of(abi::ARGUMENTS) } else { of(abi::RESULTS) }
            }
            Transfer::JumpByRegister | Transfer::Stop | Transfer::Obstacle(_) => *abi::ALL,
        }
    }

    pub(crate) fn procedure(&self, routine: &Routine) -> Procedure {
        let variables = NAMES
            .iter()
            .map(|name| Variable { name: name.as_str().into(), storage: Storage::Register });
        let name = &self.module.symbols[self.machine.entries[&routine.entry]].name;
        let mut procedure = Procedure::new(name, variables.collect());
        let mut edges = Vec::new();
        for (steps, from) in routine.blocks.iter().zip(0..) {
            let start = procedure.statements.len();
            for index in steps.clone() {
                let statement = self.statement(&mut procedure, routine, index);
                procedure.statements.push(statement);
            }
            let name = format!("{:x}", self.code().steps[steps.start as usize].address);
            let block_of = |target| routine.inner(target).map(|step| routine.block_at(step));
            let targets: SmallVec<[_; 2]> =
                routine.successors(self.code(), steps.end - 1).into_iter().map(block_of).collect();
            let is_branch =
                matches!(self.code().steps[steps.end as usize - 1].transfer, Transfer::Branch(_));
            let branches = if is_branch { [targets[0], targets[1]] } else { [None; 2] };
            procedure.blocks.push(Block {
                name,
                statements: start..procedure.statements.len(),
                branches,
            });
            edges.extend(targets.into_iter().flatten().map(|to| (from, to as u32)));
            if routine.wild_jumps.binary_search(&(steps.end - 1)).is_ok() {
                edges.extend((0..routine.blocks.len() as u32).map(|to| (from, to)));
            }
        }
        (procedure.entry, procedure.flow) =
            (routine.block_at(routine.entry), Graph::new(routine.blocks.len(), edges));
        procedure
    }

    fn statement(&self, procedure: &mut Procedure, routine: &Routine, index: u32) -> Statement {
        let step = &self.code().steps[index as usize];
        let (reads, mut writes) = step.instruction.register_use();
        let (mut uses, mut changes) = (
            reads.with_vector_groups() | (self.read_beyond(routine, index) - writes),
            writes.with_vector_groups(),
        );
        let (kind, target, source) = Terms { procedure, view: self, step, index }.statement();
        if kind == Kind::Call {
            (writes, changes) = (writes | of(abi::RESULTS), *abi::ALL - *abi::PRESERVED);
        } else if step.instruction.always_traps() {
            changes |= of([abi::RESULTS[0]]);
        }
        // A vector instruction may leave part of its destination as it was.
        let vectors =
            of(changes.iter().filter(|register| register.file() == isa::RegisterFile::Vector));
        uses |= vectors;
        let (uses, defines, changes) = (set(uses), set(writes - vectors), set(changes));
        Statement {
            kind,
            target,
            source,
            class: Class::Number,
            uses,
            defines,
            changes,
            origin: Origin::Machine(index),
        }
    }
}

/// Makes the terms of one instruction.
struct Terms<'a, 'm> {
    procedure: &'a mut Procedure,
    view: &'a MachineView<'m>,
    step: &'m Step,
    index: u32,
}

impl Terms<'_, '_> {
    fn integer(&mut self, value: i64) -> TermId {
        self.procedure.intern(Term::Integer(value, self.view.code().word))
    }

    fn register(&mut self, register: Register) -> TermId {
        if register == abi::ZERO { self.integer(0) } else { TermId::new(register.index()) }
    }

    fn operand(&mut self, role: Role) -> TermId {
        match self.step.instruction.value(role) {
            Some(_) => self.register(self.step.register(role)),
            None => self.immediate(),
        }
    }

    /// One that awaits a relocation equals no other.
    fn immediate(&mut self) -> TermId {
        match self.step.is_unresolved {
            true => self.procedure.intern(Term::Literal(
                format!("?{:x}", self.step.address).into(),
                self.view.code().word,
            )),
            false => self.integer(self.step.immediate()),
        }
    }

    fn function(&mut self, target: Target) -> TermId {
        let (symbols, machine) = (&self.view.module.symbols, self.view.machine);
        self.procedure.intern(Term::Function(match target {
            Target::Symbol(symbol) => symbols[symbol].name.as_str().into(),
            Target::Step(step) if let Some(&symbol) = machine.entries.get(&step) => {
                symbols[symbol].name.as_str().into()
            }
            Target::Step(step) => {
                format!("{:#x}", machine.code.steps[step as usize].address).into()
            }
            Target::Address(address) => format!("{address:#x}").into(),
        }))
    }

    fn statement(&mut self) -> (Kind, Option<TermId>, Option<TermId>) {
        let (kind, source) = match self.step.transfer {
            Transfer::Branch(_) => {
                (Kind::If, Some(self.computed().unwrap_or_else(|| self.generic())))
            }
            Transfer::Jump(target) => (Kind::Jump, Some(self.function(target))),
            Transfer::JumpByRegister => (Kind::Switch, Some(self.operand(Role::Rs1))),
            Transfer::Return => (Kind::Return, None),
            Transfer::Call(_) | Transfer::CallByRegister => {
                let callee = if let Transfer::Call(target) = self.step.transfer {
                    self.function(target)
                } else {
                    self.operand(Role::Rs1)
                };
                (Kind::Call, Some(self.procedure.node(Head::Call, &[callee])))
            }
            _ => return self.assignment(),
        };
        (kind, None, source)
    }

    fn assignment(&mut self) -> (Kind, Option<TermId>, Option<TermId>) {
        let (class, result) =
            (self.step.instruction.row().expanded().class(), self.step.register(Role::Rd));
        let target = (result != abi::ZERO).then(|| TermId::new(result.index()));
        let is_access = self.step.instruction.value(Role::Imm).is_some()
            && self.step.instruction.value(Role::Rs1).is_some();
        match (class, target) {
            (isa::Class::Load, Some(_)) if is_access => (Kind::Load, target, Some(self.memory())),
            (isa::Class::Store, _) if is_access => {
                (Kind::Store, Some(self.memory()), Some(self.operand(Role::Rs2)))
            }
            _ => {
                let source = target.and_then(|_| self.computed()).unwrap_or_else(|| self.generic());
                let kind = match self.procedure.term(source) {
                    Term::Variable(_) => Kind::Copy,
                    Term::Node(..) if !self.procedure.expressions.contains(source.number()) => {
                        Kind::Other
                    }
                    _ => Kind::Compute,
                };
                (kind, target, Some(source))
            }
        }
    }

    fn memory(&mut self) -> TermId {
        let parts = [self.operand(Role::Rs1), self.immediate()];
        match self.procedure.term(parts[1]) {
            Term::Integer(0, _) => self.procedure.node(Head::Dereference, &parts[..1]),
            _ => self.procedure.node(Head::Index, &parts),
        }
    }

    /// The value of an instruction that an operator or a literal can say.
    fn computed(&mut self) -> Option<TermId> {
        let (mnemonic, code) = (self.step.mnemonic(), self.view.code());
        if let Some(constant) = code.upper_immediate(self.index) {
            return Some(match constant {
                Op::Number(bits) => self.integer(code.word.sign_extend(bits)),
                symbol => self.procedure.intern(Term::Literal(
                    crate::ir::cmajor::literal(self.view.module, code.word, &symbol).into(),
                    code.word,
                )),
            });
        }
        let (stem, format) = mnemonic.split_once('.').unwrap_or((mnemonic, ""));
        let suffix = lookup(&[("s", ".s"), ("d", ".d"), ("h", ".h")], format)
            .filter(|_| self.step.rounds_dynamically());
        let operator = match (plain_operation(mnemonic), test_of(mnemonic), suffix) {
            (Some((binary, is_word)), ..) => Operator::binary(binary, is_word),
            (_, Some(predicate), _) => Operator::comparison(predicate)?,
            (.., Some(suffix)) => match lookup(
                &[
                    ("feq", Predicate::EQUAL),
                    ("flt", Predicate::LESS),
                    ("fle", Predicate::LESS.or(Predicate::EQUAL)),
                ],
                stem,
            ) {
                Some(predicate) => Operator { suffix, ..Operator::comparison(predicate)? },
                None if stem == "fsgnj"
                    && format == "d"
                    && self.step.register(Role::Rs1) == self.step.register(Role::Rs2) =>
                {
                    return Some(self.operand(Role::Rs1));
                }
                None => {
                    Operator { suffix, ..Operator::binary(lookup(&Binary::NAMES, stem)?, false) }
                }
            },
            _ => return None,
        };
        let operands = [self.operand(Role::Rs1), self.operand(Role::Rs2)];
        let zero = operands
            .iter()
            .position(|&operand| matches!(self.procedure.term(operand), Term::Integer(0, _)));
        Some(match zero.filter(|_| operator == Operator::plain("+")) {
            Some(zero) => operands[1 - zero],
            None => self.procedure.operation(operator, &operands),
        })
    }

    fn generic(&mut self) -> TermId {
        let instruction = self.step.instruction;
        let mut parts = SmallVec::<[TermId; 4]>::new();
        for operand in &instruction.row().expanded().definition().operands {
            let value = operand.field.extract(instruction.word());
            match operand.kind.register_file() {
                Some(file) if operand.access.reads() => {
                    parts.push(self.register(Register::new(file, value as u8)))
                }
                None if operand.role == Role::Imm => parts.push(self.immediate()),
                None => parts.push(self.integer(value)),
                Some(_) => {}
            }
        }
        let head = Head::Apply(self.step.mnemonic().into());
        match self.step.only_computes() && self.step.register(Role::Rd) != abi::ZERO {
            true => self.procedure.expression(head, &parts),
            false => self.procedure.node(head, &parts),
        }
    }
}
