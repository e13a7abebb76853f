//! Growing a string in place, and what freeing one costs.

use crate::error::Error;

/// A string that grows gets as much room again as it has bytes, up to this.
const MAX_SPARE_BYTES: usize = 1 << 20;

fn reserve(string: &mut Vec<u8>, additional: usize) -> Result<(), Error> {
    if additional > string.capacity() - string.len() {
        let spare = string.len().min(MAX_SPARE_BYTES);
        string
            .try_reserve_exact(additional + spare)
            .or(Err(Error::StringTooLong))?;
    }
    Ok(())
}

pub fn append(string: &mut Vec<u8>, suffix: &[u8]) -> Result<(), Error> {
    reserve(string, suffix.len())?;
    string.extend_from_slice(suffix);
    Ok(())
}

/// Pads with zeros to at least `len` bytes. Returns whether the string grew.
pub fn pad(string: &mut Vec<u8>, len: usize) -> Result<bool, Error> {
    let missing = len.saturating_sub(string.len());
    reserve(string, missing)?;
    if string.is_empty() && len > MAX_SPARE_BYTES {
        // There is room for it. Pages that come zeroed cost nothing until they are written.
        *string = Vec::new();
        *string = vec![0; len];
    }
    string.resize(string.len().max(len), 0);
    Ok(missing > 0)
}

/// In small allocations. The cost is that of giving pages back.
pub(super) fn free_effort(capacity: usize) -> usize {
    1 + capacity / (256 << 10)
}
