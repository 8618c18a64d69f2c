//! The CSV traces of riscv-dv and of the E-Trace reference flow. Columns are found by name.

use super::{Driver, Fields, LineParser};
use crate::input::trace::Record;
use crate::isa::Xlen;

/// Where `N` named columns are, once the header has been seen.
struct Columns<const N: usize>(Option<(u8, [Option<usize>; N])>);

impl<const N: usize> Default for Columns<N> {
    fn default() -> Self {
        Columns(None)
    }
}

enum Row<'l, const N: usize> {
    Header,
    Cells([&'l [u8]; N]),
}

fn cells(line: &[u8], delimiter: u8) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    let cells = line.split(move |&byte| {
        is_quoted ^= byte == b'"';
        byte == delimiter && !is_quoted
    });
    cells.map(<[u8]>::trim_ascii).map(|cell| {
        cell.strip_prefix(b"\"").and_then(|cell| cell.strip_suffix(b"\"")).unwrap_or(cell)
    })
}

impl<const N: usize> Columns<N> {
    /// The first two of `names` make a header, and the others are optional.
    fn row<'l>(&mut self, line: &'l [u8], names: [&str; N]) -> Option<Row<'l, N>> {
        let mut row = [&[][..]; N];
        if let Some((delimiter, columns)) = self.0 {
            for (index, cell) in cells(line, delimiter).enumerate() {
                columns
                    .iter()
                    .position(|&column| column == Some(index))
                    .into_iter()
                    .for_each(|at| row[at] = cell);
            }
            if Fields::whole_hex(row[0]).is_some() {
                return Some(Row::Cells(row));
            }
        }
        let header = |delimiter| {
            (
                delimiter,
                names.map(|name| {
                    cells(line, delimiter)
                        .position(|cell| cell.eq_ignore_ascii_case(name.as_bytes()))
                }),
            )
        };
        self.0 = Some(
            b",;\t|"
                .map(header)
                .into_iter()
                .find(|(_, columns)| columns[..2].iter().all(Option::is_some))?,
        );
        Some(Row::Header)
    }
}

#[derive(Default)]
pub(super) struct RiscvDv(Columns<4>);

impl LineParser for RiscvDv {
    fn line(&mut self, mut line: Fields<'_>, driver: &mut Driver<'_, '_>) -> Option<()> {
        let Row::Cells([pc, binary, mnemonic, effects]) =
            self.0.row(line.rest(), ["pc", "binary", "instr", "csr"])?
        else {
            return Some(());
        };
        let ((pc, digits), encoding) = (Fields::new(pc).counted_hex()?, Fields::whole_hex(binary)?);
        if digits == 8 {
            driver.shows_width(Xlen::Rv32);
        }
        if mnemonic.is_empty() {
            driver.warn("riscv-dv leaves out every instruction that writes no register, unless its converter is given `-f` (`--full_trace`)");
        }
        driver.instruction(0, pc, encoding).set_address(Fields::new(effects).hex_after(b"mem:"));
        Some(())
    }
}

#[derive(Default)]
pub(super) struct ETrace(Columns<6>);

impl LineParser for ETrace {
    fn line(&mut self, mut line: Fields<'_>, driver: &mut Driver<'_, '_>) -> Option<()> {
        let Row::Cells(cells) = self
            .0
            .row(line.rest(), ["address", "insn", "valid", "exception", "interrupt", "ecause"])?
        else {
            return Some(());
        };
        let [pc, encoding, valid, exception, interrupt, cause] = cells.map(Fields::whole_hex);
        let present = |value: Option<u64>, cell: &[u8], default: u64| {
            if cell.is_empty() { Some(default) } else { value }
        };
        let trapped = present(exception, cells[3], 0)? | present(interrupt, cells[4], 0)?;
        if present(valid, cells[2], 1)? != 0 {
            let record = driver.instruction(0, pc?, encoding?);
            if trapped != 0 {
                record.flags |= Record::FAULTED;
                record.address = cause.unwrap_or(0) | interrupt.unwrap_or(0) << 63;
            }
        }
        Some(())
    }
}
