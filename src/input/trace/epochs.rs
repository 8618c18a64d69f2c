//! Cuts a trace of unknown length into parts, so that its course can be followed.

/// Each epoch is a fixed share of all before it, so a billion instructions make about 3,000.
#[derive(Clone, Copy, Default)]
pub(crate) struct Epochs {
    instructions: u64,
    start: u64,
}

impl Epochs {
    /// The weight of a visit without instructions, which says that an epoch has been visited whole.
    pub(crate) const END: u64 = 0;

    pub(crate) fn length(&self) -> u64 {
        (self.start / 256).max(16)
    }

    /// Counts more instructions, and says whether the next epoch starts after them.
    pub(crate) fn ends_after(&mut self, instructions: u64) -> bool {
        self.instructions += instructions;
        let has_ended = self.instructions - self.start >= self.length();
        if has_ended {
            self.start = self.instructions;
        }
        has_ended
    }
}
