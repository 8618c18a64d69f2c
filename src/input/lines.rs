//! Source lines, from DWARF.

use std::borrow::Cow;
use std::sync::Arc;

use addr2line::Context;
use gimli::{Dwarf, EndianArcSlice, LittleEndian};

/// Maps places to lines. Debug information that is missing or damaged just gives none.
pub(crate) struct LineTable(Option<Context<EndianArcSlice<LittleEndian>>>);

impl LineTable {
    pub(super) fn new<'a>(section: impl Fn(&str) -> Option<Cow<'a, [u8]>>) -> LineTable {
        use gimli::SectionId::{DebugLoc, DebugLocLists, DebugMacinfo, DebugMacro};
        let dwarf = Dwarf::load(|id| {
            let is_needed = !matches!(id, DebugLoc | DebugLocLists | DebugMacinfo | DebugMacro);
            let bytes = is_needed.then(|| section(id.name())).flatten().unwrap_or_default();
            Ok::<_, gimli::Error>(EndianArcSlice::new(Arc::from(bytes), LittleEndian))
        });
        LineTable(dwarf.and_then(Context::from_dwarf).ok())
    }

    /// `file:line`.
    pub(crate) fn find(&self, place: u64) -> Option<String> {
        let location = self.0.as_ref()?.find_location(place).ok()??;
        Some(format!("{}:{}", location.file?, location.line?))
    }
}
