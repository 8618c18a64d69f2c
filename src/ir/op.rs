//! What a value is, or how it is computed.

use std::sync::Arc;

use super::{SymbolId, Type};

/// Operands are in the order that the constraint language gives them: a store's value comes before
/// its address, and a callee before the arguments.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    /// The bits of an integer, a float or an address, as the value's type reads them.
    Number(u64),
    Undefined,
    Symbol(SymbolId),
    /// A constant number of bytes from a symbol.
    SymbolOffset(SymbolId, i64),
    /// A constant that is known only by its text.
    OtherConstant(Arc<str>),
    Parameter(u32),

    Binary(Binary),
    Compare(Predicate),
    Cast(Cast),
    Not,
    Negate,
    /// The product of two operands plus a third, rounded once.
    MultiplyAdd,
    Select,
    Phi,
    /// A slot in the frame. An operand, if there is one, is the number of elements.
    Local(Type),
    /// A slot in the frame that encloses a child function, at this level.
    ParentLocal(Type, u32),
    FramePointer,
    Load {
        is_volatile: bool,
    },
    Store {
        is_volatile: bool,
    },
    /// The first operand, moved by a step for each of the others.
    Address(Spelling, Arc<[Step]>),
    /// The distance between two pointers, in elements.
    Difference,
    /// In lifted code, a bit for each argument register that is passed. Elsewhere 0.
    Call(u32),
    /// One of the further results of a lifted call.
    Result(u8),
    Trap,
    Nop,
    Save,
    /// An instruction that is known only by its name and operands. It may end a block.
    Other {
        name: Arc<str>,
        is_pure: bool,
    },

    Jump,
    /// A `nop` at the end of a block.
    FallThrough,
    /// Its targets are the one for true and the one for false.
    Branch,
    /// Its operands are the tested value and the cases; its targets the default and the cases.
    Switch,
    Return,
    Unreachable,
}

/// With floats, the signed division and remainder are the only ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Binary {
    Add,
    Sub,
    Mul,
    SignedDiv,
    UnsignedDiv,
    SignedRem,
    UnsignedRem,
    And,
    Or,
    Xor,
    Shl,
    LogicalShr,
    ArithmeticShr,
}

impl Binary {
    /// LLVM's names, for integers and then for floats.
    pub(crate) const NAMES: [(&str, Binary); 18] = [
        ("add", Binary::Add),
        ("sub", Binary::Sub),
        ("mul", Binary::Mul),
        ("sdiv", Binary::SignedDiv),
        ("udiv", Binary::UnsignedDiv),
        ("srem", Binary::SignedRem),
        ("urem", Binary::UnsignedRem),
        ("and", Binary::And),
        ("or", Binary::Or),
        ("xor", Binary::Xor),
        ("shl", Binary::Shl),
        ("lshr", Binary::LogicalShr),
        ("ashr", Binary::ArithmeticShr),
        ("fadd", Binary::Add),
        ("fsub", Binary::Sub),
        ("fmul", Binary::Mul),
        ("fdiv", Binary::SignedDiv),
        ("frem", Binary::SignedRem),
    ];

    pub(crate) fn is_commutative(self) -> bool {
        matches!(self, Binary::Add | Binary::Mul | Binary::And | Binary::Or | Binary::Xor)
    }

    pub(crate) fn divides(self) -> bool {
        use Binary::*;
        matches!(self, SignedDiv | UnsignedDiv | SignedRem | UnsignedRem)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Cast {
    SignExtend,
    ZeroExtend,
    /// Of an integer or of a float.
    Truncate,
    FloatExtend,
    Bitcast,
    SignedToFloat,
    UnsignedToFloat,
    FloatToSigned,
    FloatToUnsigned,
    IntegerToPointer,
    PointerToInteger,
}

impl Cast {
    /// LLVM's names. That for floats comes after that for integers.
    pub(crate) const NAMES: [(&str, Cast); 12] = [
        ("sext", Cast::SignExtend),
        ("zext", Cast::ZeroExtend),
        ("trunc", Cast::Truncate),
        ("fptrunc", Cast::Truncate),
        ("fpext", Cast::FloatExtend),
        ("bitcast", Cast::Bitcast),
        ("sitofp", Cast::SignedToFloat),
        ("uitofp", Cast::UnsignedToFloat),
        ("fptosi", Cast::FloatToSigned),
        ("fptoui", Cast::FloatToUnsigned),
        ("inttoptr", Cast::IntegerToPointer),
        ("ptrtoint", Cast::PointerToInteger),
    ];
}

/// The outcomes of comparing for which the result is true.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Predicate(u8);

impl Predicate {
    pub(crate) const EQUAL: Predicate = Predicate(1);
    pub(crate) const GREATER: Predicate = Predicate(2);
    pub(crate) const LESS: Predicate = Predicate(4);
    /// For floats: one is not a number. For integers: they are compared without sign.
    pub(crate) const UNSIGNED: Predicate = Predicate(8);

    /// LLVM's names for floats, in the order of their bits, and then its others for integers.
    #[rustfmt::skip]
    const NAMES: [(&str, u8); 22] = [
        ("false", 0), ("oeq", 1), ("ogt", 2), ("oge", 3), ("olt", 4), ("ole", 5), ("one", 6), ("ord", 7),
        ("uno", 8), ("ueq", 9), ("ugt", 10), ("uge", 11), ("ult", 12), ("ule", 13), ("une", 14), ("true", 15),
        ("eq", 1), ("sgt", 2), ("sge", 3), ("slt", 4), ("sle", 5), ("ne", 6),
    ];

    pub(crate) fn named(name: &str) -> Option<Predicate> {
        lookup(&Predicate::NAMES, name).map(Predicate)
    }

    pub(crate) fn name(self, is_float: bool) -> &'static str {
        name_in(&Predicate::NAMES, &self.0, !is_float)
    }

    pub(crate) const fn or(self, other: Predicate) -> Predicate {
        Predicate(self.0 | other.0)
    }

    pub(crate) fn has(self, outcome: Predicate) -> bool {
        self.0 & outcome.0 != 0
    }
}

/// What an index adds to an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Step {
    /// Its signed value times this many bytes.
    Scale(u64),
    /// This many bytes, as it chooses a member.
    Member(u64),
}

/// How Cmajor code writes an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Spelling {
    Element,
    PointerOffset,
    General,
}

impl Op {
    pub(crate) const LOAD: Op = Op::Load { is_volatile: false };
    pub(crate) const STORE: Op = Op::Store { is_volatile: false };

    /// A base plus a number of bytes.
    pub(crate) fn byte_address() -> Op {
        Op::Address(Spelling::General, Arc::new([Step::Scale(1)]))
    }

    pub(crate) fn other(name: &str, is_pure: bool) -> Op {
        Op::Other { name: name.into(), is_pure }
    }

    pub(crate) fn is_constant(&self) -> bool {
        use Op::*;
        matches!(self, Number(_) | Undefined | Symbol(_) | SymbolOffset(..) | OtherConstant(_))
    }

    pub(crate) fn is_instruction(&self) -> bool {
        !self.is_constant() && !matches!(self, Op::Parameter(_))
    }

    /// Whether its result depends on its operands alone, and it does nothing else.
    pub(crate) fn is_arithmetic(&self) -> bool {
        use Op::*;
        matches!(
            self,
            Binary(_)
                | Compare(_)
                | Cast(_)
                | Not
                | Negate
                | MultiplyAdd
                | Select
                | Address(..)
                | Difference
                | Other { is_pure: true, .. }
        )
    }

    /// Whether it has to stay even if nothing uses its result.
    pub(crate) fn has_effect(&self) -> bool {
        use Op::*;
        let only_gives_a_value =
            matches!(self, Phi | Local(_) | Result(_) | Load { is_volatile: false });
        self.is_instruction() && !self.is_arithmetic() && !only_gives_a_value
    }

    /// LLVM's name for an instruction whose first operand is, or is not, made of floats.
    pub(crate) fn name(&self, is_float: bool) -> &str {
        match self {
            Op::Binary(binary) => name_in(&Binary::NAMES, binary, is_float),
            Op::Cast(cast) => name_in(&Cast::NAMES, cast, is_float),
            Op::Compare(_) if is_float => "fcmp",
            Op::Compare(_) => "icmp",
            Op::Not => "not",
            Op::Negate if is_float => "fneg",
            Op::Negate => "neg",
            Op::MultiplyAdd => "fma",
            Op::Select => "select",
            Op::Phi => "phi",
            Op::Local(_) => "alloca",
            Op::ParentLocal(..) => "plocal",
            Op::FramePointer => "getrbp",
            Op::Load { .. } => "load",
            Op::Store { .. } => "store",
            Op::Address(..) => "getelementptr",
            Op::Difference => "ptrdiff",
            Op::Call(_) => "call",
            Op::Result(_) => "result",
            Op::Trap => "trap",
            Op::Nop => "nop",
            Op::Save => "save",
            Op::Other { name, .. } => name,
            Op::Jump | Op::FallThrough | Op::Branch => "br",
            Op::Switch => "switch",
            Op::Return => "ret",
            Op::Unreachable => "unreachable",
            Op::Parameter(_) => "param",
            _ => "constant",
        }
    }
}

pub(crate) fn lookup<T: Clone>(table: &[(&str, T)], name: &str) -> Option<T> {
    table.iter().find(|(known, _)| *known == name).map(|(_, value)| value.clone())
}

/// The first or the last name that a table has for `wanted`.
fn name_in<T: PartialEq>(table: &[(&'static str, T)], wanted: &T, last: bool) -> &'static str {
    let mut names = table.iter().filter(|(_, value)| value == wanted).map(|&(name, _)| name);
    if last { names.next_back() } else { names.next() }.unwrap_or_default()
}
