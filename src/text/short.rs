//! Text of a known greatest length, built without allocating.

use std::ops::Deref;

pub struct ShortText<const MAX_BYTES: usize> {
    bytes: [u8; MAX_BYTES],
    len: usize,
}

impl<const MAX_BYTES: usize> ShortText<MAX_BYTES> {
    pub const EMPTY: Self = Self {
        bytes: [0; _],
        len: 0,
    };

    /// The bytes must fit.
    #[inline]
    pub fn extend(&mut self, bytes: &[u8]) {
        self.bytes[self.len..][..bytes.len()].copy_from_slice(bytes);
        self.len += bytes.len();
    }

    #[inline]
    pub fn extend_with_digits(&mut self, number: impl itoa::Integer) {
        self.extend(itoa::Buffer::new().format(number).as_bytes());
    }
}

impl<const MAX_BYTES: usize> Deref for ShortText<MAX_BYTES> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}
