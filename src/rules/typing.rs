//! Works out which nodes each variable ranges over, and finds the variables that can have no type.
//!
//! A variable and the sides of the relations that it stands on have one node set. In a function,
//! the schema's relations say which types that holds. With facts, it is all the nodes that any of
//! those sides has.

use hashbrown::HashMap;

use super::rule::{Domain, RelationId, Side};
use super::schema::Schema;
use crate::bits::Set;
use crate::index::index_type;
use crate::source::Diagnostic;
use crate::source::cursor::Result;

index_type!(
    /// A variable of some rule, or a side of a relation.
    SlotId for Slot
);

#[derive(Default)]
pub(super) struct Slot {
    parent: Option<SlotId>,
    /// What it has to be, by the schema and by declarations.
    kinds: Option<Set>,
    is_written: bool,
    column: Option<(RelationId, Side)>,
    /// Whether its nodes come from anywhere but the rules' own edges.
    is_grounded: bool,
}

#[derive(Default)]
pub(super) struct Typing<'a> {
    slots: Vec<Slot>,
    columns: HashMap<(RelationId, Side), SlotId>,
    /// The name of each variable, and with facts each domain that one is declared to have.
    names: HashMap<SlotId, &'a str>,
    /// Each variable on a side of a relation, and whether that is in an effect.
    stands: Vec<(SlotId, SlotId, bool)>,
    declared: Vec<(SlotId, &'a str)>,
    classes: HashMap<SlotId, Class>,
}

#[derive(Default)]
struct Class {
    written: Set,
    mentioned: Set,
    columns: Vec<(RelationId, Side)>,
    is_grounded: bool,
}

impl<'a> Typing<'a> {
    fn add(&mut self, slot: Slot) -> SlotId {
        self.slots.push(slot);
        SlotId::new(self.slots.len() - 1)
    }

    pub(super) fn variable(&mut self, name: &'a str) -> SlotId {
        let slot = self.add(Slot::default());
        self.names.insert(slot, name);
        slot
    }

    pub(super) fn column(&mut self, relation: RelationId, side: Side, is_given: bool) -> SlotId {
        if !self.columns.contains_key(&(relation, side)) {
            let slot = self.add(Slot {
                column: Some((relation, side)),
                is_grounded: is_given,
                ..Slot::default()
            });
            self.columns.insert((relation, side), slot);
        }
        self.columns[&(relation, side)]
    }

    pub(super) fn root(&mut self, start: SlotId) -> SlotId {
        let path: Vec<SlotId> =
            std::iter::successors(Some(start), |&slot| self.slots[slot].parent).collect();
        let (&root, below) = path.split_last().unwrap_or((&start, &[]));
        below.iter().for_each(|&slot| self.slots[slot].parent = Some(root));
        root
    }

    pub(super) fn unify(&mut self, one: SlotId, other: SlotId) {
        let (one, other) = (self.root(one), self.root(other));
        self.slots[one.max(other)].parent = Some(one.min(other)).filter(|_| one != other);
    }

    pub(super) fn stand(&mut self, variable: SlotId, column: SlotId, is_written: bool) {
        self.slots[variable].is_written |= is_written;
        self.stands.push((variable, column, is_written));
        self.unify(variable, column);
    }

    pub(super) fn mark_grounded(&mut self, slot: SlotId) {
        self.slots[slot].is_grounded = true;
    }

    /// Narrows a variable's type. `place` is what asks for that.
    pub(super) fn require(
        &mut self,
        slot: SlotId,
        kinds: &Set,
        schema: &Schema,
        place: &str,
    ) -> Result<()> {
        let known = self.slots[slot].kinds.get_or_insert_with(|| kinds.clone());
        let both = if schema.is_typed { known.intersection(kinds) } else { known.union(kinds) };
        if both.is_empty() && schema.is_typed {
            let message = format!(
                "type mismatch: this needs {}, but the variable is {}",
                describe(schema, kinds),
                describe(schema, known)
            );
            return Err(Diagnostic::error(message).at(place));
        }
        *known = both;
        Ok(())
    }

    pub(super) fn declare(&mut self, slot: SlotId, domain: &'a str) {
        self.declared.push((slot, domain));
    }

    /// `are_compatible` says whether two declared domains can share nodes.
    pub(super) fn finish(
        &mut self,
        schema: &Schema,
        are_compatible: impl Fn(&str, &str) -> bool,
    ) -> Result<()> {
        for id in (0..self.slots.len()).map(SlotId::new) {
            let root = self.root(id);
            let (slot, class) = (&self.slots[id], self.classes.entry(root).or_default());
            let kinds = slot.kinds.as_ref().unwrap_or(const { &Set::EMPTY });
            class.mentioned.absorb(kinds);
            if slot.is_written {
                class.written.absorb(kinds);
            }
            class.columns.extend(slot.column);
            class.is_grounded |= slot.is_grounded || !kinds.is_empty();
        }
        if schema.is_typed {
            self.check_readers(schema)
        } else {
            self.check_declarations(schema, are_compatible)
        }
    }

    /// Where all that is written has a known type, what is read must be able to have that.
    fn check_readers(&self, schema: &Schema) -> Result<()> {
        let mut written: HashMap<SlotId, Option<Set>> = HashMap::new();
        for &(variable, column, _) in self.stands.iter().filter(|(.., is_written)| *is_written) {
            let all = written.entry(column).or_insert(Some(Set::EMPTY));
            *all = all
                .as_ref()
                .zip(self.slots[variable].kinds.as_ref())
                .map(|(all, more)| all.union(more));
        }
        for (variable, column, _) in &self.stands {
            if let (Some(kinds), Some(Some(written))) =
                (&self.slots[*variable].kinds, written.get(column))
                && kinds.intersection(written).is_empty()
            {
                let name = self.names[variable];
                let message = format!(
                    "type mismatch: `{name}` is {}, but the rules put {} there",
                    describe(schema, kinds),
                    describe(schema, written)
                );
                return Err(Diagnostic::error(message).at(name));
            }
        }
        Ok(())
    }

    /// Types that the facts list can share a relation, but not a variable. Others can share neither.
    fn check_declarations(
        &mut self,
        schema: &Schema,
        are_compatible: impl Fn(&str, &str) -> bool,
    ) -> Result<()> {
        let mut seen: HashMap<(SlotId, bool), Vec<&str>> = HashMap::new();
        for (slot, domain) in self.declared.clone() {
            let is_listed = schema.types.contains_key(domain);
            let others = seen
                .entry((if is_listed { slot } else { self.root(slot) }, is_listed))
                .or_default();
            if let Some(other) = others.iter().find(|other| !are_compatible(domain, other)) {
                let error = Diagnostic::error(format!(
                    "type mismatch: the same nodes are `{domain}` and `{other}`"
                ))
                .at(domain)
                .label(*other, "the other type");
                return Err(error.help(format!(
                    "if one is a kind of the other, say `FINER {domain} < {other};`"
                )));
            }
            others.extend((!others.contains(&domain)).then_some(domain));
        }
        Ok(())
    }

    pub(super) fn domain(&mut self, slot: SlotId, schema: &Schema) -> Option<Domain> {
        let root = self.root(slot);
        let class = Some(&self.classes[&root]).filter(|class| class.is_grounded)?;
        Some(match (schema.is_typed, &self.slots[slot].kinds) {
            (true, Some(kinds)) => Domain { kinds: kinds.clone(), ..Domain::default() },
            (true, None) if !class.written.is_empty() => {
                Domain { kinds: class.written.clone(), ..Domain::default() }
            }
            _ => Domain {
                kinds: class.mentioned.clone(),
                columns: class.columns.clone(),
                given: None,
            },
        })
    }
}

fn describe(schema: &Schema, kinds: &Set) -> String {
    let exact =
        schema.types.iter().find(|(_, own)| *own == kinds).map(|(name, _)| format!("`{name}`"));
    exact.unwrap_or_else(|| {
        kinds
            .iter()
            .map(|kind| format!("`{}`", schema.kinds[kind as usize]))
            .collect::<Vec<_>>()
            .join(" or ")
    })
}
