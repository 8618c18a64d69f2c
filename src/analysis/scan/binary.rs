//! Scans static code, with a task for each piece.

use rayon::prelude::*;

use super::{Scanned, Scanner};
use crate::analysis::code::Code;
use crate::analysis::functions::FunctionGains;
use crate::analysis::inputs::{Analysed, Content};
use crate::analysis::tally::{Lane, Tally};
use crate::analysis::{Site, details, sites};
use crate::input::trace::Window;
use crate::input::{Image, Piece};
use crate::matcher::Group;

/// Code varies in density, so a few tasks for each thread would leave some idle.
const MAX_TASKS: usize = 128;

/// The counts of some pieces, and their sites with their places.
type Partial = (Tally, Vec<(u64, Site)>);

impl Scanner<'_> {
    pub(super) fn binary(&self, images: &[Image<'_>]) -> Analysed<Scanned> {
        let (mut scanned, mut warnings) = (self.images(images), Vec::new());
        if self.options.details {
            match Code::read(Content::Static(images), &self.decoders, &self.options.input) {
                Ok(((code, places), _)) => {
                    scanned.details.excerpts = details::in_binary(&code, &places, self.matcher)
                }
                Err(too_large) => warnings.push(too_large.into_warning()),
            }
        }
        Ok((scanned, warnings))
    }

    fn images(&self, images: &[Image<'_>]) -> Scanned {
        let empty = || Scanned { tally: Tally::new(self.matcher), ..Scanned::default() };
        let join = |mut all: Scanned, mut later: Scanned| {
            all.tally.add(&later.tally);
            all.provisional |= later.provisional;
            all.functions.append(&mut later.functions);
            all.sites.append(&mut later.sites);
            all
        };
        let mut window = Window::new(&self.options.input);
        match window.is_everything() {
            true => images.par_iter().map(|image| self.image(image, None)).reduce(empty, join),
            false => {
                images.iter().map(|image| self.image(image, Some(&mut window))).fold(empty(), join)
            }
        }
    }

    /// A window has to count the instructions in order, and so takes one thread.
    fn image(&self, image: &Image<'_>, window: Option<&mut Window>) -> Scanned {
        let cut = || {
            image
                .stretches
                .iter()
                .flat_map(|stretch| stretch.pieces(&self.decoders))
                .collect::<Vec<_>>()
        };
        let (pieces, functions) = rayon::join(cut, || FunctionGains::new(image.symbols()));
        let empty = || (Tally::new(self.matcher), Vec::new());
        let (tally, mut sites) = match window {
            Some(window) => pieces.iter().fold(empty(), |partial, piece| {
                self.piece(piece, &functions, Some(window), partial)
            }),
            None => {
                let pieces = pieces.par_iter().with_max_len(1 + pieces.len() / MAX_TASKS);
                pieces
                    .fold(empty, |partial, piece| self.piece(piece, &functions, None, partial))
                    .reduce(empty, |mut all, mut later| {
                        all.0.add(&later.0);
                        all.1.append(&mut later.1);
                        all
                    })
            }
        };
        sites::locate(image, sites.iter_mut().map(|(place, site)| (*place, site)));
        Scanned {
            tally,
            provisional: image.is_relocatable,
            functions: functions.top(self.options.top, &image.name),
            sites: sites
                .into_iter()
                .map(|(_, site)| Site { input: image.name.clone(), ..site })
                .collect(),
            ..Scanned::default()
        }
    }

    fn piece(
        &self,
        piece: &Piece<'_>,
        functions: &FunctionGains<'_>,
        mut window: Option<&mut Window>,
        (mut tally, mut sites): Partial,
    ) -> Partial {
        let mut function = functions.cursor();
        let mut note = |group: &Group<'_>| {
            let place = piece.stretch.place_of(group.pc());
            function.add(place, 1, group.offsets().len() as u64 - 1);
            if self.options.sites {
                sites.push((place, sites::describe(group)));
            }
        };
        let mut sweep = piece.sweep(&self.decoders);
        let mut lane = self.lanes.take(|| Lane::new(self.matcher));
        while let Some(mut block) = sweep.next_block() {
            match &mut window {
                Some(window) => {
                    block = window.trim(block, |_| true);
                    tally.count_instructions(block, 1);
                }
                None => tally.instructions += block.len() as u64,
            }
            lane.advance(Some(block), 1, &mut tally, &mut note);
        }
        lane.advance(None, 1, &mut tally, &mut note);
        self.lanes.put_back(lane);
        tally.unknown += if window.is_none() { sweep.unknown } else { 0 };
        (tally, sites)
    }
}
