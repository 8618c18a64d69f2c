//! The instruction stream as it is after fusion.

use std::collections::VecDeque;
use std::io;
use std::path::Path;

use super::inputs::{Content, Inputs, Liveness};
use super::{Line, Outcome};
use crate::input::trace::Window;
use crate::input::{self, sweep_in_order};
use crate::isa::{Class, RegisterSet};
use crate::matcher::{Group, Matcher, PackedEncoding, Slot, Stream};

/// One operation of the fused stream.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Operation {
    /// An instruction that is in no group.
    Single(Line),
    /// A group, in the place of its first member.
    Fused(Box<Fused>),
}

/// The operation that replaces a group.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fused {
    /// The rule's name.
    pub fusion: String,
    /// The transform's mnemonic, or else the rule's name.
    pub mnemonic: String,
    /// The instructions that it replaces.
    pub members: Vec<Slot>,
    /// The registers that it reads.
    pub sources: RegisterSet,
    /// The registers that it writes.
    pub results: RegisterSet,
    /// The timing class.
    pub class: Class,
    /// The transform's latency.
    pub latency: Option<u32>,
    /// The transform's packed encoding.
    pub encoding: Option<PackedEncoding>,
    /// Whether the members cannot be moved together across their gaps.
    pub hazardous: bool,
}

/// A stream, and its instructions until selection is done with them. Later members become `None`.
struct Lane {
    stream: Stream,
    waiting: VecDeque<Option<Operation>>,
    written: u64,
}

impl Lane {
    fn advance(
        &mut self,
        slots: Option<&[Slot]>,
        write: &mut impl FnMut(Operation) -> bool,
    ) -> bool {
        let single = |slot: &Slot| {
            Some(Operation::Single(Line {
                pc: slot.pc(),
                instruction: *slot.instruction(),
                faulted: false,
                address: slot.address(),
            }))
        };
        self.waiting.extend(slots.unwrap_or_default().iter().map(single));
        self.stream.extend_or_flush(slots, |group| {
            let first = (group.position() - self.written) as usize;
            group
                .offsets()
                .iter()
                .for_each(|&offset| self.waiting[first + usize::from(offset)] = None);
            self.waiting[first] = Some(Operation::Fused(Box::new(describe(group))));
        });
        let count =
            self.stream.settled() - std::mem::replace(&mut self.written, self.stream.settled());
        self.waiting.drain(..count as usize).flatten().all(write)
    }
}

fn describe(group: &Group<'_>) -> Fused {
    Fused {
        fusion: group.rule().name().to_owned(),
        mnemonic: group.rule().mnemonic().to_owned(),
        members: group.members().copied().collect(),
        sources: group.registers().0,
        results: group.registers().1,
        class: group.class(),
        latency: group.rule().transform().and_then(|transform| transform.latency()),
        encoding: group.encoding(),
        hazardous: group.is_hazardous(),
    }
}

/// Passes each operation of `path` after fusion to `write`, and stops at its first error.
///
/// Instructions that faulted are left out. Each hart's operations are in order, but harts come in
/// longer turns than the trace has them.
pub fn fuse(
    path: &Path,
    matcher: &Matcher,
    options: &input::Options,
    across_taken: bool,
    mut write: impl FnMut(Operation) -> io::Result<()>,
) -> io::Result<Outcome<()>> {
    let (decoders, mut diagnostics, mut written) = (matcher.decoders(), Vec::new(), Ok(()));
    let mut write = |operation| {
        written.is_ok() && write(operation).map_err(|error| written = Err(error)).is_ok()
    };
    let liveness = Liveness::for_rules(matcher.rules(), Liveness::Unwanted);
    Inputs { paths: &[path], options, liveness }.map_in_order(&mut diagnostics, |content| {
        let mut lanes: Vec<Lane> = Vec::new();
        let mut visit = |lane: usize, slots: &[Slot]| {
            lanes.resize_with(lanes.len().max(lane + 1), || Lane {
                stream: matcher.stream(),
                waiting: VecDeque::new(),
                written: 0,
            });
            lanes[lane].advance(Some(slots), &mut write)
        };
        let warnings = match content {
            Content::Static(images) => {
                sweep_in_order(images, &decoders, Window::new(options), |_, _, slots| {
                    visit(0, slots)
                });
                Vec::new()
            }
            Content::Trace(trace, _) => {
                let decoder = decoders.get(trace.isa);
                trace.slots(&decoder, across_taken, &mut visit)?
            }
        };
        lanes.iter_mut().all(|lane| lane.advance(None, &mut write));
        Ok(((), warnings))
    });
    written.map(|()| Outcome { value: (), diagnostics })
}
