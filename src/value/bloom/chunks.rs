//! A filter in the pieces of BF.SCANDUMP and BF.LOADCHUNK: a header, then the bits of each layer.
//!
//! A cursor is one more than an offset in all the bits. Numbers are little-endian, and packed:
//!
//! ```text
//! header   items:8  layers:4  options:4  expansion:4  layer ...
//! layer    bytes:8  bits:8  items:8  error rate:8  bits per item:8  hashes:4  capacity:8  power:1
//! ```

use super::{Bloom, Layer, MAX_BYTES, MAX_LAYERS, Shape, zeroed};
use crate::error::BloomError;

const MAX_CHUNK_BYTES: usize = 16 << 20;

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

/// A layer's shape, its bytes and its items.
fn read_layer(header: &mut &[u8]) -> Option<(Shape, u64, u64)> {
    let mut word = || take(header).map(u64::from_le_bytes);
    let (bytes, bit_count, items) = (word()?, word()?, word()?);
    let shape = Shape {
        bit_count,
        error_rate: f64::from_bits(word()?),
        bits_per_item: f64::from_bits(word()?),
        hashes: u32::from_le_bytes(take(header)?),
        capacity: u64::from_le_bytes(take(header)?),
        power: u8::from_le_bytes(take(header)?),
    };
    (shape.fits(bytes) && bytes == bit_count.div_ceil(8)).then_some((shape, bytes, items))
}

impl Bloom {
    /// The cursor that comes with the header.
    pub const FIRST_CURSOR: i64 = 1;

    pub fn header(&self) -> Vec<u8> {
        let mut header = self.items().to_le_bytes().to_vec();
        let counts = [self.layers.len() as u32, self.options, self.expansion];
        header.extend(counts.into_iter().flat_map(u32::to_le_bytes));
        for layer in &self.layers {
            let shape = layer.shape();
            let rates = [shape.error_rate, shape.bits_per_item].map(f64::to_bits);
            let words = [layer.bits.len() as u64, shape.bit_count, layer.items]
                .into_iter()
                .chain(rates);
            header.extend(words.flat_map(u64::to_le_bytes));
            header.extend(shape.hashes.to_le_bytes());
            header.extend(shape.capacity.to_le_bytes());
            header.push(shape.power);
        }
        header
    }

    /// A filter with no bits set, which may take `room_bytes`.
    pub fn from_header(header: &[u8], room_bytes: u64) -> Result<Self, BloomError> {
        let mut rest = header;
        let mut read = || {
            let items = u64::from_le_bytes(take(&mut rest)?);
            let mut count = || take(&mut rest).map(u32::from_le_bytes);
            let (layers, options, expansion) = (count()?, count()?, count()?);
            let layers = (0..layers.min(MAX_LAYERS as u32 + 1)).map(|_| read_layer(&mut rest));
            let layers = layers.collect::<Option<Vec<_>>>()?;
            rest.is_empty()
                .then_some((items, layers, options, expansion))
        };
        let (items, layers, options, expansion) = read().ok_or(BloomError::BadData)?;
        let mut room_bytes = room_bytes.min(MAX_BYTES);
        let layers = layers.into_iter().map(|(shape, bytes, items)| {
            let bits = zeroed(bytes, room_bytes).ok_or(BloomError::TooLarge)?;
            room_bytes -= bytes;
            Layer::new(shape, bits, items).ok_or(BloomError::BadData)
        });
        let filter = Self::from_layers(layers.collect::<Result<_, _>>()?, options, expansion);
        filter
            .filter(|filter| filter.items() == items)
            .ok_or(BloomError::BadData)
    }

    /// The layer, and the offset in it.
    fn locate(&self, cursor: i64) -> Option<(usize, usize)> {
        let mut offset = usize::try_from(cursor).ok()?.checked_sub(1)?;
        for (index, layer) in self.layers.iter().enumerate() {
            match offset.checked_sub(layer.bits.len()) {
                Some(beyond) => offset = beyond,
                None => return Some((index, offset)),
            }
        }
        None
    }

    /// The chunks from a cursor on, each with the cursor after it. `max_bytes` can make them shorter.
    pub fn chunks(&self, mut cursor: i64, max_bytes: usize) -> impl Iterator<Item = (i64, &[u8])> {
        std::iter::from_fn(move || {
            let (index, offset) = self.locate(cursor)?;
            let chunk = self.layers[index].bits[offset..]
                .chunks(max_bytes.min(MAX_CHUNK_BYTES))
                .next()?;
            cursor += chunk.len() as i64;
            Some((cursor, chunk))
        })
    }

    /// `cursor` is the one after the chunk.
    pub fn load_chunk(&mut self, cursor: i64, chunk: &[u8]) -> Result<(), BloomError> {
        if cursor <= 0 || cursor < chunk.len() as i64 {
            return Err(BloomError::BadData);
        }
        let (index, offset) = self
            .locate(cursor - chunk.len() as i64)
            .ok_or(BloomError::Offset)?;
        let place = self.layers[index].bits[offset..].get_mut(..chunk.len());
        place
            .ok_or(BloomError::ChunkTooLong)?
            .copy_from_slice(chunk);
        Ok(())
    }
}
