//! Memory in which every access is checked against the one object that it points into.

use crate::ir::arithmetic::little_endian;

/// The bytes of all objects and frames that exist at one time.
const MAX_BYTES: u64 = 1 << 30;
/// Objects lie this far apart, so that no likely index gets from one to the next.
const SPACING: u64 = 1 << 32;

pub(super) type Fault = String;

struct Region {
    base: u64,
    bytes: Vec<u8>,
    is_writable: bool,
    /// Why it cannot be used, if it cannot.
    absence: Option<Box<str>>,
}

/// Little-endian. Addresses are never given out twice, so a dangling pointer is caught.
#[derive(Default)]
pub(super) struct Memory {
    /// In the order of their bases.
    regions: Vec<Region>,
    allocations: u64,
    used: u64,
}

/// What there was at some time.
#[derive(Clone, Copy)]
pub(super) struct Mark(usize, u64);

impl Memory {
    pub(super) fn charge(&mut self, bytes: u64) -> Result<(), Fault> {
        self.used = self.used.saturating_add(bytes);
        if self.used > MAX_BYTES {
            Err("the program needs more memory than the limit of 1 GiB".into())
        } else {
            Ok(())
        }
    }

    /// Adds a region at an address of the caller's choice.
    pub(super) fn map(
        &mut self,
        base: u64,
        contents: &[u8],
        size: u64,
        is_writable: bool,
    ) -> Result<(), Fault> {
        self.charge(size.saturating_add(size_of::<Region>() as u64))?;
        let mut bytes = vec![0; size as usize];
        bytes[..contents.len()].copy_from_slice(contents);
        let position = self.regions.partition_point(|region| region.base <= base);
        self.regions.insert(position, Region { base, bytes, is_writable, absence: None });
        Ok(())
    }

    /// A new object that holds zeros.
    pub(super) fn allocate(&mut self, size: u64) -> Result<u64, Fault> {
        self.allocations += 1;
        let base =
            self.allocations.checked_mul(SPACING).ok_or("the program has used up its addresses")?;
        self.map(base, &[], size, true).map(|()| base)
    }

    /// Makes every access to the object at `base` fail with `reason`.
    pub(super) fn withhold(&mut self, base: u64, reason: String) {
        if let Ok(index) = self.regions.binary_search_by_key(&base, |region| region.base) {
            self.regions[index].absence = Some(reason.into());
        }
    }

    pub(super) fn mark(&self) -> Mark {
        Mark(self.regions.len(), self.used)
    }

    pub(super) fn release(&mut self, Mark(regions, used): Mark) {
        self.regions.truncate(regions);
        self.used = used;
    }

    pub(super) fn access(
        &mut self,
        address: u64,
        size: u64,
        writes: bool,
    ) -> Result<&mut [u8], Fault> {
        let verb = if writes { "writes" } else { "reads" };
        let index = self.regions.partition_point(|region| region.base <= address).checked_sub(1);
        let region = index
            .map(|index| &mut self.regions[index])
            .filter(|region| address - region.base < SPACING / 2);
        let Some(region) = region else {
            return Err(match address {
                0..4096 => format!("this {verb} through a null pointer"),
                _ => format!(
                    "this {verb} at {address:#x}, where there is no object, or none any more"
                ),
            });
        };
        let (offset, length) = (address - region.base, region.bytes.len());
        if let Some(reason) = &region.absence {
            return Err(reason.to_string());
        } else if writes && !region.is_writable {
            return Err(format!("this writes at {address:#x}, which is read-only"));
        }
        let bytes = region.bytes.get_mut(offset as usize..offset.saturating_add(size) as usize);
        bytes.ok_or_else(|| {
            format!("this {verb} {size} bytes at offset {offset} of an object of {length} bytes")
        })
    }

    pub(super) fn load(&mut self, address: u64, size: u64) -> Result<u64, Fault> {
        self.access(address, size, false).map(|bytes| little_endian(bytes))
    }

    pub(super) fn store(&mut self, address: u64, size: u64, bits: u64) -> Result<(), Fault> {
        self.access(address, size, true)?
            .iter_mut()
            .zip(bits.to_le_bytes())
            .for_each(|(old, new)| *old = new);
        Ok(())
    }
}
