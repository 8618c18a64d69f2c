//! `PC ENCODING` on each line, in hexadecimal, which any other format is one awk line away from.

use super::{Driver, Fields, LineParser};

#[derive(Default)]
pub(super) struct Plain;

impl LineParser for Plain {
    fn line(&mut self, mut line: Fields<'_>, driver: &mut Driver<'_, '_>) -> Option<()> {
        let pc = line.hex().filter(|pc| pc % 2 == 0)?;
        let _ = line.take(b",") || line.take(b":") || line.take(b";");
        let encoding = Fields::whole_hex(line.word())?;
        // Disassembly may follow. A third number would mean that these are some other columns.
        let address = match line.rest() {
            _ if line.take(b"@") => Some(line.hex()?),
            [] | [b'#' | b'<' | b'a'..=b'z' | b'A'..=b'Z', ..] => None,
            _ => return None,
        };
        driver.instruction(0, pc, encoding).set_address(address);
        Some(())
    }
}
