//! Nodes with names and kinds, and the relations between them.

use std::cell::{Ref, RefCell};

use hashbrown::HashMap;

use super::rule::{Domain, RelationId, SOURCE, Side, TARGET};
use crate::bits::Set;

#[derive(Clone, Default)]
pub(super) struct Edges {
    /// For each source its targets and, if `is_indexed`, for each target its sources.
    rows: [Vec<Set>; 2],
    is_indexed: bool,
    /// Each side's nodes. They stay when their edges go.
    pub(super) nodes: [Set; 2],
    /// If the order of each source's targets matters, that order.
    lists: Option<HashMap<u32, Vec<u32>>>,
    /// What its rows take up.
    pub(super) words: usize,
}

impl Edges {
    /// Has to come before any edge.
    pub(super) fn keep_order(&mut self) {
        self.lists.get_or_insert_default();
    }

    pub(super) fn index_targets(&mut self) {
        if !std::mem::replace(&mut self.is_indexed, true) {
            let [forward, backward] = &mut self.rows;
            for (targets, source) in forward.iter().zip(0..) {
                targets.iter().for_each(|target| _ = row_mut(backward, target).insert(source));
            }
            self.words += backward.iter().map(Set::words).sum::<usize>();
        }
    }

    /// The neighbours of a node that stands on this side.
    pub(super) fn row(&self, side: Side, node: u32) -> &Set {
        self.rows[side].get(node as usize).unwrap_or(const { &Set::EMPTY })
    }

    pub(super) fn list(&self, source: u32) -> &[u32] {
        self.lists.as_ref().and_then(|lists| lists.get(&source)).map_or(&[], Vec::as_slice)
    }

    /// Gives the targets that are new.
    pub(super) fn add(&mut self, source: u32, targets: &Set) -> Set {
        let row = row_mut(&mut self.rows[SOURCE], source);
        let (before, new) = (row.words(), row.absorb(targets));
        self.words += row.words() - before;
        if before == 0 && !new.is_empty() {
            self.nodes[SOURCE].insert(source);
        }
        self.nodes[TARGET].absorb(&new);
        if self.is_indexed {
            for target in new.iter() {
                let row = row_mut(&mut self.rows[TARGET], target);
                let before = row.words();
                row.insert(source);
                self.words += row.words() - before;
            }
        }
        if let Some(lists) = &mut self.lists {
            let list = lists.entry(source).or_default();
            list.extend(new.iter());
            self.words += new.len() / 4;
        }
        new
    }

    /// Says whether any was there.
    pub(super) fn remove(&mut self, source: u32, targets: &Set) -> bool {
        let gone = self.row(SOURCE, source).intersection(targets);
        if gone.is_empty() {
            return false;
        }
        let row = &mut self.rows[SOURCE][source as usize];
        let before = std::mem::replace(row, row.difference(&gone)).words();
        self.words -= before - row.words();
        gone.iter()
            .filter(|_| self.is_indexed)
            .for_each(|target| _ = self.rows[TARGET][target as usize].remove(source));
        if let Some(list) = self.lists.as_mut().and_then(|lists| lists.get_mut(&source)) {
            list.retain(|&target| !gone.contains(target));
        }
        true
    }

    /// Says whether it was there.
    pub(super) fn remove_node(&mut self, node: u32) -> bool {
        let was_there = self.nodes.iter_mut().fold(false, |found, side| side.remove(node) | found);
        if was_there {
            self.index_targets();
            self.remove(node, &self.row(SOURCE, node).clone());
            self.row(TARGET, node)
                .clone()
                .iter()
                .for_each(|source| _ = self.remove(source, &Set::of(node)));
        }
        was_there
    }

    /// What each new edge costs beyond its row.
    pub(super) fn is_costly(&self) -> bool {
        self.is_indexed || self.lists.is_some()
    }

    pub(super) fn into_rows(self) -> Vec<Set> {
        let [forward, _] = self.rows;
        forward
    }
}

pub(super) fn row_mut(rows: &mut Vec<Set>, node: u32) -> &mut Set {
    if rows.len() <= node as usize {
        rows.resize(node as usize + 1, Set::EMPTY);
    }
    &mut rows[node as usize]
}

/// A predicate can bring in a new name in the middle of a join.
#[derive(Default)]
pub(super) struct Names {
    pub(super) list: RefCell<Vec<String>>,
    /// Covers the first so many of the list.
    index: RefCell<(usize, HashMap<String, u32>)>,
}

impl Names {
    pub(super) fn new(list: Vec<String>) -> Names {
        Names { list: RefCell::new(list), index: RefCell::default() }
    }

    pub(super) fn len(&self) -> usize {
        self.list.borrow().len()
    }

    pub(super) fn get(&self, node: u32) -> Ref<'_, str> {
        Ref::map(self.list.borrow(), |list| list[node as usize].as_str())
    }

    pub(super) fn find(&self, name: &str) -> Option<u32> {
        let (list, (covered, index)) = (self.list.borrow(), &mut *self.index.borrow_mut());
        for node in std::mem::replace(covered, list.len())..list.len() {
            index.entry_ref(list[node].as_str()).or_insert(node as u32);
        }
        index.get(name).copied()
    }

    pub(super) fn add(&self, name: String) -> u32 {
        self.list.borrow_mut().push(name);
        self.len() as u32 - 1
    }
}

pub(super) struct Graph {
    pub(super) names: Names,
    /// What the caller puts before the names.
    pub(super) prefix: String,
    /// The nodes of each kind.
    pub(super) members: Vec<Set>,
    pub(super) relations: Vec<Edges>,
}

impl Graph {
    pub(super) fn edges(&self, relation: RelationId) -> &Edges {
        &self.relations[relation.index()]
    }

    pub(super) fn edges_mut(&mut self, relation: RelationId) -> &mut Edges {
        &mut self.relations[relation.index()]
    }

    /// The node that the caller knows by this name. A procedure goes by its own.
    pub(super) fn find_given(&self, name: &str) -> Option<u32> {
        match name.strip_prefix(&self.prefix) {
            Some(own) => self.names.find(own),
            None => (self.prefix.strip_suffix('/') == Some(name)).then_some(0),
        }
    }

    pub(super) fn nodes_of(&self, domain: &Domain) -> Set {
        if let Some(names) = &domain.given {
            return names.iter().filter_map(|name| self.find_given(name)).collect();
        }
        let typed = domain.kinds.iter().map(|kind| &self.members[kind as usize]);
        let listed =
            domain.columns.iter().map(|&(relation, side)| &self.edges(relation).nodes[side]);
        typed.chain(listed).fold(Set::EMPTY, |all, nodes| all.union(nodes))
    }
}
