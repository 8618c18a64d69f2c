//! Scans a trace, and ranks its sites by how often they ran.

use std::cmp::Reverse;
use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashMap};

use super::skipped::Skipped;
use super::{Scanned, Scanner};
use crate::analysis::details::HotRuns;
use crate::analysis::functions::FunctionGains;
use crate::analysis::inputs::Analysed;
use crate::analysis::tally::{Lane, Tally};
use crate::analysis::{Details, HotSite, Site, Timeline, sites};
use crate::input::trace::Epochs;
use crate::input::{Locator, Program, Trace};
use crate::matcher::{Group, Slot};
use crate::source::Diagnostic;
use crate::spec::Rule;

/// Bounds the memory for a trace that never stops reaching new code.
const MAX_SITES: usize = 500_000;

/// The address, the rule and, if sites are described, a hash of the instructions.
type Key = (u64, u32, u64);
type Counted = (u64, Option<Box<Site>>);

/// The distinct matches of a trace.
struct Sites {
    counts: HashMap<Key, Counted>,
    describes: bool,
    hasher: DefaultHashBuilder,
    is_overfull: bool,
}

impl Sites {
    #[inline]
    fn add(&mut self, group: &Group<'_>, weight: u64) {
        let hash = |hash, slot: &Slot| self.hasher.hash_one((hash, slot.pc(), slot.instruction()));
        let variant = if self.describes {
            group.slots().iter().fold(self.hasher.hash_one(group.offsets()), hash)
        } else {
            0
        };
        let key = (group.pc(), group.rule_index() as u32, variant);
        if let Some((count, _)) = self.counts.get_mut(&key) {
            *count += weight;
        } else if self.counts.len() < MAX_SITES {
            self.counts
                .insert(key, (weight, self.describes.then(|| Box::new(sites::describe(group)))));
        } else {
            self.is_overfull = true;
        }
    }
}

impl Scanner<'_> {
    pub(super) fn trace(
        &self,
        trace: Trace<'_>,
        program: Option<&Program<'_>>,
    ) -> Analysed<Scanned> {
        let (name, format, decoder) =
            (trace.name.clone(), trace.format, self.decoders.get(trace.isa));
        let (mut tally, mut lanes) = (Tally::new(self.matcher), Vec::new());
        let mut sites = Sites {
            counts: HashMap::new(),
            describes: self.options.sites,
            hasher: Default::default(),
            is_overfull: false,
        };
        let mut locator =
            program.map(|program| Locator::new(program, self.options.input.load_bias));
        let rules = self.matcher.rules();
        let (mut skipped, mut has_addresses) =
            (rules.iter().any(Rule::skips).then(Skipped::default), false);
        let lacks_code = trace.liveness.is_none();
        let is_in_order = self.options.needs_order(self.matcher);
        let (mut hot_runs, mut points) = (self.options.details.then(HotRuns::default), Vec::new());
        let mut visit = |lane: usize, slots: &[Slot], weight: u64| {
            if weight == Epochs::END {
                let mut note = |group: &Group<'_>| {
                    sites.add(group, 1);
                    skipped.iter_mut().for_each(|skipped| skipped.discount(group));
                };
                let waiting: u64 = lanes
                    .iter_mut()
                    .flatten()
                    .map(|lane: &mut Lane| lane.catch_up(&mut tally, &mut note))
                    .sum();
                return points.push([
                    tally.instructions - waiting,
                    tally.gain(self.matcher, |rule| rule.count).1,
                ]);
            }
            hot_runs.iter_mut().for_each(|runs| runs.add(lane, slots, weight));
            skipped.iter_mut().for_each(|skipped| skipped.observe(lane, slots));
            has_addresses =
                has_addresses || (is_in_order && slots.iter().any(|slot| slot.address().is_some()));
            lanes.resize_with(lanes.len().max(lane + 1), || None);
            let lane = lanes[lane].get_or_insert_with(|| Lane::new(self.matcher));
            tally.count_instructions(slots, weight);
            locator.iter_mut().for_each(|locator| locator.observe(slots));
            // Whatever waits in a lane has weight 1, and anything heavier is a whole run.
            let steps = [(None, 1), (Some(slots), weight), (None, weight)];
            for &(slots, weight) in if weight == 1 { &steps[1..2] } else { &steps } {
                lane.advance(slots, weight, &mut tally, |group| {
                    sites.add(group, weight);
                    skipped.iter_mut().for_each(|skipped| skipped.discount(group));
                });
            }
        };
        let mut epochs = self.options.details.then(Epochs::default);
        let mut warnings = match is_in_order {
            true => trace.slots(&decoder, self.options.across_taken, &mut |lane, slots| {
                for part in
                    slots.chunks(epochs.map_or(usize::MAX, |epochs| epochs.length() as usize))
                {
                    visit(lane, part, 1);
                    if epochs.as_mut().is_some_and(|epochs| epochs.ends_after(part.len() as u64)) {
                        visit(lane, &[], Epochs::END);
                    }
                }
                true
            })?,
            false => trace.runs_in_epochs(&decoder, epochs, &mut visit)?,
        };
        lanes.iter_mut().flatten().for_each(|lane| {
            lane.advance(None, 1, &mut tally, |group| {
                sites.add(group, 1);
                skipped.iter_mut().for_each(|skipped| skipped.discount(group));
            })
        });

        let mut warn =
            |message: String| warnings.push(Diagnostic::in_file(&name, message).into_warning());
        if sites.is_overfull {
            warn(format!(
                "only the first {MAX_SITES} sites are ranked and credited to functions; the rules' counts are complete"
            ));
        }
        let located = locator.and_then(|locator| {
            if locator.bias().is_none() && tally.instructions != 0 {
                warn(format!(
                    "none of this code is that of {}; check `--elf` and `--load-bias`",
                    locator.program.image.name
                ));
            }
            Some((locator.program, locator.bias()?))
        });
        if let Some(unknown @ 1..) =
            skipped.map(|skipped| skipped.count(self.matcher, &decoder, located, &mut tally))
        {
            warn(format!(
                "{unknown} taken branches skip code that is never executed, so `taken` may be too low; `--elf` supplies it"
            ));
        }
        let details = hot_runs.map(|runs| {
            let end = [tally.instructions, tally.gain(self.matcher, |rule| rule.count).1];
            self.details(runs, Timeline::new(&name, points, end), located)
        });
        Ok((
            Scanned {
                details: details.unwrap_or_default(),
                tally,
                trace_format: Some(format),
                has_addresses,
                lacks_code,
                ..self.rank(sites, &name, located)
            },
            warnings,
        ))
    }

    fn details(
        &self,
        runs: HotRuns,
        timeline: Timeline,
        located: Option<(&Program<'_>, u64)>,
    ) -> Details {
        let (is_partial, mut excerpts) = (runs.is_overfull, runs.excerpts(self.matcher));
        excerpts.iter_mut().for_each(|excerpt| excerpt.site.input.clone_from(&timeline.input));
        if let Some((program, bias)) = located {
            let sites = excerpts.iter_mut().map(|excerpt| &mut excerpt.site);
            sites::locate(
                &program.image,
                sites.map(|site| (site.address.wrapping_sub(bias), site)),
            );
        }
        Details { excerpts, timelines: vec![timeline], is_partial }
    }

    fn rank(&self, sites: Sites, input: &str, located: Option<(&Program<'_>, u64)>) -> Scanned {
        let mut ranked: Vec<_> = sites.counts.into_iter().collect();
        let texts = |site: &Option<Box<Site>>| {
            site.iter()
                .flat_map(|site| &site.instructions)
                .map(|each| (each.address, each.text.clone(), each.member))
                .collect::<Vec<_>>()
        };
        ranked.sort_unstable_by(|(one, (count, site)), (other, (other_count, other_site))| {
            (Reverse(count), one.0, one.1)
                .cmp(&(Reverse(other_count), other.0, other.1))
                .then_with(|| texts(site).cmp(&texts(other_site)))
        });
        let mut scanned = Scanned::default();
        if let Some((program, bias)) = located {
            let functions = FunctionGains::new(program.image.symbols());
            let mut cursor = functions.cursor();
            for &((pc, rule, _), (count, _)) in &ranked {
                cursor.add(
                    pc.wrapping_sub(bias),
                    count,
                    count * (self.matcher.rules()[rule as usize].instruction_count() as u64 - 1),
                );
            }
            drop(cursor);
            scanned.functions = functions.top(self.options.top, input);
        }
        ranked.truncate(if self.options.sites { usize::MAX } else { self.options.top });
        let site = |((address, rule, _), (count, described)): (Key, Counted)| {
            let fusion = self.matcher.rules()[rule as usize].name().to_owned();
            Site {
                fusion,
                input: input.to_owned(),
                address,
                count,
                ..*described.unwrap_or_default()
            }
        };
        let mut sites: Vec<Site> = ranked.into_iter().map(site).collect();
        if let Some((program, bias)) = located {
            sites::locate(
                &program.image,
                sites.iter_mut().map(|site| (site.address.wrapping_sub(bias), site)),
            );
        }
        scanned.hot_sites = sites.iter().take(self.options.top).map(HotSite::from).collect();
        Scanned { sites: if self.options.sites { sites } else { Vec::new() }, ..scanned }
    }
}
