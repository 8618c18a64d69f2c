//! Rewrites a function so that loops look alike, whichever compiler made them.
//!
//! Afterwards a loop has one counter, from 0 in steps of 1, in place of its induction variables.
//! Arithmetic is computed once, outside every loop that it does not depend on. A multiply-add is
//! two instructions. An address that varies in a loop is
//!
//! ```text
//! gep(gep(array, offset), add(add(0, mul(outer, stride)), mul(inner, stride)))
//! ```
//!
//! in bytes, with a term for each value that varies, from the outermost loop inwards. Index
//! arithmetic of 32 bits or more is taken not to overflow.

mod evolution;
mod narrow;
mod polynomial;

use hashbrown::HashMap;
use smallvec::SmallVec;

use self::polynomial::Polynomial;
use super::promote::{is_hint, isolate_entry, promote};
use super::simplify::{Replacements, fold, remove_trivial_phis, remove_unused};
use super::{
    Binary, BlockId, Flow, Function, Loops, Module, Op, Operands, Type, Value, ValueId, arithmetic,
};

pub(crate) fn normalise(module: &Module, function: &mut Function) {
    promote(module, function);
    isolate_entry(function);
    remove_trivial_phis(function);
    narrow::narrow_phis(function);
    let flow = Flow::new(&function.control_flow());
    let mut pass = Pass {
        module,
        word: module.types.word(),
        loops: Loops::new(&flow),
        flow: &flow,
        homes: function.homes(),
        lists: vec![Vec::new(); function.blocks.len()],
        function,
        replacements: Replacements::default(),
        computed: HashMap::new(),
        polynomials: HashMap::new(),
        counters: HashMap::new(),
        block: BlockId::new(0),
        current: ValueId::new(0),
    };
    flow.order.iter().for_each(|&block| pass.visit(block));
    let Pass { lists, replacements, .. } = pass;
    for (block, mut list) in
        function.block_ids().zip(lists).filter(|&(block, _)| flow.is_reachable(block))
    {
        list.sort_by_key(|&id| function[id].op != Op::Phi);
        list.extend(function.terminator(block));
        function.blocks[block].instructions = list;
    }
    replacements.apply(function);
    remove_trivial_phis(function);
    remove_unused(function, |value| !value.op.has_effect());
}

/// Rebuilds the blocks, each after its dominators.
struct Pass<'a> {
    module: &'a Module,
    word: Type,
    function: &'a mut Function,
    flow: &'a Flow,
    loops: Loops,
    homes: Vec<Option<BlockId>>,
    /// The new instructions of each block, without its terminator.
    lists: Vec<Vec<ValueId>>,
    replacements: Replacements,
    /// The latest instructions that compute each thing.
    computed: HashMap<(Op, Type, Operands), SmallVec<[ValueId; 4]>>,
    polynomials: HashMap<ValueId, Polynomial>,
    /// By the header of their loop.
    counters: HashMap<BlockId, ValueId>,
    block: BlockId,
    /// The instruction that is being rebuilt.
    current: ValueId,
}

impl Pass<'_> {
    fn visit(&mut self, block: BlockId) {
        self.block = block;
        let instructions = self.function.blocks[block].instructions.clone();
        for &id in &instructions[..instructions.len() - 1] {
            self.current = id;
            match self.rebuild(id) {
                Some(new) => self.replacements.insert(id, new),
                None if is_hint(self.module, self.function, id)
                    && self.function[id].ty == Type::VOID => {}
                None => self.lists[block.index()].push(id),
            }
        }
    }

    /// The value that takes over from an instruction, unless it stays where it is.
    fn rebuild(&mut self, id: ValueId) -> Option<ValueId> {
        if self.function[id].op == Op::Phi {
            return self.replace_induction_variable(id);
        }
        let mut operands = std::mem::take(&mut self.function[id].operands);
        operands.iter_mut().for_each(|operand| *operand = self.replacements.resolve(*operand));
        self.function[id].operands.clone_from(&operands);
        let intrinsic = self
            .module
            .callee(self.function, id)
            .and_then(|callee| arithmetic::intrinsic(&callee.name));
        let (op, ty) = (self.function[id].op.clone(), self.function[id].ty);
        match (op, &operands[..]) {
            (Op::Call(_), &[_, a, b, c]) if matches!(intrinsic, Some("fma" | "fmuladd")) => {
                Some(self.multiply_add(ty, a, b, c))
            }
            (Op::MultiplyAdd, &[a, b, c]) => Some(self.multiply_add(ty, a, b, c)),
            (Op::Load { .. } | Op::Store { .. }, &[.., address]) => {
                self.function[id].operands[operands.len() - 1] =
                    self.canonical_address(address).unwrap_or(address);
                None
            }
            (Op::Binary(binary), _) if binary.divides() && !ty.is_float() => None,
            (op, _) if op.is_arithmetic() => {
                let mut value = self.function[id].clone();
                Some(
                    fold(self.function, &mut value, self.module.dialect)
                        .unwrap_or_else(|| self.place(value)),
                )
            }
            _ => None,
        }
    }

    fn multiply_add(&mut self, ty: Type, a: ValueId, b: ValueId, addend: ValueId) -> ValueId {
        let product = self.exactly(Op::Binary(Binary::Mul), ty, &[a, b]);
        self.place(Value {
            op: Op::Binary(Binary::Add),
            operands: Operands::from_slice(&[product, addend]),
            ..self.function[self.current].clone()
        })
    }

    fn derived(&self, op: Op, ty: Type, operands: &[ValueId]) -> Value {
        Value::new(op, ty, operands).derived_from(&self.function[self.current].origin)
    }

    /// This very instruction, even if it adds 0.
    fn exactly(&mut self, op: Op, ty: Type, operands: &[ValueId]) -> ValueId {
        self.place(self.derived(op, ty, operands))
    }

    fn folded(&mut self, op: Op, ty: Type, operands: &[ValueId]) -> ValueId {
        let mut value = self.derived(op, ty, operands);
        fold(self.function, &mut value, self.module.dialect).unwrap_or_else(|| self.place(value))
    }

    fn home(&self, id: ValueId) -> Option<BlockId> {
        self.homes.get(id.index()).copied().flatten()
    }

    fn is_in_loop(&self, header: BlockId, id: ValueId) -> bool {
        self.home(id).is_some_and(|home| self.loops.contains(header, home))
    }

    /// Finds the value in a dominator, or else adds it outside as many loops as it can be.
    fn place(&mut self, value: Value) -> ValueId {
        let mut block = self.block;
        while let Some(header) =
            self.loops.innermost(block).filter(|&header| self.loops.contains(header, self.block))
            && !value.operands.iter().any(|&operand| self.is_in_loop(header, operand))
            && let Some(before) = self.flow.dominator(header)
            && self
                .function
                .terminator(before)
                .is_some_and(|last| self.function[last].ty == Type::VOID)
        {
            block = before;
        }
        let key = (value.op.clone(), value.ty, value.operands.clone());
        let dominates = |&&earlier: &&ValueId| {
            self.home(earlier).is_some_and(|home| self.flow.dominates(home, block))
        };
        if let Some(&earlier) =
            self.computed.get(&key).and_then(|earlier| earlier.iter().rev().take(8).find(dominates))
        {
            return earlier;
        }
        let id = self.add_to(block, value);
        self.computed.entry(key).or_default().push(id);
        id
    }

    fn add_to(&mut self, block: BlockId, value: Value) -> ValueId {
        let id = self.function.add(value);
        self.homes.resize(self.function.values.len(), None);
        self.homes[id.index()] = Some(block);
        self.lists[block.index()].push(id);
        id
    }
}
