//! Running counts over part of an input.

use super::{Site, SiteInstruction};

use crate::matcher::Group;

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
    /// With their places, from which symbols and lines are filled in later.
    pub(super) sites: Vec<(u64, Site)>,
}

impl Tally {
    pub(super) fn new(rules: usize) -> Tally {
        Tally { rules: vec![RuleCount::default(); rules], ..Tally::default() }
    }

    #[inline(always)]
    pub(super) fn count(&mut self, group: &Group<'_>) {
        let rule = &mut self.rules[group.rule_index()];
        rule.count += 1;
        rule.hazardous += u64::from(group.is_hazardous());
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

        self.sites.append(&mut later.sites);
        self
    }
}
