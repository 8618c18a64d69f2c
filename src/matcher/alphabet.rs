//! The opcodes that a rule set can tell apart.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use crate::isa::{Opcode, OpcodeSet};

/// Opcodes that are in just the same sets share a *letter*, which keeps the tables small.
/// Letter 0 is in no set.
pub(super) struct Alphabet {
    letters: Box<[u16; Opcode::LIMIT]>,
    count: usize,
}

impl Alphabet {
    pub(super) fn new<'s>(sets: impl Iterator<Item = &'s OpcodeSet>) -> Alphabet {
        let mut memberships: BTreeMap<Opcode, Vec<usize>> = BTreeMap::new();
        for (index, set) in sets.enumerate() {
            set.iter().for_each(|opcode| memberships.entry(opcode).or_default().push(index));
        }
        let mut letters = Box::new([0; Opcode::LIMIT]);
        let mut numbers: HashMap<&[usize], u16> = HashMap::new();
        for (opcode, membership) in &memberships {
            let next = numbers.len() as u16 + 1;
            letters[opcode.index()] = *numbers.entry(membership).or_insert(next);
        }
        Alphabet { letters, count: numbers.len() + 1 }
    }

    pub(super) fn len(&self) -> usize {
        self.count
    }

    #[inline(always)]
    pub(super) fn letter(&self, opcode: Opcode) -> usize {
        self.letters[opcode.index() % Opcode::LIMIT].into()
    }

    /// The letters that make up `set`, each once.
    pub(super) fn letters_of(&self, set: &OpcodeSet) -> Vec<usize> {
        let mut letters: Vec<usize> = set.iter().map(|opcode| self.letter(opcode)).collect();
        letters.sort_unstable();
        letters.dedup();
        letters
    }
}

/// The pairs of letters that a match can start with. Most pairs in real code are not among them.
pub(super) struct Openings(Box<[bool; ROWS * ROWS]>);

/// Letters beyond this many share rows, which only lets more pairs through.
const ROWS: usize = 128;

impl Default for Openings {
    fn default() -> Openings {
        Openings(Box::new([false; ROWS * ROWS]))
    }
}

impl Openings {
    /// Without `seconds`, anything may follow.
    pub(super) fn allow(&mut self, firsts: &[usize], seconds: Option<&[usize]>) {
        for first in firsts {
            let row = &mut self.0[first % ROWS * ROWS..][..ROWS];
            match seconds {
                Some(seconds) => seconds.iter().for_each(|second| row[second % ROWS] = true),
                None => row.fill(true),
            }
        }
    }

    #[inline(always)]
    pub(super) fn index(first: u16, second: u16) -> u16 {
        first % ROWS as u16 * ROWS as u16 + second % ROWS as u16
    }

    #[inline(always)]
    pub(super) fn contains(&self, index: u16) -> bool {
        self.0[usize::from(index) % (ROWS * ROWS)]
    }
}
