//! `--skip` and `--limit`.

use crate::input::Options;

/// The part of an input that is still to be passed over, and the part to take after it.
#[derive(Clone, Copy)]
pub(crate) struct Window {
    skip: u64,
    limit: Option<u64>,
}

impl Window {
    pub(crate) fn new(options: &Options) -> Window {
        Window { skip: options.skip, limit: options.limit }
    }

    pub(crate) fn is_everything(&self) -> bool {
        self.skip == 0 && self.limit.is_none()
    }

    pub(crate) fn is_used_up(&self) -> bool {
        self.limit == Some(0)
    }

    /// Those of the next `items` that lie within the window. Only some may count.
    pub(crate) fn trim<'i, T>(&mut self, items: &'i [T], counts: impl Fn(&T) -> bool) -> &'i [T] {
        let take = |items: &[T], wanted: &mut u64| {
            let still_wanted = |item: &&T| {
                *wanted != 0 && {
                    *wanted -= u64::from(counts(item));
                    true
                }
            };
            items.iter().take_while(still_wanted).count()
        };
        let items = &items[take(items, &mut self.skip)..];
        &items[..self.limit.as_mut().map_or(items.len(), |limit| take(items, limit))]
    }
}
