//! The meaning of the integer instructions, and of loads and stores.

use super::abi;
use super::lift::Lifter;
use crate::ir::simplify::resize;
use crate::ir::{Base, Binary, Cast, Op, Predicate, Type, ValueId, lookup};
use crate::isa::operand::Role;
use crate::isa::{Class, Register, RegisterFile};

/// The operation of an instruction that is no more than that, and whether it works on 32 bits.
pub(crate) fn plain_operation(mnemonic: &str) -> Option<(Binary, bool)> {
    let full = |mnemonic: &str| {
        Some(match mnemonic {
            "add" | "addi" => Binary::Add,
            "sub" => Binary::Sub,
            "mul" => Binary::Mul,
            "div" => Binary::SignedDiv,
            "divu" => Binary::UnsignedDiv,
            "rem" => Binary::SignedRem,
            "remu" => Binary::UnsignedRem,
            "and" | "andi" => Binary::And,
            "or" | "ori" => Binary::Or,
            "xor" | "xori" => Binary::Xor,
            "sll" | "slli" => Binary::Shl,
            "srl" | "srli" => Binary::LogicalShr,
            "sra" | "srai" => Binary::ArithmeticShr,
            _ => return None,
        })
    };
    full(mnemonic)
        .map(|binary| (binary, false))
        .or_else(|| Some((full(mnemonic.strip_suffix('w')?)?, true)))
}

/// The test of a branch, or of an instruction that sets a register to 0 or 1.
pub(crate) fn test_of(mnemonic: &str) -> Option<Predicate> {
    Predicate::named(match mnemonic {
        "beq" => "eq",
        "bne" => "ne",
        "blt" | "slt" | "slti" => "slt",
        "bge" => "sge",
        "bltu" | "sltu" | "sltiu" => "ult",
        "bgeu" => "uge",
        _ => return None,
    })
}

/// Instructions that the interpreter knows by a name, and how many operands they have.
#[rustfmt::skip]
const NAMED: [(&str, (&str, usize)); 15] = [
    ("min", ("smin", 2)), ("max", ("smax", 2)), ("minu", ("umin", 2)), ("maxu", ("umax", 2)),
    ("mulh", ("mulh", 2)), ("mulhu", ("mulhu", 2)), ("mulhsu", ("mulhsu", 2)),
    ("clmul", ("clmul", 2)), ("clmulh", ("clmulh", 2)), ("clmulr", ("clmulr", 2)),
    ("clz", ("ctlz", 1)), ("ctz", ("cttz", 1)), ("cpop", ("ctpop", 1)), ("rev8", ("bswap", 1)), ("orc.b", ("orc.b", 1)),
];

impl Lifter<'_> {
    pub(super) fn resized(&mut self, value: ValueId, ty: Type, extension: Cast) -> ValueId {
        resize(self.function[value].ty, ty, extension)
            .map_or(value, |op| self.emit(op, ty, &[value]))
    }

    pub(super) fn widened(&mut self, value: ValueId, extension: Cast) -> ValueId {
        self.resized(value, self.code.word, extension)
    }

    /// The low bits of `value`, extended again.
    fn low(&mut self, value: ValueId, bits: u32, extension: Cast) -> ValueId {
        let low = self.resized(value, Type::integer(bits), extension);
        self.widened(low, extension)
    }

    fn sources(&mut self, is_word: bool) -> [ValueId; 2] {
        let first = self.operand(Role::Rs1);
        let second = match self.step().instruction.value(Role::Rs2) {
            Some(_) => self.operand(Role::Rs2),
            None => self.number(self.step().immediate()),
        };
        [first, second].map(|value| {
            if is_word { self.resized(value, Type::INT, Cast::SignExtend) } else { value }
        })
    }

    pub(super) fn branch_condition(&mut self) -> ValueId {
        let (sources, test) = (self.sources(false), test_of(self.step().mnemonic()));
        self.emit(
            test.map_or_else(|| Op::other(self.step().mnemonic(), true), Op::Compare),
            Type::BOOL,
            &sources,
        )
    }

    /// The result of an integer instruction, if this is one that is modelled.
    pub(super) fn integer(&mut self) -> Option<ValueId> {
        let step = self.step();
        let mnemonic = step.mnemonic();
        if !matches!(step.instruction.row().class(), Class::Alu | Class::Multiply | Class::Divide) {
            return None;
        }
        let result = if let Some((binary, is_word)) = plain_operation(mnemonic) {
            let [left, right] = self.sources(is_word);
            self.binary(binary, left, right)
        } else if test_of(mnemonic).is_some() {
            let condition = self.branch_condition();
            self.widened(condition, Cast::ZeroExtend)
        } else if let Some(constant) = self.code.upper_immediate(self.index) {
            self.function.constant(constant, self.code.word)
        } else {
            self.address_generation(mnemonic).or_else(|| self.bit_manipulation(mnemonic))?
        };
        Some(self.widened(result, Cast::SignExtend))
    }

    fn address_generation(&mut self, mnemonic: &str) -> Option<ValueId> {
        let stem = mnemonic.trim_end_matches(".uw");
        let shift = lookup(
            &[
                ("add", 0),
                ("sh1add", 1),
                ("sh2add", 2),
                ("sh3add", 3),
                ("slli", self.step().immediate()),
            ],
            stem,
        )?;
        let ([mut index, base], shift) = (self.sources(false), self.number(shift));
        if stem != mnemonic {
            index = self.low(index, 32, Cast::ZeroExtend);
        }
        let scaled = self.binary(Binary::Shl, index, shift);
        Some(if stem == "slli" { scaled } else { self.binary(Binary::Add, base, scaled) })
    }

    fn bit_manipulation(&mut self, mnemonic: &str) -> Option<ValueId> {
        let stem = mnemonic.trim_end_matches('w').trim_end_matches('i');
        let [left, right] = self.sources(mnemonic.ends_with('w'));
        let (ty, zero, one) = (self.function[left].ty, self.number(0), self.number(1));
        if let Some((name, count)) = lookup(&NAMED, stem) {
            return Some(self.emit(Op::other(name, true), ty, &[left, right][..count]));
        }
        Some(match stem {
            "rol" => self.emit(Op::other("fshl", true), ty, &[left, left, right]),
            "ror" => self.emit(Op::other("fshr", true), ty, &[left, left, right]),
            "sext.b" => self.low(left, 8, Cast::SignExtend),
            "sext.h" => self.low(left, 16, Cast::SignExtend),
            "zext.h" => self.low(left, 16, Cast::ZeroExtend),
            "andn" | "orn" | "xnor" | "bset" | "bclr" | "binv" => {
                let mut mask = if stem.starts_with('b') {
                    self.binary(Binary::Shl, one, right)
                } else {
                    right
                };
                if !matches!(stem, "bset" | "binv") {
                    mask = self.emit(Op::Not, ty, &[mask]);
                }
                let binary = match stem {
                    "andn" | "bclr" => Binary::And,
                    "orn" | "bset" => Binary::Or,
                    _ => Binary::Xor,
                };
                self.binary(binary, left, mask)
            }
            "bext" => {
                let shifted = self.binary(Binary::LogicalShr, left, right);
                self.binary(Binary::And, shifted, one)
            }
            "czero.eqz" | "czero.nez" => {
                let is_zero = self.emit(Op::Compare(Predicate::EQUAL), Type::BOOL, &[right, zero]);
                self.emit(
                    Op::Select,
                    ty,
                    &if stem == "czero.eqz" {
                        [is_zero, zero, left]
                    } else {
                        [is_zero, left, zero]
                    },
                )
            }
            _ => return None,
        })
    }

    /// A base, plus an index if the register holds a sum, plus the offset.
    fn address(&mut self, register: ValueId, mut offset: i64) -> ValueId {
        let mut address = register;
        if let Some((base, term)) = self.summands(address)
            && let Some(constant) =
                self.function.integer(term).filter(|&term| !self.is_in_image(term))
        {
            (address, offset) = (base, offset.wrapping_add(constant));
        }
        if let Some(constant) = self.function.integer(address) {
            return self
                .function
                .number(Type::POINTER, self.code.word.wrap(constant.wrapping_add(offset) as u64));
        } else if let Some((mut base, mut index)) = self.summands(address) {
            let is_scaled = matches!(
                self.function[base].op,
                Op::Binary(Binary::Shl | Binary::Mul | Binary::LogicalShr)
            );
            if is_scaled || self.function[index].op.is_constant() {
                (base, index) = (index, base);
            }
            let origin = self.function[address].origin.clone();
            address = self.emit(Op::byte_address(), Type::POINTER, &[base, index]);
            self.function[address].origin = origin;
        }
        if offset != 0 {
            let offset = self.number(offset);
            address = self.emit(Op::byte_address(), Type::POINTER, &[address, offset]);
        }
        address
    }

    fn summands(&self, sum: ValueId) -> Option<(ValueId, ValueId)> {
        let sum = &self.function[sum];
        (sum.op == Op::Binary(Binary::Add)).then(|| (sum.operands[0], sum.operands[1]))
    }

    /// Whether a constant is the address of something in the file, and so a base and no offset.
    fn is_in_image(&self, constant: i64) -> bool {
        let mut segments = self.code.links.segments.iter();
        constant >= 4096
            && segments
                .any(|segment| (constant as u64).wrapping_sub(segment.address) < segment.size)
    }

    /// Lifts a load, a store or an instruction of Zcmp, and says whether this is one.
    pub(super) fn memory(&mut self) -> bool {
        let step = self.step();
        let (mnemonic, definition) =
            (step.mnemonic(), step.instruction.row().expanded().definition());
        if mnemonic.starts_with("cm.") {
            self.push_or_pop(mnemonic);
            return true;
        } else if !matches!(definition.class, Class::Load | Class::Store)
            || !mnemonic.starts_with(['l', 's', 'f'])
            || mnemonic.starts_with("ss")
        {
            return false;
        }
        let register =
            step.register(if definition.class == Class::Load { Role::Rd } else { Role::Rs2 });
        let (bits, base) = (8 * u32::from(definition.access_size), self.operand(Role::Rs1));
        let is_float = register.file() == RegisterFile::Float;
        let ty = if is_float { Type::of(Base::Float(bits)) } else { Type::integer(bits) };
        let address = self.address(base, step.immediate());
        if definition.class == Class::Load {
            let loaded = self.emit(Op::LOAD, ty, &[address]);
            let extension =
                if mnemonic.ends_with('u') { Cast::ZeroExtend } else { Cast::SignExtend };
            let value = if is_float { loaded } else { self.widened(loaded, extension) };
            self.write(register, value);
        } else {
            let value = self.read(register);
            let value = if is_float {
                self.reinterpreted(value, ty)
            } else {
                self.resized(value, ty, Cast::SignExtend)
            };
            self.emit(Op::STORE, Type::VOID, &[value, address]);
        }
        true
    }

    fn push_or_pop(&mut self, mnemonic: &str) {
        let instruction = self.step().instruction;
        if mnemonic.starts_with("cm.mv") {
            let named = |operand: &crate::isa::operand::Operand| {
                Register::integer(operand.field.extract(instruction.word()) as u8)
            };
            for (saved, argument) in
                instruction.definition().operands.iter().map(named).zip(abi::ARGUMENTS)
            {
                let (from, to) =
                    if mnemonic == "cm.mvsa01" { (argument, saved) } else { (saved, argument) };
                let value = self.read(from);
                self.write(to, value);
            }
            return;
        }
        let is_push = mnemonic == "cm.push";
        let listed = if is_push { instruction.reads() } else { instruction.writes() };
        let listed: Vec<Register> = listed
            .iter()
            .filter(|&each| each != abi::STACK_POINTER && each != abi::RESULTS[0])
            .collect();
        let (stack, adjustment) = (self.read(abi::STACK_POINTER), self.step().immediate());
        for (&register, slot) in listed.iter().rev().zip(1..) {
            let address = self
                .address(stack, adjustment.max(0) - slot * i64::from(self.code.word.bits() / 8));
            if is_push {
                let value = self.read(register);
                self.emit(Op::STORE, Type::VOID, &[value, address]);
            } else {
                let value = self.emit(Op::LOAD, self.code.word, &[address]);
                self.write(register, value);
            }
        }
        let (adjustment, zero) = (self.number(adjustment), self.number(0));
        let stack = self.binary(Binary::Add, stack, adjustment);
        self.write(abi::STACK_POINTER, stack);
        if mnemonic == "cm.popretz" {
            self.write(abi::RESULTS[0], zero);
        }
    }
}
