//! Running counts over part of an input.

use std::ops::Range;

use super::{Site, SiteInstruction};
use crate::input::{FunctionId, Symbols};
use crate::matcher::Group;

/// Matches and the instructions that they eliminate.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Gain {
    pub(super) groups: u64,
    pub(super) eliminated: u64,
}

impl std::ops::AddAssign for Gain {
    fn add_assign(&mut self, other: Gain) {
        self.groups += other.groups;
        self.eliminated += other.eliminated;
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct RuleCount {
    pub(super) count: u64,
    pub(super) hazardous: u64,
}

#[derive(Default)]
pub(super) struct Tally {
    pub(super) instructions: u64,
    pub(super) unknown: u64,
    pub(super) rules: Vec<RuleCount>,
    /// A function may occur several times.
    pub(super) functions: Vec<(Option<FunctionId>, Gain)>,
    /// The places for which the last of `functions` is the right one.
    current_function: Range<u64>,
    /// With their places, from which symbols and lines are filled in later.
    pub(super) sites: Vec<(u64, Site)>,
}

impl Tally {
    pub(super) fn new(rules: usize) -> Tally {
        Tally { rules: vec![RuleCount::default(); rules], ..Tally::default() }
    }

    #[inline(always)]
    pub(super) fn count(&mut self, group: &Group<'_>, place: u64, symbols: &Symbols<'_>) {
        let rule = &mut self.rules[group.rule_index()];
        rule.count += 1;
        rule.hazardous += u64::from(group.is_hazardous());
        if !self.current_function.contains(&place) {
            let function;
            (function, self.current_function) = symbols.find(place);
            self.functions.push((function, Gain::default()));
        }
        if let Some((_, gain)) = self.functions.last_mut() {
            *gain += Gain { groups: 1, eliminated: group.offsets().len() as u64 - 1 };
        }
    }

    pub(super) fn add_site(&mut self, group: &Group<'_>, place: u64) {
        let instructions = (0..=u8::MAX).zip(group.slots()).map(|(offset, slot)| SiteInstruction {
            address: slot.pc(),
            text: slot.instruction().to_string(),
            member: group.offsets().contains(&offset),
        });
        let site = Site {
            fusion: group.rule().name().to_owned(),
            address: group.pc(),
            hazardous: group.is_hazardous(),
            instructions: instructions.collect(),
            bindings: group.bindings().map(|(name, value)| (name.to_owned(), value)).collect(),
            ..Site::default()
        };
        self.sites.push((place, site));
    }

    /// Adds the counts of what comes after this part.
    pub(super) fn merge(mut self, mut later: Tally) -> Tally {
        self.instructions += later.instructions;
        self.unknown += later.unknown;
        for (rule, other) in self.rules.iter_mut().zip(&later.rules) {
            rule.count += other.count;
            rule.hazardous += other.hazardous;
        }
        self.functions.append(&mut later.functions);
        self.current_function = 0..0;
        self.sites.append(&mut later.sites);
        self
    }
}
