//! An input's distinct runs, held in memory with how often each was executed.

use std::ops::Range;

use hashbrown::HashMap;

use super::functions::FunctionGains;
use super::inputs::{Analysed, Content};
use super::{FunctionCount, Site, sites};
use crate::input::trace::Window;
use crate::input::{self, Image, Locator, sweep_in_order};
use crate::isa::DecoderCache;
use crate::matcher::Slot;
use crate::source::Diagnostic;

/// About 1.6 GB of slots.
const MAX_INSTRUCTIONS: usize = 50_000_000;

#[derive(Default)]
pub(super) struct Code {
    pub(super) slots: Vec<Slot>,
    pub(super) runs: Vec<Run>,
    /// Whether some of it is from a trace without its program, so that its dead registers are not known.
    pub(super) lacks_liveness: bool,
}

pub(super) struct Run {
    /// The last of these slots, and no other, ends the run.
    pub(super) range: Range<usize>,
    pub(super) weight: u64,
    /// The image that it is in, and what to add to a PC to get its place there.
    image: usize,
    place_offset: u64,
}

/// Where the runs of one file are, for as long as it is open.
pub(super) struct Places<'p> {
    images: Vec<&'p Image<'p>>,
    /// The name of a trace, whose images are only its program.
    trace: Option<String>,
}

impl Code {
    pub(super) fn read<'p>(
        content: Content<'p, 'p>,
        decoders: &DecoderCache,
        options: &input::Options,
    ) -> Analysed<(Code, Places<'p>)> {
        let mut code = Code::default();
        let (name, places, warnings) = match content {
            Content::Static(images) => {
                let mut open = Vec::new();
                sweep_in_order(images, decoders, Window::new(options), |image, stretch, slots| {
                    code.add(&mut open, slots, 1, (image, stretch.place_of(0)));
                    code.slots.len() + open.len() <= MAX_INSTRUCTIONS
                });
                // A window may end within a run.
                if let Some(mut last) = open.pop() {
                    last.end_run();
                    let stretches = images.iter().enumerate().flat_map(|(index, image)| {
                        image.stretches.iter().map(move |stretch| (index, stretch.place_of(0)))
                    });
                    let origin = code
                        .runs
                        .last()
                        .map(|run| (run.image, run.place_offset))
                        .or(stretches.into_iter().next());
                    code.add(&mut open, &[last], 1, origin.unwrap_or_default());
                }
                (
                    images.first().map(|image| image.name.clone()).unwrap_or_default(),
                    Places { images: images.iter().collect(), trace: None },
                    Vec::new(),
                )
            }
            Content::Trace(trace, program) => {
                let (name, decoder) = (trace.name.clone(), decoders.get(trace.isa));
                code.lacks_liveness = trace.liveness.is_none();
                let mut locator = program.map(|program| Locator::new(program, options.load_bias));
                let mut open: HashMap<usize, Vec<Slot>> = HashMap::new();
                let mut total = 0;
                let warnings = trace.runs(&decoder, &mut |lane, slots, weight| {
                    locator.iter_mut().for_each(|locator| locator.observe(slots));
                    total += slots.len();
                    if total <= MAX_INSTRUCTIONS + slots.len() {
                        code.add(open.entry(lane).or_default(), slots, weight, (0, 0));
                    }
                })?;
                code.slots.extend(open.into_values().flatten().take(MAX_INSTRUCTIONS + 1));
                let located =
                    locator.and_then(|locator| Some((&locator.program.image, locator.bias()?)));
                code.runs.iter_mut().for_each(|run| {
                    run.place_offset = located.map_or(0, |(_, bias)| bias.wrapping_neg())
                });
                (
                    name.clone(),
                    Places {
                        images: located.map(|(image, _)| image).into_iter().collect(),
                        trace: Some(name),
                    },
                    warnings,
                )
            }
        };
        if code.slots.len() >= MAX_INSTRUCTIONS {
            return Err(Diagnostic::in_file(
                &name,
                "this has more than 50 million instructions in distinct runs",
            )
            .help("take a part with `--limit`"));
        }
        Ok(((code, places), warnings))
    }

    fn add(
        &mut self,
        open: &mut Vec<Slot>,
        slots: &[Slot],
        weight: u64,
        (image, place_offset): (usize, u64),
    ) {
        for part in slots.split_inclusive(Slot::ends_run) {
            open.extend_from_slice(part);
            if part.last().is_some_and(Slot::ends_run) {
                let start = self.slots.len();
                self.slots.append(open);
                self.runs.push(Run { range: start..self.slots.len(), weight, image, place_offset });
            }
        }
    }

    pub(super) fn append(&mut self, mut other: Code) {
        let shift = self.slots.len();
        self.lacks_liveness |= other.lacks_liveness;
        self.slots.append(&mut other.slots);
        self.runs.extend(
            other
                .runs
                .into_iter()
                .map(|run| Run { range: run.range.start + shift..run.range.end + shift, ..run }),
        );
    }

    pub(super) fn instructions(&self) -> u64 {
        self.runs.iter().map(|run| run.weight * run.range.len() as u64).sum()
    }
}

impl Places<'_> {
    /// The `count` functions with most of these events, each of which is at a PC of a run.
    pub(super) fn top_functions<'r>(
        &self,
        events: impl Iterator<Item = (&'r Run, u64)>,
        count: usize,
    ) -> Vec<FunctionCount> {
        let gains: Vec<_> =
            self.images.iter().map(|image| FunctionGains::new(image.symbols())).collect();
        let mut cursors: Vec<_> = gains.iter().map(FunctionGains::cursor).collect();
        for (run, pc) in events {
            if let Some(cursor) = cursors.get_mut(run.image) {
                cursor.add(run.place(pc).1, run.weight, run.weight);
            }
        }
        drop(cursors);
        gains
            .iter()
            .zip(&self.images)
            .flat_map(|(gains, image)| gains.top(count, &image.name))
            .collect()
    }

    /// Fills in the file, symbol and source line of sites, given the run that each is in.
    pub(super) fn locate(&self, sites: &mut [(&Run, &mut Site)]) {
        sites.sort_by_key(|(run, _)| run.image);
        for same_image in sites.chunk_by_mut(|a, b| a.0.image == b.0.image) {
            let image = self.images.get(same_image[0].0.image);
            let name = self.trace.as_ref().or(image.map(|image| &image.name));
            same_image
                .iter_mut()
                .for_each(|(_, site)| site.input = name.cloned().unwrap_or_default());
            if let Some(image) = image {
                sites::locate(
                    image,
                    same_image.iter_mut().map(|(run, site)| {
                        (site.address.wrapping_add(run.place_offset), &mut **site)
                    }),
                );
            }
        }
    }
}

impl Run {
    /// All of `slots`, once.
    pub(super) fn whole(slots: &[Slot]) -> Run {
        Run { range: 0..slots.len(), weight: 1, image: 0, place_offset: 0 }
    }

    /// Tells apart instructions that have the same PC in different sections.
    pub(super) fn place(&self, pc: u64) -> (usize, u64) {
        (self.image, pc.wrapping_add(self.place_offset))
    }
}
