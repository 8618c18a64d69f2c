//! Builds a function from text, in which values and blocks may be used before they are defined.

use indexmap::IndexMap;

use super::{BlockId, Function, Op, Type, Value, ValueId};
use crate::source::Diagnostic;
use crate::source::cursor::Result;

type Map<K, V> = IndexMap<K, V, hashbrown::DefaultHashBuilder>;

/// Where a name first stands, and what it turned out to be.
struct Mention<'a, T> {
    text: &'a str,
    definition: Option<T>,
}

/// `K` is what the language tells its values and labels apart by.
pub(super) struct Builder<'a, K> {
    pub(super) function: Function,
    values: Map<K, (ValueId, Mention<'a, &'a str>)>,
    labels: Map<K, Mention<'a, BlockId>>,
}

impl<'a, K: std::hash::Hash + Eq> Builder<'a, K> {
    pub(super) fn new(function: Function) -> Self {
        Builder { function, values: Map::default(), labels: Map::default() }
    }

    /// Until its definition, a value has the type of its first use.
    pub(super) fn value(&mut self, key: K, text: &'a str, ty: Type) -> ValueId {
        let function = &mut self.function;
        let placeholder = || {
            (function.add(Value::new(Op::Undefined, ty, &[])), Mention { text, definition: None })
        };
        self.values.entry(key).or_insert_with(placeholder).0
    }

    pub(super) fn define(&mut self, key: K, text: &'a str, value: Value) -> Result<ValueId> {
        let function = &mut self.function;
        let (id, mention) = self.values.entry(key).or_insert_with(|| {
            (
                function.add(Value::new(Op::Undefined, value.ty, &[])),
                Mention { text, definition: None },
            )
        });
        if let Some(first) = mention.definition.replace(text) {
            return Err(defined_twice(text, first));
        }
        function[*id] = value;
        Ok(*id)
    }

    /// A stand-in for the block, which [`Builder::finish`] replaces.
    pub(super) fn label(&mut self, key: K, text: &'a str) -> BlockId {
        let entry = self.labels.entry(key);
        let id = BlockId::new(entry.index());
        entry.or_insert(Mention { text, definition: None });
        id
    }

    pub(super) fn start_block(&mut self, key: K, text: &'a str, number: u32) -> Result<BlockId> {
        let stand_in = self.label(key, text);
        let (block, mention) =
            (self.function.add_block(number), &mut self.labels[stand_in.index()]);
        let first = std::mem::replace(&mut mention.text, text);
        match mention.definition.replace(block) {
            Some(_) => Err(defined_twice(text, first)),
            None => Ok(block),
        }
    }

    pub(super) fn finish(mut self) -> Result<Function> {
        let undefined = |text| Diagnostic::error(format!("`{text}` is not defined")).at(text);
        if let Some((_, mention)) = self.values.values().find(|(_, used)| used.definition.is_none())
        {
            return Err(undefined(mention.text));
        }
        let blocks =
            self.labels.values().map(|label| label.definition.ok_or_else(|| undefined(label.text)));
        let blocks: Vec<BlockId> = blocks.collect::<Result<_>>()?;
        for block in self.function.values.iter_mut().flat_map(|value| &mut value.blocks) {
            *block = blocks[block.index()];
        }
        Ok(self.function)
    }
}

pub(super) fn defined_twice(text: &str, first: &str) -> Diagnostic {
    Diagnostic::error(format!("`{text}` is defined twice")).at(text).label(first, "first here")
}
