//! Describes matches, and finds their symbols and source lines.

use super::{Site, SiteInstruction};
use crate::input::Image;
use crate::matcher::Group;

/// Everything about a match that does not need its file.
pub(super) fn describe(group: &Group<'_>) -> Site {
    let instructions = (0..=u8::MAX).zip(group.slots()).map(|(offset, slot)| SiteInstruction {
        address: slot.pc(),
        text: slot.instruction().to_string(),
        member: group.offsets().contains(&offset),
    });
    Site {
        fusion: group.rule().name().to_owned(),
        address: group.pc(),
        count: 1,
        hazardous: group.is_hazardous(),
        instructions: instructions.collect(),
        bindings: group.bindings().map(|(name, value)| (name.to_owned(), value)).collect(),
        ..Site::default()
    }
}

/// Fills in the symbol and source line of sites, given their places in `image`.
pub(super) fn locate<'s>(image: &Image<'_>, sites: impl Iterator<Item = (u64, &'s mut Site)>) {
    let (mut lines, mut named) = (None, None);
    for (place, site) in sites {
        let function = image.symbols().find(place);
        if named.as_ref().map(|(function, _)| *function) != function {
            named = function.map(|function| (function, image.symbols().name(function)));
        }
        site.symbol = named.as_ref().map(|(_, name)| name.clone());
        site.offset = function.map(|function| place - image.symbols().start(function));
        site.source = lines.get_or_insert_with(|| image.line_table()).find(place);
    }
}
