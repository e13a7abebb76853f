//! Writes lengths, strings and times, through a buffer and a checksum.

use std::io::{self, Write};

use crc_fast::{CrcAlgorithm, Digest};

use super::format::prefix;
use super::lzf::Compressor;
use crate::persistence::Part;
use crate::sys::UnixMs;
use crate::text::parse_i64;

const BUFFER_SIZE: usize = 128 << 10;
const LONGEST_INTEGER: usize = "-2147483648".len();
/// Strings up to this length are never compressed.
const LONGEST_PLAIN: usize = 20;
const LEAST_SAVING: usize = 4;

/// Only [`raw`](Self::raw) and [`string`](Self::string) write the buffer out, so the small items
/// between them cannot fail.
pub struct Encoder<'a> {
    out: Box<dyn Write + 'a>,
    buffer: Vec<u8>,
    digest: Digest,
    compressor: Option<Compressor>,
    compressed: Vec<u8>,
}

impl<'a> Encoder<'a> {
    pub fn new(out: impl Write + 'a, compress: bool) -> Self {
        Self {
            out: Box::new(out),
            buffer: Vec::new(),
            digest: Digest::new(CrcAlgorithm::Crc64Redis),
            compressor: compress.then(Compressor::default),
            compressed: Vec::new(),
        }
    }

    #[inline]
    pub fn byte(&mut self, byte: u8) {
        self.buffer.push(byte);
    }

    #[inline]
    pub fn array<const N: usize>(&mut self, bytes: [u8; N]) {
        self.buffer.extend_from_slice(&bytes);
    }

    #[inline]
    pub fn time(&mut self, time: UnixMs) {
        self.array(time.0.to_le_bytes());
    }

    #[inline]
    pub fn count(&mut self, count: usize) {
        self.length(count as u64);
    }

    #[inline]
    pub fn length(&mut self, length: u64) {
        match length {
            ..0x40 => self.byte(length as u8),
            0x40..0x4000 => self.array([prefix::LENGTH_14 | (length >> 8) as u8, length as u8]),
            0x4000..0x1_0000_0000 => {
                self.prefixed(prefix::LENGTH_32, (length as u32).to_be_bytes())
            }
            _ => self.prefixed(prefix::LENGTH_64, length.to_be_bytes()),
        }
    }

    #[inline]
    pub fn prefixed<const N: usize>(&mut self, first: u8, bytes: [u8; N]) {
        self.byte(first);
        self.array(bytes);
    }

    #[inline]
    pub fn string(&mut self, string: &[u8]) -> io::Result<()> {
        if string.len() <= LONGEST_INTEGER
            && let Some(Ok(integer)) = parse_i64(string).map(i32::try_from)
        {
            match (i8::try_from(integer), i16::try_from(integer)) {
                (Ok(small), _) => self.prefixed(prefix::INT_8, small.to_le_bytes()),
                (_, Ok(small)) => self.prefixed(prefix::INT_16, small.to_le_bytes()),
                _ => self.prefixed(prefix::INT_32, integer.to_le_bytes()),
            }
            return self.raw(&[]);
        }
        if string.len() > LONGEST_PLAIN
            && let Some(compressor) = &mut self.compressor
        {
            compressor.compress(string, &mut self.compressed);
            if self.compressed.len() + LEAST_SAVING <= string.len() {
                let compressed = std::mem::take(&mut self.compressed);
                self.byte(prefix::LZF);
                self.count(compressed.len());
                self.count(string.len());
                self.raw(&compressed)?;
                self.compressed = compressed;
                return Ok(());
            }
        }
        self.count(string.len());
        self.raw(string)
    }

    /// [`Encoder::string`] in parts. Its compressed length comes first, so it is compressed piece by
    /// piece, and then written likewise. Returns whether that was the last part.
    pub fn long_string(&mut self, string: &[u8], part: &mut Part) -> io::Result<bool> {
        const COMPRESSING: u8 = 0;
        const WRITING: u8 = 1;
        if part.is_first() {
            if string.len() <= part.bytes().max(LONGEST_PLAIN) {
                return self.string(string).map(|()| true);
            }
            part.stage = COMPRESSING;
        }
        if part.stage == COMPRESSING {
            if let Some(compressor) = &mut self.compressor {
                let (piece, is_last) = part.piece(string);
                compressor.compress(piece, &mut self.compressed);
                part.compressed.extend_from_slice(&self.compressed);
                // The compressed copy takes memory, so one that saves little is given up early.
                if part.compressed.len() + LEAST_SAVING > part.index as usize / 10 * 9 {
                    part.compressed = Vec::new();
                } else if !is_last {
                    return Ok(false);
                } else {
                    self.byte(prefix::LZF);
                    self.count(part.compressed.len());
                }
            }
            self.count(string.len());
            (part.stage, part.index) = (WRITING, 0);
        }
        let compressed = std::mem::take(&mut part.compressed);
        let (piece, is_last) = part.piece(if compressed.is_empty() {
            string
        } else {
            &compressed
        });
        self.raw(piece)?;
        part.compressed = compressed;
        Ok(is_last)
    }

    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.buffer.len() + bytes.len() > BUFFER_SIZE {
            return self.spill(bytes);
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    #[cold]
    fn spill(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.digest.update(&self.buffer);
        self.out.write_all(&self.buffer)?;
        self.buffer.clear();
        if bytes.len() < BUFFER_SIZE {
            self.buffer.extend_from_slice(bytes);
            return Ok(());
        }
        self.digest.update(bytes);
        self.out.write_all(bytes)
    }

    /// Ends with the CRC-64 of all that was written, or with the zero that stands for none.
    pub fn finish(mut self, with_checksum: bool) -> io::Result<()> {
        self.digest.update(&self.buffer);
        self.array(
            if with_checksum {
                self.digest.finalize()
            } else {
                0
            }
            .to_le_bytes(),
        );
        self.out.write_all(&self.buffer)?;
        self.out.flush()
    }
}
