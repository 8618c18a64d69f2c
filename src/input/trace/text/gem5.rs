//! gem5's `--debug-flags=Exec`. It has no encodings, so they come from the program.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::{Driver, Fields, LineParser};
use crate::input::trace::Record;

/// Custom opcodes, which stand for instructions that the program does not have.
const UNKNOWN_LONG: u64 = 0x0b;
const UNKNOWN_SHORT: u64 = 0xffff;

#[derive(Default)]
pub(super) struct Gem5 {
    /// Whether the latest line was an instruction whose micro-operations may follow.
    awaits_parts: bool,
}

/// Splits at the first ` : `; a C++ symbol has colons too, but no blanks around them.
fn split(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let at = memchr::memmem::find(text, b" : ")?;
    Some((text[..at].trim_ascii(), text[at + 3..].trim_ascii()))
}

/// Splits `main+4. 1` into the place and the number of the micro-operation.
fn split_part(place: &[u8]) -> (&[u8], Option<u64>) {
    let Some(dot) = memchr::memrchr(b'.', place) else { return (place, None) };
    let mut number = Fields::new(&place[dot + 1..]);
    // The number has two columns, which tells it from the end of a symbol such as `f.part.0`.
    match number.decimal().filter(|_| number.rest().is_empty() && place.len() - dot > 2) {
        Some(part) => (&place[..dot], Some(part)),
        None => (place, None),
    }
}

impl LineParser for Gem5 {
    fn line(&mut self, mut line: Fields<'_>, driver: &mut Driver<'_, '_>) -> Option<()> {
        let _tick = line.decimal().map(|_| line.take(b":"));
        let (who, rest) = split(line.rest())?;
        let thread = who.rsplit(u8::is_ascii_whitespace).next()?;
        Fields::new(thread.strip_prefix(b"T")?).decimal()?;
        let (place, details) =
            split(rest).filter(|(place, _)| place.starts_with(b"0x") || place.starts_with(b"@"))?;
        let (place, part) = split_part(place);
        let Some(program) = driver.program else { return Some(()) };
        let pc = match place.strip_prefix(b"@") {
            None => Fields::new(place).hex()?,
            Some(symbol) => {
                let mut pieces = symbol.splitn(2, |&byte| byte == b'+');
                let start =
                    program.address_of(pieces.next()?)?.wrapping_add(driver.load_bias.unwrap_or(0));
                start.wrapping_add(
                    pieces.next().map_or(Some(0), |offset| Fields::new(offset).decimal())?,
                )
            }
        };
        let mut name = DefaultHasher::new();
        (Fields::new(who).word(), thread).hash(&mut name);
        let (hart, address) = (driver.hart(name.finish()), Fields::new(details).hex_after(b" A="));
        // Without `ExecMacro` the instruction has no line of its own, and its first part stands for it.
        let has_own_line = std::mem::replace(&mut self.awaits_parts, part.is_none());
        if let Some(whole) = driver
            .latest(hart)
            .filter(|latest| latest.pc == pc && part.is_some_and(|part| part > 0 || has_own_line))
        {
            whole.set_address(address.filter(|_| !whole.has(Record::HAS_ADDRESS)));
        } else if part.is_none_or(|part| part == 0) {
            let bias = *driver.load_bias.get_or_insert(program.bias_if_entry(pc).unwrap_or(0));
            let encoding = program.encoding_at(pc.wrapping_sub(bias)).unwrap_or_else(|| {
                driver.warn("some instructions lie outside the program's code, and count as unknown; check `--elf` and `--load-bias`");
                if details.starts_with(b"c_") { UNKNOWN_SHORT } else { UNKNOWN_LONG }
            });
            driver.instruction(hart, pc, encoding).set_address(address);
        }
        Some(())
    }
}
