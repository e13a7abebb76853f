//! The ID of a stream entry: a time in milliseconds and a sequence number, ordered in that order.

use std::fmt;
use std::ops::Deref;

use crate::text::ShortText;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct StreamId {
    pub ms: u64,
    pub seq: u64,
}

impl StreamId {
    pub const MIN: Self = Self { ms: 0, seq: 0 };
    pub const MAX: Self = Self {
        ms: u64::MAX,
        seq: u64::MAX,
    };

    pub fn from_be_bytes(bytes: [u8; 16]) -> Self {
        Self::from_number(u128::from_be_bytes(bytes))
    }

    pub fn to_be_bytes(self) -> [u8; 16] {
        self.to_number().to_be_bytes()
    }

    pub fn successor(self) -> Option<Self> {
        self.to_number().checked_add(1).map(Self::from_number)
    }

    pub fn predecessor(self) -> Option<Self> {
        self.to_number().checked_sub(1).map(Self::from_number)
    }

    /// `ms-seq`, without allocating.
    pub fn text(self) -> impl Deref<Target = [u8]> {
        let mut text = ShortText::<41>::EMPTY;
        text.extend_with_digits(self.ms);
        text.extend(b"-");
        text.extend_with_digits(self.seq);
        text
    }

    fn from_number(number: u128) -> Self {
        Self {
            ms: (number >> 64) as u64,
            seq: number as u64,
        }
    }

    fn to_number(self) -> u128 {
        u128::from(self.ms) << 64 | u128::from(self.seq)
    }
}

impl fmt::Display for StreamId {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}-{}", self.ms, self.seq)
    }
}
