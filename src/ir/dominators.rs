//! Dominator trees, by the semi-NCA method.

use super::Graph;

const NONE: u32 = u32::MAX;

/// With several roots, it is as if one node outside the graph led to them all.
pub(crate) struct Dominators {
    parents: Vec<u32>,
    /// Each node's place in a preorder of the tree, and the size of its subtree.
    intervals: Vec<(u32, u32)>,
}

pub(crate) struct Nearest<'d> {
    tree: &'d Dominators,
    /// The places in the preorder from which on the answer is another.
    changes: Vec<(u32, Option<u32>)>,
}

impl Nearest<'_> {
    pub(crate) fn above(&self, node: u32) -> Option<u32> {
        let place = self.tree.intervals[node as usize].0;
        self.changes[..self.changes.partition_point(|&(from, _)| from <= place)].last()?.1
    }
}

impl Dominators {
    pub(crate) fn new(graph: &Graph, reversed: &Graph, roots: &[u32]) -> Dominators {
        // From here on, nodes go by their depth-first numbers. The outside node is 0.
        let mut numbers = vec![NONE; graph.len()];
        let (mut nodes, mut parents) = (vec![NONE], vec![0]);
        let number = |node: u32, parent: Option<u32>| {
            parents.push(parent.map_or(0, |parent| numbers[parent as usize]));
            numbers[node as usize] = nodes.len() as u32;
            nodes.push(node);
        };
        graph.walk(roots.iter().copied(), number, |_| {});

        let mut semi: Vec<u32> = (0..nodes.len() as u32).collect();
        let mut forest =
            Forest { ancestors: parents.clone(), least: semi.clone(), path: Vec::new() };
        roots.iter().for_each(|&root| semi[numbers[root as usize] as usize] = 0);
        for own in (1..nodes.len()).rev() {
            for &predecessor in reversed.successors(nodes[own]) {
                let predecessor = numbers[predecessor as usize];
                if predecessor != NONE {
                    semi[own] = semi[own].min(forest.least_above(predecessor, own as u32));
                }
            }
            forest.least[own] = semi[own];
        }
        for own in 1..nodes.len() {
            while parents[own] > semi[own] {
                parents[own] = parents[parents[own] as usize];
            }
        }
        Dominators::from_tree(graph.len(), &nodes, &parents)
    }

    /// Every parent is numbered before its children.
    fn from_tree(count: usize, nodes: &[u32], parents: &[u32]) -> Dominators {
        let mut sizes = vec![1; nodes.len()];
        (1..nodes.len()).rev().for_each(|own| sizes[parents[own] as usize] += sizes[own]);
        let mut tree = Dominators { parents: vec![NONE; count], intervals: vec![(NONE, 0); count] };
        let mut next_free = vec![1; nodes.len()];
        for own in 1..nodes.len() {
            let parent = parents[own] as usize;
            let start = next_free[parent];
            (next_free[parent], next_free[own]) = (start + sizes[own], start + 1);
            tree.parents[nodes[own] as usize] = nodes[parent];
            tree.intervals[nodes[own] as usize] = (start, sizes[own]);
        }
        tree
    }

    pub(crate) fn is_reachable(&self, node: u32) -> bool {
        self.intervals.get(node as usize).is_some_and(|&(start, _)| start != NONE)
    }

    /// The immediate dominator.
    pub(crate) fn parent(&self, node: u32) -> Option<u32> {
        Some(self.parents[node as usize]).filter(|&parent| parent != NONE)
    }

    /// Whether every path to `node` passes `other`. That is so if there is no path.
    pub(crate) fn dominates(&self, other: u32, node: u32) -> bool {
        let encloses = |&(start, size): &(u32, u32)| {
            self.intervals[node as usize].0.wrapping_sub(start) < size
        };
        !self.is_reachable(node) || self.intervals.get(other as usize).is_some_and(encloses)
    }

    /// Prepares to find, for any reachable node, the nearest of `marked` that dominates it.
    pub(crate) fn nearest_of(&self, marked: &[u32]) -> Nearest<'_> {
        let mut marked: Vec<u32> =
            marked.iter().copied().filter(|&node| self.is_reachable(node)).collect();
        marked.sort_unstable_by_key(|&node| self.intervals[node as usize]);
        let (mut changes, mut open) = (Vec::new(), Vec::<(u32, u32)>::new());
        for (node, (start, size)) in marked
            .into_iter()
            .map(|node| (node, self.intervals[node as usize]))
            .chain([(NONE, (NONE, 0))])
        {
            while let Some((end, _)) = open.pop_if(|(end, _)| *end <= start) {
                changes.push((end, open.last().map(|&(_, outer)| outer)));
            }
            open.push((start + size, node));
            changes.push((start, Some(node)));
        }
        Nearest { tree: self, changes }
    }

    /// Has an edge from each node to the joins at which its dominance ends.
    pub(crate) fn frontiers(&self, reversed: &Graph) -> Graph {
        let mut edges = Vec::new();
        let mut last_join = vec![NONE; reversed.len()];
        for (join, predecessor) in reversed.edges().filter(|&(_, from)| self.is_reachable(from)) {
            let mut runner = Some(predecessor);
            while let Some(node) = runner.filter(|_| runner != self.parent(join))
                && std::mem::replace(&mut last_join[node as usize], join) != join
            {
                edges.push((node, join));
                runner = self.parent(node);
            }
        }
        Graph::new(reversed.len(), edges)
    }
}

/// The part of the depth-first tree whose semidominators are known, with its paths shortened.
struct Forest {
    ancestors: Vec<u32>,
    least: Vec<u32>,
    path: Vec<u32>,
}

impl Forest {
    /// The least semidominator on the way up from `node`, among the nodes after `current`.
    fn least_above(&mut self, node: u32, current: u32) -> u32 {
        if node <= current {
            return node;
        }
        let mut top = node;
        while self.ancestors[top as usize] > current {
            self.path.push(top);
            top = self.ancestors[top as usize];
        }
        while let Some(lower) = self.path.pop() {
            self.least[lower as usize] = self.least[lower as usize].min(self.least[top as usize]);
            self.ancestors[lower as usize] = self.ancestors[top as usize];
            top = lower;
        }
        self.least[node as usize]
    }
}
