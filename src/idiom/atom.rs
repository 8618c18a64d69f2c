//! The atoms of the language.

use super::formula::Variable;
use crate::ir::{Direction, Edges};

/// LLVM's opcodes, and then those that only Cmajor and lifted code have.
pub(super) const OPCODES: &str = "ret br switch indirectbr invoke callbr resume unreachable fneg add fadd sub fsub mul \
fmul udiv sdiv fdiv urem srem frem shl lshr ashr and or xor extractelement insertelement shufflevector extractvalue \
insertvalue alloca load store fence cmpxchg atomicrmw getelementptr trunc zext sext fptrunc fpext fptoui fptosi uitofp \
sitofp ptrtoint inttoptr bitcast addrspacecast icmp fcmp phi select freeze call landingpad not neg fma ptrdiff plocal \
getrbp trap nop save result";

#[derive(Clone)]
pub(super) struct Atom {
    pub(super) test: Test,
    pub(super) variables: Vec<Variable>,
    /// Where the first list of variables ends, and the second.
    pub(super) ends: [usize; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Test {
    Is(Property),
    Opcode(&'static str),
    Integer(i64),
    /// False for the negation.
    Same(bool),
    SameSet,
    Edge(Edges),
    Operand(usize),
    Successor(usize),
    Dominates {
        edges: Edges,
        direction: Direction,
        is_strict: bool,
        is_negated: bool,
    },
    /// Of a value, a terminator and a phi.
    Incoming,
    /// Of a source, a blocker and a target.
    Blocked(Edges),
    /// Of lists of sources, blockers and targets.
    BlockedEverywhere,
    InLoop(bool),
    Input,
    SpansBlock,
}

impl Test {
    /// Whether it takes a walk over the graph to decide.
    pub(super) fn is_costly(self) -> bool {
        matches!(self, Test::Blocked(_) | Test::BlockedEverywhere | Test::SameSet)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Property {
    Integer,
    Float,
    Vector,
    Pointer,
    IntegerZero,
    FloatZero,
    Unused,
    NotNumeric,
    Constant,
    Preexecution,
    Argument,
    Instruction,
    Pure,
}

impl Property {
    pub(super) const COUNT: usize = Property::Pure as usize + 1;
}
