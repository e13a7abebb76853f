//! The bound on the work that one command's paths may do, in units of about one byte read.

use super::pattern::Patterns;
use crate::error::JsonError;
use crate::value::json::{Json, Source};

const BASE_UNITS: u64 = 1 << 27;
const UNITS_PER_ARGUMENT: u64 = 1 << 13;
/// Added once, for each byte of the document in which the rest ran out.
const UNITS_PER_BYTE: u64 = 64;
/// What succeeded once must do so again, in a document that may be stored differently.
const REPLAY_FACTOR: u64 = 64;

pub struct Effort {
    left: u64,
    /// Zero once the units for the document have been added.
    factor: u64,
    pub(super) patterns: Option<Box<Patterns>>,
}

impl Effort {
    #[inline]
    pub fn new(source: Source, arg_count: usize) -> Self {
        let factor = if source == Source::Replayed {
            REPLAY_FACTOR
        } else {
            1
        };
        let left = factor * (BASE_UNITS + UNITS_PER_ARGUMENT * arg_count as u64);
        Self {
            left,
            factor,
            patterns: None,
        }
    }

    #[inline]
    pub fn spend(&mut self, units: usize, root: Json) -> Result<(), JsonError> {
        if self.left < units as u64 {
            self.extend(units, root)?;
        }
        self.left -= units as u64;
        Ok(())
    }

    #[cold]
    fn extend(&mut self, units: usize, root: Json) -> Result<(), JsonError> {
        if self.factor > 0 {
            self.left += std::mem::take(&mut self.factor) * UNITS_PER_BYTE * root.text_len() as u64;
        }
        if self.left < units as u64 {
            self.left = 0;
            return Err(JsonError::TooMuchWork);
        }
        Ok(())
    }
}
