//! A function's blocks as a graph, with their dominators and natural loops.

use super::{BlockId, Dominators, Graph};

pub(crate) struct Flow {
    pub(crate) reversed: Graph,
    pub(crate) dominators: Dominators,
    /// The reachable blocks, each after its dominators.
    pub(crate) order: Vec<BlockId>,
}

fn block(node: u32) -> BlockId {
    BlockId::new(node as usize)
}

impl Flow {
    pub(crate) fn new(graph: &Graph) -> Flow {
        let reversed = graph.reversed();
        let dominators = Dominators::new(graph, &reversed, &[0]);
        let order = graph.reverse_postorder([0]).into_iter().map(block).collect();
        Flow { reversed, dominators, order }
    }

    pub(crate) fn predecessors(&self, of: BlockId) -> impl Iterator<Item = BlockId> + '_ {
        self.reversed.successors(of.index() as u32).iter().copied().map(block)
    }

    pub(crate) fn is_reachable(&self, block: BlockId) -> bool {
        self.dominators.is_reachable(block.index() as u32)
    }

    pub(crate) fn dominates(&self, other: BlockId, block: BlockId) -> bool {
        self.dominators.dominates(other.index() as u32, block.index() as u32)
    }

    pub(crate) fn dominator(&self, of: BlockId) -> Option<BlockId> {
        self.dominators.parent(of.index() as u32).map(block)
    }
}

/// The natural loops. Each goes by its header, and all back edges to a header make one loop.
pub(crate) struct Loops {
    innermost: Vec<Option<BlockId>>,
    /// For a header, the loop around its own.
    outer: Vec<Option<BlockId>>,
    depths: Vec<u32>,
    /// For a header, the blocks of its loop are those whose place lies in this range.
    extents: Vec<std::ops::Range<u32>>,
}

impl Loops {
    pub(crate) fn new(flow: &Flow) -> Loops {
        let count = flow.reversed.len();
        let (mut innermost, mut outer) = (vec![None; count], vec![None; count]);
        // The outermost loop found so far around each block, as a union-find forest.
        let mut merged: Vec<BlockId> = (0..count).map(BlockId::new).collect();
        let reachable_predecessors =
            |of| flow.predecessors(of).filter(|&from| flow.is_reachable(from));
        for &header in flow.order.iter().rev() {
            let latches =
                reachable_predecessors(header).filter(|&from| flow.dominates(header, from));
            let mut pending: Vec<BlockId> = latches.collect();
            if !pending.is_empty() {
                innermost[header.index()] = Some(header);
            }
            while let Some(mut member) = pending.pop() {
                while merged[member.index()] != member {
                    merged[member.index()] = merged[merged[member.index()].index()];
                    member = merged[member.index()];
                }
                if member != header {
                    merged[member.index()] = header;
                    outer[member.index()] = Some(header);
                    innermost[member.index()].get_or_insert(header);
                    pending.extend(reachable_predecessors(member));
                }
            }
        }
        let mut loops =
            Loops { innermost, outer, depths: vec![0; count], extents: vec![0..0; count] };
        loops.number(flow);
        loops
    }

    fn number(&mut self, flow: &Flow) {
        let mut sizes = vec![1; self.outer.len()];
        for block in flow.order.iter().rev() {
            if let Some(outer) = self.outer[block.index()] {
                sizes[outer.index()] += sizes[block.index()];
            }
        }
        let (mut next_free, mut next_outside) = (vec![0; sizes.len()], 1);
        for &block in &flow.order {
            let (own, outer) = (block.index(), self.outer[block.index()]);
            let free = outer.map_or(&mut next_outside, |outer| &mut next_free[outer.index()]);
            self.extents[own] = *free..*free + sizes[own];
            *free += sizes[own];
            next_free[own] = self.extents[own].start + 1;
            self.depths[own] = outer.map_or(0, |outer| self.depths[outer.index()])
                + u32::from(self.is_header(block));
        }
    }

    pub(crate) fn innermost(&self, block: BlockId) -> Option<BlockId> {
        self.innermost[block.index()]
    }

    pub(crate) fn is_header(&self, block: BlockId) -> bool {
        self.innermost(block) == Some(block)
    }

    pub(crate) fn contains(&self, header: BlockId, block: BlockId) -> bool {
        self.is_header(header)
            && self.extents[header.index()].contains(&self.extents[block.index()].start)
    }

    /// How many loops hold both blocks.
    pub(crate) fn shared_depth(&self, one: BlockId, other: BlockId) -> u32 {
        let mut around =
            std::iter::successors(self.innermost(one), |inner| self.outer[inner.index()]);
        around
            .find(|&header| self.contains(header, other))
            .map_or(0, |header| self.depths[header.index()])
    }
}
