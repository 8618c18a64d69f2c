//! Describes matches, and finds their symbols and source lines.

use super::{Site, SiteInstruction};
use crate::input::Image;
use crate::matcher::{Group, Members, is_hazardous};

/// Everything about a match that does not need its file.
pub(super) fn describe(group: &Group<'_>) -> Site {
    let bindings = group.bindings().map(|(name, value)| (name.to_owned(), value)).collect();
    Site { bindings, ..describe_members(group.rule().name(), group.as_members()) }
}

pub(super) fn describe_members(fusion: &str, Members { window, offsets }: Members<'_>) -> Site {
    let instructions =
        (0..=offsets[offsets.len() - 1]).zip(window).map(|(offset, slot)| SiteInstruction {
            address: slot.pc(),
            text: slot.instruction().to_string(),
            member: offsets.contains(&offset),
        });
    Site {
        fusion: fusion.to_owned(),
        address: window[0].pc(),
        count: 1,
        hazardous: is_hazardous(window, offsets),
        instructions: instructions.collect(),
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
