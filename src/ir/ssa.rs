//! Turns variables into values. Phis go on dominance frontiers, and only where they are read.

use hashbrown::{HashMap, HashSet};

use super::dominators::Nearest;
use super::{BlockId, Flow, Function, Graph, Value, ValueId};

/// Up to this many dominators, looking at each is quicker than building an index.
const SHORT_WALK: usize = 8;

/// What a front end knows of its variables, which it numbers from 0.
pub(super) trait Variables {
    /// The value before any assignment.
    fn initial(&self, function: &mut Function, variable: u32) -> ValueId;
    /// A phi without operands.
    fn phi(&self, function: &Function, variable: u32, block: BlockId) -> Value;
}

/// Blocks have to be visited in the flow's order, and the entry must have no predecessor.
pub(super) struct Renamer<'f, V> {
    flow: &'f Flow,
    variables: V,
    joins: HashSet<(BlockId, u32)>,
    /// Has an edge from each variable to the blocks that assign it or join its values.
    definitions: Graph,
    nearest: HashMap<u32, Nearest<'f>>,
    latest: HashMap<(BlockId, u32), ValueId>,
    phis: Vec<(BlockId, u32, ValueId)>,
}

impl<'f, V: Variables> Renamer<'f, V> {
    /// `assignments` has an edge from each variable to the blocks that assign it.
    pub(super) fn new(flow: &'f Flow, variables: V, assignments: &Graph) -> Self {
        let frontiers = flow.dominators.frontiers(&flow.reversed);
        let mut joins = HashSet::new();
        let mut pending: Vec<(u32, u32)> = assignments.edges().collect();
        while let Some((variable, block)) = pending.pop() {
            for &join in frontiers.successors(block) {
                if joins.insert((BlockId::new(join as usize), variable)) {
                    pending.push((variable, join));
                }
            }
        }

        let joined = joins
            .iter()
            .map(|&(block, variable): &(BlockId, u32)| (variable, block.index() as u32));
        let definitions =
            Graph::new(assignments.len(), assignments.edges().chain(joined).collect());
        Renamer {
            flow,
            variables,
            joins,
            definitions,
            nearest: HashMap::new(),
            latest: HashMap::new(),
            phis: Vec::new(),
        }
    }

    pub(super) fn write(&mut self, block: BlockId, variable: u32, value: ValueId) {
        self.latest.insert((block, variable), value);
    }

    pub(super) fn read(
        &mut self,
        function: &mut Function,
        block: BlockId,
        variable: u32,
    ) -> ValueId {
        let (mut at, mut steps) = (block, 0);
        let value = loop {
            if let Some(&value) = self.latest.get(&(at, variable)) {
                if at == block {
                    return value;
                }
                break value;
            } else if self.joins.contains(&(at, variable)) {
                let phi = function.add(self.variables.phi(function, variable, at));
                self.phis.push((at, variable, phi));
                break phi;
            }
            match self.flow.dominator(at) {
                Some(dominator) if steps < SHORT_WALK => (at, steps) = (dominator, steps + 1),
                Some(dominator) => at = self.definition_above(dominator, variable),
                None => break self.variables.initial(function, variable),
            }
        };
        self.write(at, variable, value);
        self.write(block, variable, value);
        value
    }

    /// Without any, the entry.
    fn definition_above(&mut self, block: BlockId, variable: u32) -> BlockId {
        let nearest = self.nearest.entry(variable).or_insert_with(|| {
            self.flow.dominators.nearest_of(self.definitions.successors(variable))
        });
        BlockId::new(nearest.above(block.index() as u32).unwrap_or(0) as usize)
    }

    /// Gives the phis their operands and puts them in their blocks.
    pub(super) fn finish(mut self, function: &mut Function) {
        let mut next = 0;
        while let Some(&(block, variable, phi)) = self.phis.get(next) {
            for from in self.flow.predecessors(block) {
                let operand = self.read(function, from, variable);
                function[phi].operands.push(operand);
                function[phi].blocks.push(from);
            }
            next += 1;
        }
        self.phis.sort_unstable();
        for phis in self.phis.chunk_by(|one, other| one.0 == other.0) {
            function.blocks[phis[0].0].instructions.splice(0..0, phis.iter().map(|&(.., phi)| phi));
        }
    }
}
