//! The borders of decode groups and fetch blocks, which end a match as the end of a run does.

use std::num::NonZeroU32;

use super::{Options, Slot};

pub(super) struct FrontEnd {
    decode_width: Option<NonZeroU32>,
    fetch_bytes: Option<NonZeroU32>,
    /// How many instructions the current decode group has.
    decoded: u32,
}

impl FrontEnd {
    pub(super) fn new(Options { decode_width, fetch_bytes, .. }: Options) -> Option<FrontEnd> {
        decode_width.or(fetch_bytes).map(|_| FrontEnd { decode_width, fetch_bytes, decoded: 0 })
    }

    pub(super) fn restart(&mut self) {
        self.decoded = 0;
    }

    /// Marks the borders that the slots from `first_new` on bring.
    pub(super) fn mark(&mut self, slots: &mut [Slot], first_new: usize) {
        for at in first_new..slots.len() {
            self.decoded += 1;
            if slots[at].ends_run()
                || self.decode_width.is_some_and(|width| self.decoded == width.get())
            {
                slots[at].end_run();
                self.restart();
            }
            if let Some(bytes) = self.fetch_bytes
                && at > 0
            {
                let block = |address: u64| address / u64::from(bytes.get());
                let ends = |slot: &Slot| [block(slot.pc()), block(slot.next_pc().wrapping_sub(1))];
                if ends(&slots[at - 1])
                    .iter()
                    .chain(&ends(&slots[at]))
                    .any(|&other| other != block(slots[at].pc()))
                {
                    slots[at - 1].end_run();
                }
            }
        }
    }
}
