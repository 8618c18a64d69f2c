//! Selection, played out again on only the runs that a new rule touches.
//!
//! A longer rule wins over shorter ones and can break them up, so a rule's gain is not its count.

use crate::analysis::code::{Code, Run};
use crate::matcher::{Group, Matcher};

pub(super) struct Selection<'c> {
    code: &'c Code,
    /// The given rules' matches, by position and then best first: the position and the offsets.
    given: Vec<(usize, Box<[u8]>)>,
    /// For each position, a bit for the length of each chosen rule that matches there.
    chosen: Vec<u8>,
    /// For each run, what it eliminates in one execution.
    eliminated: Vec<u32>,
}

impl<'c> Selection<'c> {
    /// `given` has to list every match.
    pub(super) fn new(code: &'c Code, given: &Matcher) -> Selection<'c> {
        let (mut matches, mut stream) = (Vec::new(), given.stream());
        let mut note =
            |group: &Group<'_>| matches.push((group.position() as usize, group.offsets().into()));
        stream.extend(&code.slots, &mut note);
        stream.flush(note);
        let mut selection = Selection {
            code,
            given: matches,
            chosen: vec![0; code.slots.len()],
            eliminated: Vec::new(),
        };
        selection.eliminated =
            code.runs.iter().map(|run| selection.play(run, 0, &[], &mut Vec::new())).collect();
        selection
    }

    pub(super) fn eliminated(&self) -> u64 {
        self.code
            .runs
            .iter()
            .zip(&self.eliminated)
            .map(|(run, &eliminated)| run.weight * u64::from(eliminated))
            .sum()
    }

    /// How many more instructions a further rule would eliminate, given where it matches.
    pub(super) fn gain(&self, length: usize, positions: &[usize]) -> i64 {
        let change = |(run, eliminated): (usize, u32)| {
            (i64::from(eliminated) - i64::from(self.eliminated[run]))
                * self.code.runs[run].weight as i64
        };
        self.replay(length, positions).map(change).sum()
    }

    pub(super) fn add(&mut self, length: usize, positions: &[usize]) {
        for (run, eliminated) in self.replay(length, positions).collect::<Vec<_>>() {
            self.eliminated[run] = eliminated;
        }
        positions.iter().for_each(|&position| self.chosen[position] |= 1 << length);
    }

    /// The runs that hold `positions`, with what each would eliminate.
    fn replay(&self, length: usize, mut positions: &[usize]) -> impl Iterator<Item = (usize, u32)> {
        let mut claimed = Vec::new();
        std::iter::from_fn(move || {
            let first = *positions.first()?;
            let index = self.code.runs.partition_point(|run| run.range.end <= first);
            let own;
            (own, positions) = positions.split_at(
                positions.partition_point(|&position| position < self.code.runs[index].range.end),
            );
            Some((index, self.play(&self.code.runs[index], length, own, &mut claimed)))
        })
    }

    fn play(&self, run: &Run, length: usize, positions: &[usize], claimed: &mut Vec<bool>) -> u32 {
        const ADJACENT: [u8; 4] = [0, 1, 2, 3];
        claimed.clear();
        claimed.resize(run.range.len(), false);
        let mut given =
            &self.given[self.given.partition_point(|(position, _)| *position < run.range.start)..];
        let (mut positions, mut eliminated) = (positions.iter().peekable(), 0);
        for position in run.range.clone() {
            let here;
            (here, given) =
                given.split_at(given.iter().take_while(|(at, _)| *at == position).count());
            let new_length = positions.next_if_eq(&&position).map(|_| length);
            let claimed = &mut claimed[position - run.range.start..];
            let lengths = (2..=ADJACENT.len())
                .filter(|&length| self.chosen[position] & 1 << length != 0)
                .chain(new_length);
            let options = here
                .iter()
                .map(|(_, offsets)| &offsets[..])
                .chain(lengths.map(|length| &ADJACENT[..length]));
            // Of equally long rules the first wins, and the given ones come first.
            let free = options
                .filter(|offsets| offsets.iter().all(|&offset| !claimed[usize::from(offset)]));
            if let Some(offsets) = free.min_by_key(|offsets| std::cmp::Reverse(offsets.len())) {
                offsets.iter().for_each(|&offset| claimed[usize::from(offset)] = true);
                eliminated += offsets.len() as u32 - 1;
            }
        }
        eliminated
    }
}
