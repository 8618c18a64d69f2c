//! A function in SSA form: values, and blocks that list those which are instructions.

use std::ops::{Index, IndexMut, Range};

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::{Graph, Op, SymbolId, Type};
use crate::index::index_type;
use crate::isa::Register;

index_type!(ValueId for Value);
index_type!(
    /// Block 0 is the entry.
    BlockId for Block
);

pub(crate) type Operands = SmallVec<[ValueId; 4]>;

/// Where a value came from.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Origin {
    #[default]
    Nowhere,
    /// Bytes of the module's text.
    Text(Range<u32>),
    /// An index into the module's machine instructions.
    Machine(u32),
}

/// What the input calls a value.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Name {
    #[default]
    None,
    Text(Range<u32>),
    Register(Register),
}

#[derive(Clone, Debug)]
pub(crate) struct Value {
    pub(crate) op: Op,
    pub(crate) ty: Type,
    pub(crate) operands: Operands,
    /// A terminator's targets, or the block that each operand of a phi comes from.
    pub(crate) blocks: SmallVec<[BlockId; 4]>,
    pub(crate) origin: Origin,
    pub(crate) name: Name,
    /// Whether a pass made it, so that its origin is only what it was made for.
    pub(crate) is_derived: bool,
    pub(crate) metadata: Option<u32>,
}

impl Value {
    pub(crate) fn new(op: Op, ty: Type, operands: &[ValueId]) -> Value {
        Value {
            op,
            ty,
            operands: Operands::from_slice(operands),
            blocks: SmallVec::new(),
            origin: Origin::Nowhere,
            name: Name::None,
            is_derived: false,
            metadata: None,
        }
    }

    pub(crate) fn derived_from(self, origin: &Origin) -> Value {
        Value { origin: origin.clone(), is_derived: true, ..self }
    }

    /// Each operand of a phi with its block.
    pub(crate) fn incoming(&self) -> impl Iterator<Item = (ValueId, BlockId)> + '_ {
        self.operands.iter().copied().zip(self.blocks.iter().copied())
    }

    pub(crate) fn ends_block(&self) -> bool {
        match &self.op {
            Op::Jump | Op::FallThrough | Op::Branch | Op::Switch | Op::Return | Op::Unreachable => {
                true
            }
            Op::Other { name, .. } => {
                !self.blocks.is_empty() || matches!(&**name, "resume" | "cleanupret" | "indirectbr")
            }
            _ => false,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Block {
    pub(crate) label: u32,
    /// Phis first and a terminator last.
    pub(crate) instructions: Vec<ValueId>,
}

#[derive(Clone, Debug)]
pub(crate) struct Function {
    pub(crate) symbol: SymbolId,
    pub(crate) origin: Origin,
    pub(crate) parameters: Vec<ValueId>,
    /// Includes those that passes have taken out of their blocks.
    pub(crate) values: Vec<Value>,
    pub(crate) blocks: Vec<Block>,
    /// The metadata of Cmajor's `arg` lines, by call and operand.
    pub(crate) argument_metadata: HashMap<(ValueId, usize), u32>,
    constants: HashMap<(Op, Type), ValueId>,
}

impl Index<ValueId> for Function {
    type Output = Value;
    fn index(&self, id: ValueId) -> &Value {
        &self.values[id]
    }
}

impl IndexMut<ValueId> for Function {
    fn index_mut(&mut self, id: ValueId) -> &mut Value {
        &mut self.values[id]
    }
}

impl Function {
    pub(crate) fn new(symbol: SymbolId, origin: Origin) -> Function {
        Function {
            symbol,
            origin,
            parameters: Vec::new(),
            values: Vec::new(),
            blocks: Vec::new(),
            argument_metadata: HashMap::new(),
            constants: HashMap::new(),
        }
    }

    /// Adds a value that is in no block yet.
    pub(crate) fn add(&mut self, value: Value) -> ValueId {
        self.values.push(value);
        ValueId::new(self.values.len() - 1)
    }

    pub(crate) fn append(&mut self, block: BlockId, value: Value) -> ValueId {
        let id = self.add(value);
        self.blocks[block].instructions.push(id);
        id
    }

    pub(crate) fn add_block(&mut self, label: u32) -> BlockId {
        self.blocks.push(Block { label, instructions: Vec::new() });
        BlockId::new(self.blocks.len() - 1)
    }

    /// Equal constants of one type are one value.
    pub(crate) fn constant(&mut self, op: Op, ty: Type) -> ValueId {
        let values = &mut self.values;
        *self.constants.entry((op, ty)).or_insert_with_key(|(op, _)| {
            values.push(Value::new(op.clone(), ty, &[]));
            ValueId::new(values.len() - 1)
        })
    }

    pub(crate) fn number(&mut self, ty: Type, bits: u64) -> ValueId {
        self.constant(Op::Number(ty.wrap(bits)), ty)
    }

    /// The signed value of a constant integer or address.
    pub(crate) fn integer(&self, id: ValueId) -> Option<i64> {
        match self[id] {
            Value { op: Op::Number(bits), ty, .. } if !ty.is_float() && ty.bits() <= 64 => {
                Some(ty.sign_extend(bits))
            }
            _ => None,
        }
    }

    pub(crate) fn block_ids(&self) -> impl ExactSizeIterator<Item = BlockId> + use<> {
        (0..self.blocks.len()).map(BlockId::new)
    }

    /// In the order of the layout.
    pub(crate) fn instructions(&self) -> impl Iterator<Item = ValueId> + '_ {
        self.blocks.iter().flat_map(|block| block.instructions.iter().copied())
    }

    pub(crate) fn phis(&self, block: BlockId) -> impl Iterator<Item = ValueId> + '_ {
        self.blocks[block].instructions.iter().copied().take_while(|&id| self[id].op == Op::Phi)
    }

    pub(crate) fn terminator(&self, block: BlockId) -> Option<ValueId> {
        self.blocks[block].instructions.last().copied()
    }

    pub(crate) fn successors(&self, block: BlockId) -> &[BlockId] {
        self.terminator(block).map_or(&[], |last| &self[last].blocks)
    }

    pub(crate) fn control_flow(&self) -> Graph {
        let edges = |from: BlockId| {
            self.successors(from).iter().map(move |to| (from.index() as u32, to.index() as u32))
        };
        Graph::new(self.blocks.len(), self.block_ids().flat_map(edges).collect())
    }

    /// The block of each value that is in one.
    pub(crate) fn homes(&self) -> Vec<Option<BlockId>> {
        let mut homes = vec![None; self.values.len()];
        for block in self.block_ids() {
            self.blocks[block].instructions.iter().for_each(|id| homes[id.index()] = Some(block));
        }
        homes
    }
}
