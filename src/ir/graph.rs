//! Directed graphs over numbered nodes.

/// Each node's successors, in ascending order and without repeats.
#[derive(Clone, Debug, Default)]
pub(crate) struct Graph {
    starts: Vec<u32>,
    targets: Vec<u32>,
}

impl Graph {
    pub(crate) fn new(nodes: usize, mut edges: Vec<(u32, u32)>) -> Graph {
        edges.sort_unstable_by_key(|&(from, to)| u64::from(from) << 32 | u64::from(to));
        edges.dedup();
        let mut starts = vec![0; nodes + 1];
        edges.iter().for_each(|&(from, _)| starts[from as usize + 1] += 1);
        (0..nodes).for_each(|node| starts[node + 1] += starts[node]);
        Graph { starts, targets: edges.into_iter().map(|(_, to)| to).collect() }
    }

    pub(crate) fn len(&self) -> usize {
        self.starts.len().saturating_sub(1)
    }

    /// A node beyond the graph has none.
    pub(crate) fn successors(&self, node: u32) -> &[u32] {
        match self.starts.get(node as usize..node as usize + 2) {
            Some(&[start, end]) => &self.targets[start as usize..end as usize],
            _ => &[],
        }
    }

    pub(crate) fn edges(&self) -> impl Iterator<Item = (u32, u32)> + '_ {
        (0..self.len() as u32)
            .flat_map(|from| self.successors(from).iter().map(move |&to| (from, to)))
    }

    pub(crate) fn reversed(&self) -> Graph {
        Graph::new(self.len(), self.edges().map(|(from, to)| (to, from)).collect())
    }

    /// Walks depth first. `enter` is given each node with the one that it was reached from.
    pub(crate) fn walk(
        &self,
        roots: impl IntoIterator<Item = u32>,
        mut enter: impl FnMut(u32, Option<u32>),
        mut leave: impl FnMut(u32),
    ) {
        let mut seen = vec![false; self.len()];
        let mut stack = Vec::new();
        for root in roots {
            if !std::mem::replace(&mut seen[root as usize], true) {
                enter(root, None);
                stack.push((root, self.successors(root).iter()));
            }
            while let Some((node, rest)) = stack.last_mut() {
                match rest.find(|&&next| !std::mem::replace(&mut seen[next as usize], true)) {
                    Some(&next) => {
                        enter(next, Some(*node));
                        stack.push((next, self.successors(next).iter()));
                    }
                    None => {
                        leave(*node);
                        stack.pop();
                    }
                }
            }
        }
    }

    /// The nodes that the roots reach, each before its successors except around cycles.
    pub(crate) fn reverse_postorder(&self, roots: impl IntoIterator<Item = u32>) -> Vec<u32> {
        let mut order = Vec::new();
        self.walk(roots, |_, _| {}, |node| order.push(node));
        order.reverse();
        order
    }

    /// The strongly connected components, each before those that it has edges to.
    pub(crate) fn components(&self) -> Vec<Vec<u32>> {
        let mut components: Vec<Vec<u32>> = Vec::new();
        let gather = |node, parent: Option<u32>| match components.last_mut().zip(parent) {
            Some((component, _)) => component.push(node),
            None => components.push(vec![node]),
        };
        self.reversed().walk(self.reverse_postorder(0..self.len() as u32), gather, |_| {});
        components
    }
}
