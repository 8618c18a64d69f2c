//! Counts each rule's matches.

use std::cmp::Reverse;
use std::path::Path;

use rayon::prelude::*;

use super::inputs::analyse_images;
use super::result::SCHEMA;
use super::tally::{Gain, RuleCount, Tally};
use super::{FunctionCount, FusionCount, InputCount, Outcome, Scan, Site};
use crate::input::{self, FunctionId, Image, Piece};
use crate::isa::DecoderCache;
use crate::matcher::{Group, Matcher};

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
    let scanner = Scanner { matcher, options, decoders: DecoderCache::default() };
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

struct Scanner<'a> {
    matcher: &'a Matcher,
    options: &'a ScanOptions,
    decoders: DecoderCache,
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
        let pieces: Vec<Piece<'_>> =
            image.stretches.iter().flat_map(|stretch| stretch.pieces(&self.decoders)).collect();
        let empty = || Tally::new(self.matcher.rules().len());
        let tally = pieces
            .par_iter()
            .fold(empty, |tally, piece| self.piece(image, piece, tally))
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
            functions: self.top_functions(image, tally.functions),
            sites: locate(image, tally.sites),
        }
    }

    fn piece(&self, image: &Image<'_>, piece: &Piece<'_>, mut tally: Tally) -> Tally {
        let (mut instructions, mut unknown) = (0, 0);
        let slots = piece.slots(&self.decoders).inspect(|slot| {
            instructions += 1;
            unknown += u64::from(slot.instruction().opcode().is_none());
        });
        let mut count = |group: &Group<'_>| {
            let place = piece.stretch.place_of(group.pc());
            tally.count(group, place, &image.symbols);
            if self.options.sites {
                tally.add_site(group, place);
            }
        };
        let mut stream = self.matcher.stream();
        stream.extend(slots, &mut count);
        stream.flush(&mut count);
        tally.instructions += instructions;
        tally.unknown += unknown;
        tally
    }

    fn top_functions(
        &self,
        image: &Image<'_>,
        parts: Vec<(Option<FunctionId>, Gain)>,
    ) -> Vec<FunctionCount> {
        let mut functions: Vec<_> =
            parts.into_iter().filter_map(|(function, gain)| Some((function?, gain))).collect();
        functions.sort_by_key(|&(function, _)| function);
        functions.dedup_by(|(function, gain), (kept, total)| {
            if function == kept {
                *total += *gain;
            }
            function == kept
        });
        let rank = |&(function, gain): &(FunctionId, Gain)| {
            (Reverse((gain.eliminated, gain.groups)), function)
        };
        if functions.len() > self.options.top {
            functions.select_nth_unstable_by_key(self.options.top, rank);
            functions.truncate(self.options.top);
        }
        functions.sort_unstable_by_key(rank);
        let describe = |(function, Gain { groups, eliminated })| FunctionCount {
            name: image.symbols.name(function),
            input: image.name.clone(),
            groups,
            eliminated,
        };
        functions.into_iter().map(describe).collect()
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
        let function = image.symbols.find(place).0;
        if named.as_ref().map(|(function, _)| *function) != function {
            named = function.map(|function| (function, image.symbols.name(function)));
        }
        Site {
            input: image.name.clone(),
            symbol: named.as_ref().map(|(_, name)| name.clone()),
            offset: function.map(|function| place - image.symbols.start(function)),
            source: lines.find(place),
            ..site
        }
    };
    sites.into_iter().map(locate).collect()
}
