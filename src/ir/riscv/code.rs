//! Every instruction of an image, with where control goes from it.

use std::sync::OnceLock;

use hashbrown::HashMap;

use super::abi;
use crate::input::trace::Window;
use crate::input::{Image, Links, sweep_in_order};
use crate::ir::{Module, Op, SymbolId, Type, arithmetic::little_endian, lookup};
use crate::isa::operand::{Kind, Operand, Role};
use crate::isa::{Class, DecoderCache, Instruction, Register};

pub(super) const DYNAMIC_ROUNDING: i64 = 7;

#[derive(Debug)]
pub(crate) struct Code {
    /// In the order of their places. Instructions go by their index here.
    pub(crate) steps: Vec<Step>,
    pub(crate) links: Links,
    pub(crate) word: Type,
    /// In an object file, the address that each `lui` or `auipc` stands for.
    upper_immediates: HashMap<u32, (SymbolId, i64)>,
    stored_addresses: OnceLock<Vec<u32>>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub(crate) place: u64,
    pub(crate) address: u64,
    pub(crate) instruction: Instruction,
    pub(crate) transfer: Transfer,
    /// Whether its immediate awaits a relocation.
    pub(crate) is_unresolved: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transfer {
    Next,
    Branch(Target),
    Jump(Target),
    Call(Target),
    JumpByRegister,
    CallByRegister,
    Return,
    /// An instruction that always traps, or that returns from a trap.
    Stop,
    /// Why it cannot be lifted. Control may come back to the next instruction.
    Obstacle(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Step(u32),
    /// Defined in another file.
    Symbol(SymbolId),
    /// No instruction starts there.
    Address(u64),
}

impl Step {
    pub(crate) fn register(&self, role: Role) -> Register {
        let operand = self.instruction.row().expanded().definition().operand(role);
        let named = |operand: &Operand| {
            Some(Register::new(
                operand.kind.register_file()?,
                operand.field.extract(self.instruction.word()) as u8,
            ))
        };
        operand.and_then(named).unwrap_or(abi::ZERO)
    }

    pub(crate) fn immediate(&self) -> i64 {
        self.instruction.value(Role::Imm).unwrap_or(0)
    }

    /// That of the 32-bit form.
    pub(crate) fn mnemonic(&self) -> &'static str {
        self.instruction.row().expanded().mnemonic()
    }

    /// Whether its result depends on its operands alone, and it does nothing else.
    pub(crate) fn only_computes(&self) -> bool {
        use Class::*;
        matches!(
            self.instruction.row().class(),
            Alu | Multiply
                | Divide
                | Float
                | FloatAdd
                | FloatMultiply
                | FloatMultiplyAdd
                | FloatDivide
                | FloatSquareRoot
        )
    }

    /// The dynamic one if it has none.
    pub(super) fn rounding_mode(&self) -> i64 {
        let mode = self
            .instruction
            .definition()
            .operands
            .iter()
            .find(|operand| operand.kind == Kind::RoundingMode);
        mode.map_or(DYNAMIC_ROUNDING, |mode| mode.field.extract(self.instruction.word()))
    }

    pub(crate) fn rounds_dynamically(&self) -> bool {
        self.rounding_mode() == DYNAMIC_ROUNDING
    }

    pub(super) fn is_padding(&self) -> bool {
        matches!(self.mnemonic(), "unimp" | "c.unimp") || self.instruction.word() as u32 == 0x13
    }
}

impl Code {
    pub(super) fn decode(image: &Image<'_>, module: &mut Module) -> Code {
        let mut steps = Vec::new();
        sweep_in_order(
            std::slice::from_ref(image),
            &DecoderCache::new(&[]),
            Window::new(&Default::default()),
            |_, stretch, slots| {
                steps.extend(slots.iter().map(|slot| Step {
                    place: stretch.place_of(slot.pc()),
                    address: slot.pc(),
                    instruction: *slot.instruction(),
                    transfer: Transfer::Next,
                    is_unresolved: slot.is_unresolved(),
                }));
                true
            },
        );
        steps.sort_by_key(|step| step.place);
        let word =
            steps.first().map_or(Type::LONG, |step| Type::integer(step.instruction.xlen().bits()));
        let mut code = Code {
            steps,
            links: image.links(),
            word,
            upper_immediates: HashMap::new(),
            stored_addresses: OnceLock::new(),
        };
        for index in 0..code.steps.len() as u32 {
            let step = code.steps[index as usize];
            if let Some(reference) = code
                .links
                .references
                .get(&step.place)
                .filter(|_| matches!(step.mnemonic(), "lui" | "auipc"))
            {
                code.upper_immediates
                    .insert(index, (module.symbol(&reference.symbol), reference.addend));
            }
            code.steps[index as usize].transfer = code.transfer(index, module);
        }
        code
    }

    pub(crate) fn find(&self, place: u64) -> Option<u32> {
        (self.steps.first()?.place..=self.steps.last()?.place).contains(&place).then_some(())?;
        self.steps.binary_search_by_key(&place, |step| step.place).ok().map(|index| index as u32)
    }

    /// The steps whose addresses stand in the file as whole words, in ascending order.
    pub(crate) fn stored_addresses(&self) -> &[u32] {
        self.stored_addresses.get_or_init(|| {
            let words = self.links.segments.iter().flat_map(|segment| {
                let size = self.word.bits() as usize / 8;
                let skipped = segment.address.wrapping_neg() as usize % size;
                segment.bytes.get(skipped..).unwrap_or_default().chunks_exact(size)
            });
            let mut steps: Vec<u32> =
                words.filter_map(|word| self.find(little_endian(word))).collect();
            steps.sort_unstable();
            steps.dedup();
            steps
        })
    }

    /// The constant that a `lui` or an `auipc` gives.
    pub(crate) fn upper_immediate(&self, index: u32) -> Option<Op> {
        let step = &self.steps[index as usize];
        let base = lookup(&[("lui", 0), ("auipc", step.place)], step.mnemonic())?;
        Some(match self.upper_immediates.get(&index) {
            Some(&(symbol, 0)) => Op::Symbol(symbol),
            Some(&(symbol, addend)) => Op::SymbolOffset(symbol, addend),
            None => Op::Number(self.word.wrap(base.wrapping_add_signed(step.immediate() << 12))),
        })
    }

    /// The first step at or after `place`.
    pub(super) fn ceiling(&self, place: u64) -> u32 {
        self.steps.partition_point(|step| step.place < place) as u32
    }

    /// What follows in memory.
    pub(crate) fn next(&self, index: u32) -> Target {
        let step = &self.steps[index as usize];
        let place = step.place.wrapping_add(step.instruction.length().into());
        match self.steps.get(index as usize + 1) {
            Some(next) if next.place == place => Target::Step(index + 1),
            _ => Target::Address(place),
        }
    }

    /// What lies `offset` from `from`, unless a relocation of `from` says otherwise.
    fn target(&self, from: &Step, offset: i64, module: &mut Module) -> Target {
        let place = match self.links.references.get(&from.place) {
            Some(reference) => match reference.place {
                Some(place) => place,
                None => return Target::Symbol(module.symbol(&reference.symbol)),
            },
            None => self.word.wrap(from.place.wrapping_add_signed(offset)),
        };
        self.find(place).map_or(Target::Address(place), Target::Step)
    }

    fn transfer(&self, index: u32, module: &mut Module) -> Transfer {
        let step = &self.steps[index as usize];
        match step.instruction.opcode().map(|opcode| opcode.class()) {
            None => Transfer::Obstacle("an instruction that cannot be decoded"),
            Some(Class::Branch) => Transfer::Branch(self.target(step, step.immediate(), module)),
            Some(Class::Jump) => self.jump(index, module),
            _ if step.instruction.ends_run() || step.mnemonic().ends_with("unimp") => {
                Transfer::Stop
            }
            _ => Transfer::Next,
        }
    }

    fn jump(&self, index: u32, module: &mut Module) -> Transfer {
        let step = &self.steps[index as usize];
        let (link, base) = (step.register(Role::Rd), step.register(Role::Rs1));
        let upper = index.checked_sub(1).filter(|&before| self.next(before) == Target::Step(index));
        let upper = upper.map(|before| &self.steps[before as usize]);
        let upper = upper.filter(|upper| {
            upper.mnemonic() == "auipc" && upper.register(Role::Rd) == base && base != abi::ZERO
        });
        let target = match step.mnemonic() {
            "jal" => Some(self.target(step, step.immediate(), module)),
            "jalr" => upper.map(|upper| {
                self.target(upper, (upper.immediate() << 12) + step.immediate(), module)
            }),
            "cm.popret" | "cm.popretz" => return Transfer::Return,
            _ => return Transfer::Obstacle("a jump through the `jvt` table"),
        };
        let is_linkage_stub = (link.number(), base.number()) == (6, 28);
        match (link, target) {
            (abi::ZERO, Some(target)) => Transfer::Jump(target),
            (abi::ZERO, None) if base == abi::RETURN_ADDRESS && step.immediate() == 0 => {
                Transfer::Return
            }
            (_, None) if link == abi::ZERO || is_linkage_stub => Transfer::JumpByRegister,
            (abi::RETURN_ADDRESS, Some(target)) => Transfer::Call(target),
            (abi::RETURN_ADDRESS, None) => Transfer::CallByRegister,
            _ => Transfer::Obstacle("a call that does not link through `ra`"),
        }
    }
}
