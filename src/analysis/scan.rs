//! Counts each rule's matches.

use std::cmp::Reverse;
use std::path::Path;

use rayon::prelude::*;

use super::functions::FunctionGains;
use super::inputs::analyse_images;
use super::pool::Pool;
use super::result::SCHEMA;
use super::tally::{RuleCount, Tally};
use super::{FunctionCount, FusionCount, InputCount, Outcome, Scan, Site};
use crate::input::{self, Image, Piece};
use crate::isa::DecoderCache;
use crate::matcher::{Group, Matcher, Stream};

/// What [`scan`] reads and keeps.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ScanOptions {
    /// How to read the inputs.
    pub input: input::Options,
    /// How many functions to list. The default is 10.
    pub top: usize,
    /// Whether to list each match.
    pub sites: bool,
}

impl Default for ScanOptions {
    fn default() -> ScanOptions {
        ScanOptions { input: input::Options::default(), top: 10, sites: false }
    }
}

/// Counts the matches in files and directories. The result does not depend on the thread count.
pub fn scan(paths: &[impl AsRef<Path>], matcher: &Matcher, options: &ScanOptions) -> Outcome<Scan> {
    let scanner =
        Scanner { matcher, options, streams: Pool::default(), decoders: DecoderCache::default() };
    let mut diagnostics = Vec::new();
    let files =
        analyse_images(paths, &options.input, &mut diagnostics, |image| scanner.image(image));
    let fusions = matcher.rules().iter().map(|rule| FusionCount {
        name: rule.name().to_owned(),
        transform: rule.transform().and_then(|transform| transform.name()).map(str::to_owned),
        ..FusionCount::default()
    });
    let sites = options.sites.then(Vec::new);
    let mut total = Scan {
        schema: SCHEMA,
        all: matcher.options().all,
        fusions: fusions.collect(),
        sites,
        ..Scan::default()
    };
    for file in files {
        let mut input = InputCount { path: file.path, ..InputCount::default() };
        for image in file.images {
            scanner.add(image, &mut input, &mut total);
        }
        total.instructions += input.instructions;
        total.unknown += input.unknown;
        total.groups += input.groups;
        total.eliminated += input.eliminated;
        total.inputs.push(input);
    }
    total.functions.sort_by_key(|function| Reverse((function.eliminated, function.groups)));
    total.functions.truncate(options.top);
    Outcome { value: total, diagnostics }
}

const MAX_TASKS: usize = 128;

struct Scanner<'a> {
    matcher: &'a Matcher,
    options: &'a ScanOptions,
    decoders: DecoderCache,
    streams: Pool<Stream>,
}

/// What is kept of one image once its file is closed.
struct Scanned {
    instructions: u64,
    unknown: u64,
    provisional: bool,
    /// Only the rules that matched, as an archive may have thousands of small members.
    rules: Vec<(usize, RuleCount)>,
    functions: Vec<FunctionCount>,
    sites: Vec<Site>,
}

impl Scanner<'_> {
    fn image(&self, image: &Image<'_>) -> Scanned {
        let empty = || Tally::new(self.matcher.rules().len());
        let cut = || {
            image
                .stretches
                .iter()
                .flat_map(|stretch| stretch.pieces(&self.decoders))
                .collect::<Vec<_>>()
        };
        let (pieces, functions) = rayon::join(cut, || FunctionGains::new(image.symbols()));
        // Code varies in density, so a few tasks for each thread would leave some idle.
        let pieces = pieces.par_iter().with_max_len(1 + pieces.len() / MAX_TASKS);
        let tally = pieces
            .fold(empty, |tally, piece| self.piece(piece, &functions, tally))
            .reduce(empty, Tally::merge);
        Scanned {
            instructions: tally.instructions,
            unknown: tally.unknown,
            provisional: image.is_relocatable,
            rules: tally
                .rules
                .into_iter()
                .enumerate()
                .filter(|(_, rule)| rule.count != 0)
                .collect(),
            functions: functions.top(self.options.top, &image.name),
            sites: locate(image, tally.sites),
        }
    }

    fn piece(&self, piece: &Piece<'_>, functions: &FunctionGains<'_>, mut tally: Tally) -> Tally {
        let mut instructions = 0;
        let mut function = functions.cursor();
        let mut count = |group: &Group<'_>| {
            let place = piece.stretch.place_of(group.pc());
            tally.count(group);
            function.add(place, 1, group.offsets().len() as u64 - 1);
            if self.options.sites {
                tally.add_site(group, place);
            }
        };
        let mut sweep = piece.sweep(&self.decoders);
        let mut stream = self.streams.take(|| self.matcher.stream());
        while let Some(block) = sweep.next_block() {
            instructions += block.len() as u64;
            stream.extend(block, &mut count);
        }
        stream.flush(&mut count);
        self.streams.put_back(stream);

        tally.instructions += instructions;
        tally.unknown += sweep.unknown;
        tally
    }

    fn add(&self, mut image: Scanned, input: &mut InputCount, total: &mut Scan) {
        input.instructions += image.instructions;
        input.unknown += image.unknown;
        input.provisional |= image.provisional;
        for (index, rule) in image.rules {
            let eliminated =
                rule.count * (self.matcher.rules()[index].instruction_count() as u64 - 1);
            let fusion = &mut total.fusions[index];
            fusion.count += rule.count;
            fusion.hazardous += rule.hazardous;
            fusion.eliminated += eliminated;
            input.groups += rule.count;
            input.eliminated += eliminated;
        }
        total.functions.append(&mut image.functions);
        if let Some(sites) = &mut total.sites {
            sites.append(&mut image.sites);
        }
    }
}

/// Fills in each site's file, symbol and source line.
fn locate(image: &Image<'_>, sites: Vec<(u64, Site)>) -> Vec<Site> {
    if sites.is_empty() {
        return Vec::new();
    }
    let lines = image.line_table();
    let mut named = None;
    let locate = |(place, site): (u64, Site)| {
        let function = image.symbols().find(place);
        if named.as_ref().map(|(function, _)| *function) != function {
            named = function.map(|function| (function, image.symbols().name(function)));
        }
        Site {
            input: image.name.clone(),
            symbol: named.as_ref().map(|(_, name)| name.clone()),
            offset: function.map(|function| place - image.symbols().start(function)),
            source: lines.find(place),
            ..site
        }
    };
    sites.into_iter().map(locate).collect()
}
