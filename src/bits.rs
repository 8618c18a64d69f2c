//! Sets of small numbers, kept as the 64-bit words that are not zero. One form thus serves a sparse
//! set and a dense one.

use std::cmp::Ordering;

use smallvec::SmallVec;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Set(SmallVec<[Word; 2]>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Word {
    index: u32,
    bits: u64,
}

impl Word {
    fn of(member: u32) -> Word {
        Word { index: member / 64, bits: 1 << (member % 64) }
    }

    fn members(self) -> impl Iterator<Item = u32> {
        let Word { index, mut bits } = self;
        std::iter::from_fn(move || {
            let lowest = (bits != 0).then(|| 64 * index + bits.trailing_zeros());
            bits &= bits.wrapping_sub(1);
            lowest
        })
    }
}

impl Set {
    pub(crate) const EMPTY: Set = Set(SmallVec::new_const());

    pub(crate) fn of(member: u32) -> Set {
        Set::from_words([Word::of(member)])
    }

    /// Bit N stands for N.
    pub(crate) fn from_bits(bits: u128) -> Set {
        Set::from_words([
            Word { index: 0, bits: bits as u64 },
            Word { index: 1, bits: (bits >> 64) as u64 },
        ])
    }

    fn from_words(words: impl IntoIterator<Item = Word>) -> Set {
        let mut set = Set::EMPTY;
        words.into_iter().filter(|word| word.bits != 0).for_each(|word| set.0.push(word));
        set
    }

    /// The members below 64.
    pub(crate) fn low_bits(&self) -> u64 {
        self.bits_at(0)
    }

    fn find(&self, index: u32) -> Result<usize, usize> {
        // In a dense set, the distance from the first word is the position.
        let guess = self.0.first().map_or(0, |first| index.wrapping_sub(first.index) as usize);
        match self.0.get(guess) {
            Some(word) if word.index == index => Ok(guess),
            _ => self.0.binary_search_by_key(&index, |word| word.index),
        }
    }

    fn bits_at(&self, index: u32) -> u64 {
        self.find(index).map_or(0, |position| self.0[position].bits)
    }

    pub(crate) fn contains(&self, member: u32) -> bool {
        self.bits_at(member / 64) & Word::of(member).bits != 0
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn len(&self) -> usize {
        self.0.iter().map(|word| word.bits.count_ones() as usize).sum()
    }

    /// What an operation on it costs.
    pub(crate) fn words(&self) -> usize {
        self.0.len()
    }

    /// Says whether it is new.
    pub(crate) fn insert(&mut self, member: u32) -> bool {
        self.add_word(Word::of(member)) != 0
    }

    /// Gives the bits that are new.
    fn add_word(&mut self, word: Word) -> u64 {
        match self.find(word.index) {
            Ok(position) => {
                let own = &mut self.0[position].bits;
                word.bits & !std::mem::replace(own, *own | word.bits)
            }
            Err(position) => {
                self.0.insert(position, word);
                word.bits
            }
        }
    }

    /// Says whether it was there.
    pub(crate) fn remove(&mut self, member: u32) -> bool {
        let Some(position) = self.find(member / 64).ok().filter(|_| self.contains(member)) else {
            return false;
        };
        self.0[position].bits &= !Word::of(member).bits;
        if self.0[position].bits == 0 {
            self.0.remove(position);
        }
        true
    }

    /// Adds the members of `other`, and gives those that are new.
    pub(crate) fn absorb(&mut self, other: &Set) -> Set {
        if other.0.len() <= 4 {
            return Set::from_words(
                other.0.iter().map(|&word| Word { bits: self.add_word(word), ..word }),
            );
        }
        let new = other.difference(self);
        if !new.is_empty() {
            *self = self.union(&new);
        }
        new
    }

    /// Visits the members that are in neither set, and adds them to `seen`.
    pub(crate) fn for_each_outside(&self, known: &Set, seen: &mut Set, mut visit: impl FnMut(u32)) {
        for word in &self.0 {
            let bits = word.bits & !known.bits_at(word.index);
            if bits != 0 {
                Word { bits: seen.add_word(Word { bits, ..*word }), ..*word }
                    .members()
                    .for_each(&mut visit);
            }
        }
    }

    pub(crate) fn union(&self, other: &Set) -> Set {
        let (mut left, mut right) = (&self.0[..], &other.0[..]);
        let mut union = SmallVec::with_capacity(left.len().max(right.len()));
        while let (Some((&a, after_a)), Some((&b, after_b))) =
            (left.split_first(), right.split_first())
        {
            let word;
            (word, left, right) = match a.index.cmp(&b.index) {
                Ordering::Less => (a, after_a, right),
                Ordering::Greater => (b, left, after_b),
                Ordering::Equal => (Word { bits: a.bits | b.bits, ..a }, after_a, after_b),
            };
            union.push(word);
        }
        union.extend_from_slice(left);
        union.extend_from_slice(right);
        Set(union)
    }

    pub(crate) fn intersection(&self, other: &Set) -> Set {
        let (small, large) =
            if self.0.len() <= other.0.len() { (self, other) } else { (other, self) };
        Set::from_words(
            small
                .0
                .iter()
                .map(|&word| Word { bits: word.bits & large.bits_at(word.index), ..word }),
        )
    }

    pub(crate) fn difference(&self, other: &Set) -> Set {
        Set::from_words(
            self.0
                .iter()
                .map(|&word| Word { bits: word.bits & !other.bits_at(word.index), ..word }),
        )
    }

    /// In ascending order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = u32> + '_ {
        self.0.iter().flat_map(|word| word.members())
    }
}

impl Extend<u32> for Set {
    fn extend<I: IntoIterator<Item = u32>>(&mut self, members: I) {
        members.into_iter().for_each(|member| _ = self.insert(member));
    }
}

impl FromIterator<u32> for Set {
    fn from_iter<I: IntoIterator<Item = u32>>(members: I) -> Set {
        let mut set = Set::EMPTY;
        set.extend(members);
        set
    }
}
