//! QEMU's `-d in_asm,exec,nochain`, and the log of its execlog plugin.

use std::rc::Rc;

use hashbrown::HashMap;

use super::{Driver, Fields, LineParser};
use crate::isa::Xlen;

/// PCs and encodings.
type Block = Rc<[(u64, u64)]>;

/// A block is listed once, when it is translated, and each `Trace` line is one execution of it.
#[derive(Default)]
pub(super) struct Blocks {
    listing: Vec<(u64, u64)>,
    /// By first PC, the latest listing, and whether it has yet to be executed.
    by_pc: HashMap<u64, (Block, bool)>,
    by_host: HashMap<u64, Block>,
    /// Each hart's latest block with its host address, held back since QEMU may yet cancel it.
    started: Vec<Option<(u64, Block)>>,
    latest_hart: usize,
    has_executions: bool,
}

impl LineParser for Blocks {
    fn line(&mut self, mut line: Fields<'_>, driver: &mut Driver<'_, '_>) -> Option<()> {
        if line.take(b"Trace ") {
            return self.execution(line, driver);
        } else if line.rest().starts_with(b"0x") || line.rest().starts_with(b"0X") {
            let pc = line.hex().filter(|_| line.take(b":"))?;
            self.listing.push((pc, Fields::whole_hex(line.word())?));
        } else if line.take(b"IN:") {
            self.end_listing();
        } else if line.take(b"Linking TBs") {
            driver.warn("QEMU chained its blocks, so the log lacks many executions; add `nochain`, as in `-d in_asm,exec,nochain`");
        } else if line.take(b"Stopped execution of TB chain before") {
            let host = line.hex()?;
            let is_cancelled = |hart: &usize| {
                self.started
                    .get(*hart)
                    .and_then(Option::as_ref)
                    .is_some_and(|started| started.0 == host)
            };
            let hart =
                [self.latest_hart].into_iter().chain(0..self.started.len()).find(is_cancelled)?;
            self.started[hart] = None;
        } else if !(line.take(b"Priv:") || line.rest() == b"----------------") {
            return None;
        }
        Some(())
    }

    fn finish(&mut self, driver: &mut Driver<'_, '_>) -> Result<(), &'static str> {
        (0..self.started.len()).for_each(|hart| self.replace_started(hart, None, driver));
        self.has_executions
            .then_some(())
            .ok_or("this QEMU log lists blocks but no executions; use `-d in_asm,exec,nochain`")
    }
}

impl Blocks {
    fn end_listing(&mut self) {
        if let Some(&(pc, _)) = self.listing.first() {
            self.by_pc.insert(pc, (self.listing.drain(..).collect(), true));
        }
    }

    fn execution(&mut self, mut line: Fields<'_>, driver: &mut Driver<'_, '_>) -> Option<()> {
        let id = line.decimal().filter(|_| line.take(b":"))?;
        let host = line.hex()?;
        line.skip_past(b"/")?;
        let (pc, digits) = line.counted_hex().filter(|_| line.take(b"/"))?;
        if digits == 8 {
            driver.shows_width(Xlen::Rv32);
        }
        self.end_listing();
        self.has_executions = true;
        let Some((listed, is_new)) = self.by_pc.get_mut(&pc) else {
            driver.failure = Some(
                "this block was never listed; the log needs `-d in_asm,exec,nochain`, from its start",
            );
            return Some(());
        };
        // Blocks with one PC can differ in length, so the host address says which one runs.
        let block = self.by_host.entry(host).or_insert_with(|| Rc::clone(listed));
        if std::mem::take(is_new) || block[0].0 != pc {
            *block = Rc::clone(listed);
        }
        let started = Some((host, Rc::clone(block)));
        self.latest_hart = driver.hart(id).into();
        self.started.resize(self.started.len().max(self.latest_hart + 1), None);
        self.replace_started(self.latest_hart, started, driver);
        Some(())
    }

    fn replace_started(
        &mut self,
        hart: usize,
        next: Option<(u64, Block)>,
        driver: &mut Driver<'_, '_>,
    ) {
        if let Some((_, block)) = std::mem::replace(&mut self.started[hart], next) {
            block
                .iter()
                .for_each(|&(pc, encoding)| _ = driver.instruction(hart as u16, pc, encoding));
        }
    }
}

#[derive(Default)]
pub(super) struct ExecLog;

impl LineParser for ExecLog {
    fn line(&mut self, mut line: Fields<'_>, driver: &mut Driver<'_, '_>) -> Option<()> {
        let id = line.decimal().filter(|_| line.take(b","))?;
        let pc = line.hex().filter(|_| line.take(b","))?;
        let encoding = line.hex().filter(|_| line.take(b",") && line.take(b"\""))?;
        line.skip_past(b"\"")?;
        let address =
            (line.take(b",") && (line.take(b"load,") || line.take(b"store,"))).then(|| line.hex());
        let hart = driver.hart(id);
        driver.instruction(hart, pc, encoding).set_address(address.flatten());
        Some(())
    }
}
