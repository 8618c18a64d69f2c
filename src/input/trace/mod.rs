//! Traces: what was executed, in order. Every format is read as a stream of [`Record`]s.

mod epochs;
mod olympia;
pub(super) mod plugin;
mod record;
mod runs;
mod slots;
pub(crate) mod stf;
pub(super) mod text;
mod width;
mod window;

pub(crate) use epochs::Epochs;
pub(crate) use record::Record;
pub(crate) use slots::instruction_of;
pub(crate) use window::Window;

use self::plugin::Consumer;
use self::runs::RunCounter;
use self::slots::SlotMaker;
use super::stream::Stream;
use super::{Options, Program};
use crate::isa::{Decoder, Isa};
use crate::matcher::Slot;
use crate::source::Diagnostic;

/// Takes records, and says whether it wants more.
pub(crate) type Sink<'s> = dyn FnMut(&[Record]) -> bool + 's;

/// Takes a lane, some instructions, and how often they were executed. A run goes on from one call
/// to the next with the same lane, unless its last slot ends it.
pub(crate) type Visitor<'v> = dyn FnMut(usize, &[Slot], u64) + 'v;

/// Takes a hart and its next instructions, and says whether it wants more.
pub(crate) type LaneVisitor<'v> = dyn FnMut(usize, &[Slot]) -> bool + 'v;

/// What a trace's warnings are, once it has been read to its end.
type Finished = Result<Vec<Diagnostic>, Diagnostic>;

/// A trace that is open and not yet read.
pub(crate) struct Trace<'p> {
    pub(crate) name: String,
    pub(crate) format: &'static str,
    pub(crate) isa: Isa,
    window: Window,
    reader: Reader<'p>,
    /// The program whose dead registers the slots are to have, and its bias.
    pub(crate) liveness: Option<(&'p Program<'p>, u64)>,
}

enum Reader<'p> {
    Stf(stf::Reader),
    Plugin(plugin::Reader),
    Text(text::Reader<'p>),
}

/// Gives slots their dead registers, if those are known.
struct Marker<'p>(Option<(&'p Program<'p>, u64)>, Vec<Slot>);

impl Marker<'_> {
    fn mark<'s>(&'s mut self, slots: &'s [Slot]) -> &'s [Slot] {
        let Some((program, bias)) = self.0 else { return slots };
        program.mark_dead(bias, slots, &mut self.1);
        &self.1
    }
}

impl<'p> Trace<'p> {
    pub(super) fn stf(stream: Stream, options: &Options) -> Result<Trace<'p>, Diagnostic> {
        let (name, reader) = (stream.name.clone(), stf::Reader::new(stream)?);
        let isa = options.isa.unwrap_or(reader.isa());
        Ok(Trace {
            name,
            format: "stf",
            isa,
            window: Window::new(options),
            reader: Reader::Stf(reader),
            liveness: None,
        })
    }

    pub(super) fn plugin(stream: Stream, options: &Options) -> Result<Trace<'p>, Diagnostic> {
        let (name, reader) = (stream.name.clone(), plugin::Reader::new(stream)?);
        let (isa, window) = (options.isa.unwrap_or(reader.isa), Window::new(options));
        Ok(Trace {
            name,
            format: "qemu-plugin",
            isa,
            window,
            reader: Reader::Plugin(reader),
            liveness: None,
        })
    }

    pub(super) fn text(
        stream: Stream,
        format: &'static text::Format,
        options: &Options,
        program: Option<&'p Program<'p>>,
    ) -> Result<Trace<'p>, Diagnostic> {
        let (name, reader) =
            (stream.name.clone(), text::Reader::new(stream, format, options, program)?);
        Ok(Trace {
            name,
            format: format.name,
            isa: reader.isa,
            window: Window::new(options),
            reader: Reader::Text(reader),
            liveness: None,
        })
    }

    /// Reads every record in order, trapping ones included.
    pub(crate) fn records(self, wants_addresses: bool, sink: &mut Sink<'_>) -> Finished {
        let mut window = self.window;
        let mut sink = |records: &[Record]| {
            sink(window.trim(records, |record| !record.has_faulted())) && !window.is_used_up()
        };
        match self.reader {
            Reader::Stf(reader) => reader.read(&mut sink).map(|()| Vec::new()),
            Reader::Plugin(reader) => reader.read(Consumer::InOrder(&mut sink)),
            Reader::Text(reader) => reader.read(wants_addresses, &mut sink),
        }
    }

    /// Reads the completed instructions in order, with a lane for each hart. They have their
    /// addresses and branch outcomes where the trace does.
    pub(crate) fn slots(
        self,
        decoder: &Decoder,
        across_taken: bool,
        visit: &mut LaneVisitor<'_>,
    ) -> Finished {
        let (mut maker, mut marker) =
            (SlotMaker::new(decoder, across_taken), Marker(self.liveness, Vec::new()));
        let visit = &mut |lane, slots: &[Slot]| visit(lane, marker.mark(slots));
        let finished = self.records(true, &mut |records| maker.add(records, visit));
        maker.finish(visit);
        finished
    }

    /// Reads the runs in no particular order. One that repeats is mostly visited only once.
    pub(crate) fn runs(self, decoder: &Decoder, visit: &mut Visitor<'_>) -> Finished {
        self.runs_in_epochs(decoder, None, visit)
    }

    /// With epochs, all the runs of one are visited before those of the next.
    pub(crate) fn runs_in_epochs(
        self,
        decoder: &Decoder,
        epochs: Option<Epochs>,
        visit: &mut Visitor<'_>,
    ) -> Finished {
        let mut marker = Marker(self.liveness, Vec::new());
        let mut visit = |lane, slots: &[Slot], weight| visit(lane, marker.mark(slots), weight);
        let mut counter = RunCounter::new(decoder, epochs, &mut visit);
        let finished = match self.reader {
            Reader::Stf(reader) if self.window.is_everything() => {
                reader.count_runs(&mut counter).map(|()| Vec::new())
            }
            Reader::Plugin(reader) if self.window.is_everything() => {
                reader.read(Consumer::Runs(&mut counter))
            }
            reader => {
                Trace { reader, ..self }.records(false, &mut |records| counter.add_all(records))
            }
        };
        counter.finish();
        finished
    }
}
