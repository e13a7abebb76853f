//! Reads lengths, strings and times.

use std::collections::BTreeSet;

use super::error::{Cause, Decoded};
use super::format::prefix;
use super::lzf;
use crate::persistence::Input;
use crate::sys::UnixMs;

pub struct Decoder<'a> {
    pub input: Input<'a>,
    /// Holds a string that the file does not spell out.
    scratch: Vec<u8>,
    /// The flaws that were put right and not yet reported. `None` where they are refused, as in a payload.
    pub mended: Option<BTreeSet<&'static str>>,
}

impl<'a> Decoder<'a> {
    pub fn new(input: Input<'a>) -> Self {
        Self {
            input,
            scratch: Vec::new(),
            mended: None,
        }
    }

    /// For what old releases of Redis wrote or let pass, and the caller can put right.
    pub fn tolerate(&mut self, is_sound: bool, flaw: &'static str) -> Decoded<()> {
        if !is_sound {
            self.mended
                .as_mut()
                .ok_or(Cause::Corrupt(flaw))?
                .insert(flaw);
        }
        Ok(())
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Decoded<[u8; N]> {
        let mut array = [0; N];
        array.copy_from_slice(self.input.take(N)?);
        Ok(array)
    }

    #[inline]
    pub fn byte(&mut self) -> Decoded<u8> {
        Ok(self.input.take(1)?[0])
    }

    #[inline]
    pub fn time(&mut self) -> Decoded<UnixMs> {
        Ok(UnixMs(i64::from_le_bytes(self.array()?)))
    }

    #[inline]
    pub fn length(&mut self) -> Decoded<u64> {
        let first = self.byte()?;
        self.length_after(first)
    }

    /// A length that counts bytes or elements.
    #[inline]
    pub fn count(&mut self) -> Decoded<usize> {
        self.length().map(saturated)
    }

    #[inline]
    fn length_after(&mut self, first: u8) -> Decoded<u64> {
        Ok(match first {
            ..prefix::LENGTH_14 => first.into(),
            prefix::LENGTH_14..prefix::LENGTH_32 => {
                u16::from_be_bytes([first & 0x3f, self.byte()?]).into()
            }
            prefix::LENGTH_32 => u32::from_be_bytes(self.array()?).into(),
            prefix::LENGTH_64 => u64::from_be_bytes(self.array()?),
            _ => return Err(Cause::Corrupt("unknown length encoding")),
        })
    }

    #[inline]
    pub fn string(&mut self) -> Decoded<&[u8]> {
        let integer: i32 = match self.byte()? {
            prefix::INT_8 => i8::from_le_bytes(self.array()?).into(),
            prefix::INT_16 => i16::from_le_bytes(self.array()?).into(),
            prefix::INT_32 => i32::from_le_bytes(self.array()?),
            prefix::LZF => return self.compressed_string(),
            first => {
                let length = self.length_after(first)?;
                return Ok(self.input.take(saturated(length))?);
            }
        };
        self.scratch.clear();
        self.scratch
            .extend_from_slice(itoa::Buffer::new().format(integer).as_bytes());
        Ok(&self.scratch)
    }

    /// Reads a string that must outlast the next read, reusing the allocation of `into`.
    #[inline]
    pub fn string_into(&mut self, into: &mut Vec<u8>) -> Decoded<()> {
        into.clear();
        into.extend_from_slice(self.string()?);
        Ok(())
    }

    fn compressed_string(&mut self) -> Decoded<&[u8]> {
        let (stored, length) = (self.count()?, self.count()?);
        lzf::decompress(self.input.take(stored)?, length, &mut self.scratch)
            .ok_or(Cause::Corrupt("invalid LZF compressed string"))?;
        Ok(&self.scratch)
    }
}

fn saturated(length: u64) -> usize {
    length.try_into().unwrap_or(usize::MAX)
}
