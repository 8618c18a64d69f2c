//! A function's values as the nodes of its control, data and dependence graphs.
//!
//! The nodes are the constants and parameters in the order of their first use, and then the
//! instructions in the order of the layout. Each graph is built when it is first wanted.

use std::cell::OnceCell;
use std::ops::Range;

use super::{BlockId, Dominators, Flow, Function, Graph, Loops, Module, Op, Value, ValueId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Edges {
    /// From each instruction to the next, or to the first of each target.
    Control,
    /// From each operand to its user.
    Data,
    /// From a terminator to every instruction of its targets.
    ControlDominance,
    /// Data and control dominance together.
    Dependence,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

pub(crate) struct Dependences<'m> {
    pub(crate) module: &'m Module,
    pub(crate) function: &'m Function,
    pub(crate) nodes: Vec<ValueId>,
    /// The node of each value.
    numbers: Vec<u32>,
    /// The first node of each block, and then the number of nodes.
    starts: Vec<u32>,
    graphs: [[OnceCell<Graph>; 2]; 4],
    dominators: [[OnceCell<Dominators>; 2]; 4],
    loops: OnceCell<Loops>,
}

impl<'m> Dependences<'m> {
    pub(crate) fn new(module: &'m Module, function: &'m Function) -> Self {
        let (mut nodes, mut numbers) = (Vec::new(), vec![u32::MAX; function.values.len()]);
        let operands = function.instructions().flat_map(|id| function[id].operands.iter().copied());
        let is_assembly = |id: ValueId| matches!(&function[id].op, Op::OtherConstant(text) if text.starts_with("asm "));
        let outside = operands.filter(|&id| !function[id].op.is_instruction() && !is_assembly(id));
        for id in outside.chain(function.instructions()) {
            if numbers[id.index()] == u32::MAX {
                numbers[id.index()] = nodes.len() as u32;
                nodes.push(id);
            }
        }
        let starts = function.blocks.iter().map(|block| numbers[block.instructions[0].index()]);
        let starts = starts.chain([nodes.len() as u32]).collect();
        let (graphs, dominators, loops) = Default::default();
        Dependences { module, function, nodes, numbers, starts, graphs, dominators, loops }
    }

    pub(crate) fn len(&self) -> u32 {
        self.nodes.len() as u32
    }

    pub(crate) fn value(&self, node: u32) -> Option<&'m Value> {
        self.nodes.get(node as usize).map(|&id| &self.function[id])
    }

    pub(crate) fn node(&self, id: ValueId) -> Option<u32> {
        Some(self.numbers[id.index()]).filter(|&node| node != u32::MAX)
    }

    pub(crate) fn block_of(&self, node: u32) -> Option<BlockId> {
        let after = self.starts.partition_point(|&start| start <= node);
        after.checked_sub(1).filter(|_| after < self.starts.len()).map(BlockId::new)
    }

    pub(crate) fn nodes_of(&self, block: BlockId) -> Range<u32> {
        self.starts[block.index()]..self.starts[block.index() + 1]
    }

    /// An argument that is the callee itself is left out.
    pub(crate) fn operands(&self, node: u32) -> impl Iterator<Item = u32> + '_ {
        let (is_call, operands) = self
            .value(node)
            .map_or((false, &[][..]), |value| (matches!(value.op, Op::Call(_)), &value.operands));
        let kept = operands
            .iter()
            .enumerate()
            .filter(move |&(position, id)| !is_call || position == 0 || *id != operands[0]);
        kept.filter_map(|(_, &id)| self.node(id))
    }

    /// A branch's target for false comes first.
    pub(crate) fn successor(&self, node: u32, position: usize) -> Option<u32> {
        let value = self.value(node).filter(|value| value.op.is_instruction())?;
        if !value.ends_block() {
            return (position == 0).then_some(node + 1);
        }
        let position = if value.op == Op::Branch { position ^ 1 } else { position };
        value.blocks.get(position).map(|target| self.starts[target.index()])
    }

    pub(crate) fn graph(&self, edges: Edges, direction: Direction) -> &Graph {
        self.graphs[edges as usize][direction as usize].get_or_init(|| match direction {
            Direction::Forward => Graph::new(self.nodes.len(), self.edges(edges)),
            Direction::Backward => self.graph(edges, Direction::Forward).reversed(),
        })
    }

    fn edges(&self, edges: Edges) -> Vec<(u32, u32)> {
        let nodes = 0..self.len();
        match edges {
            Edges::Control => nodes
                .flat_map(|from| {
                    (0..)
                        .map_while(move |position| self.successor(from, position))
                        .map(move |to| (from, to))
                })
                .collect(),
            Edges::Data => {
                nodes.flat_map(|to| self.operands(to).map(move |from| (from, to))).collect()
            }
            Edges::ControlDominance => {
                let blocks = self.function.control_flow();
                let nodes_of = |block: u32| self.nodes_of(BlockId::new(block as usize));
                blocks
                    .edges()
                    .flat_map(|(from, to)| nodes_of(to).map(move |to| (nodes_of(from).end - 1, to)))
                    .collect()
            }
            Edges::Dependence => {
                [self.edges(Edges::Data), self.edges(Edges::ControlDominance)].concat()
            }
        }
    }

    /// A direct call of a function that may throw or write. A trap is one too.
    pub(crate) fn is_impure_call(&self, node: u32) -> bool {
        let callee =
            self.nodes.get(node as usize).and_then(|&id| self.module.callee(self.function, id));
        callee.is_some_and(|callee| !callee.only_reads && !callee.is_known_pure())
            || self.value(node).is_some_and(|value| value.op == Op::Trap)
    }

    /// Where flow starts or, backwards, where it ends.
    pub(crate) fn origins(&self, edges: Edges, direction: Direction) -> Vec<u32> {
        let opposite =
            if direction == Direction::Forward { Direction::Backward } else { Direction::Forward };
        let of_control = |node: u32| {
            let is_entry = direction == Direction::Forward && node == self.starts[0];
            let is_first =
                is_entry || self.graph(Edges::Control, opposite).successors(node).is_empty();
            is_first && !self.graph(Edges::Control, direction).successors(node).is_empty()
        };
        let of_data = |node: u32| match (&self.function[self.nodes[node as usize]].op, direction) {
            (Op::Parameter(_) | Op::Load { .. }, Direction::Forward)
            | (Op::Store { .. } | Op::Return, Direction::Backward) => true,
            _ => self.is_impure_call(node),
        };
        let is_call =
            |node: u32| matches!(self.function[self.nodes[node as usize]].op, Op::Call(_));
        let is_origin = |&node: &u32| match edges {
            Edges::Control => of_control(node),
            Edges::Data => of_data(node),
            _ => of_data(node) || of_control(node) && !is_call(node),
        };
        (0..self.len()).filter(is_origin).collect()
    }

    /// Backwards, these are the post-dominators.
    pub(crate) fn dominators(&self, edges: Edges, direction: Direction) -> &Dominators {
        self.dominators[edges as usize][direction as usize].get_or_init(|| {
            let mut graphs =
                [Direction::Forward, Direction::Backward].map(|each| self.graph(edges, each));
            graphs.rotate_left(direction as usize);
            Dominators::new(graphs[0], graphs[1], &self.origins(edges, direction))
        })
    }

    pub(crate) fn loops(&self) -> &Loops {
        self.loops.get_or_init(|| Loops::new(&Flow::new(&self.function.control_flow())))
    }
}
