//! Scalable Bloom filters, bit for bit as RedisBloom keeps them.
//!
//! A filter is a list of layers. Items go into the last; when that is full, a larger one with half
//! the error rate is added.

mod chunks;
mod layer;

pub use layer::{Layer, Shape};

use super::murmur;
use crate::collections::mover::{Cursor, Mover};
use crate::error::BloomError;

/// No command makes a filter larger. One that a file holds in full may be.
pub const MAX_BYTES: u64 = if cfg!(feature = "fuzzing") {
    1 << 20
} else {
    8 << 30
};
/// Each layer halves the error rate, which a double cannot do more often.
const MAX_LAYERS: usize = 1100;
const TIGHTENING: f64 = 0.5;

/// The bits of [`Bloom::options`].
mod option {
    /// Without it, the size of a layer is a power of two.
    pub const EXACT_SIZE: u32 = 1;
    pub const WIDE_HASH: u32 = 4;
    pub const FIXED: u32 = 8;
}

/// What a new filter is to be.
#[derive(Clone, Copy)]
pub struct Sizing {
    pub capacity: u64,
    pub error_rate: f64,
    pub expansion: u32,
    pub scales: bool,
}

/// It has a layer at the least, except as the default, which holds the place of a new filter.
#[derive(Clone, Default)]
pub struct Bloom {
    layers: Vec<Layer>,
    options: u32,
    expansion: u32,
}

/// The first position of an item, and the distance to each next.
#[derive(Clone, Copy)]
struct Probe(u64, u64);

/// Zeroes that take no memory until they are written.
fn zeroed(len: u64, room_bytes: u64) -> Option<Box<[u8]>> {
    let len = usize::try_from(len).ok().filter(|_| len <= room_bytes)?;
    // Only this way of allocating can be refused, and only the other leaves the pages untouched.
    Vec::<u8>::new().try_reserve_exact(len).ok()?;
    Some(vec![0; len].into())
}

impl Bloom {
    /// `room_bytes` is the most that it may take.
    pub fn new(sizing: Sizing, room_bytes: u64) -> Result<Self, BloomError> {
        let (fixed, tightening) = if sizing.scales {
            (0, TIGHTENING)
        } else {
            (option::FIXED, 1.0)
        };
        let options = option::EXACT_SIZE | option::WIDE_HASH | fixed;
        let mut filter = Self {
            layers: Vec::new(),
            options,
            expansion: sizing.expansion,
        };
        filter.add_layer(sizing.capacity, sizing.error_rate * tightening, room_bytes)?;
        Ok(filter)
    }

    /// `None` unless these make a filter.
    pub fn from_layers(layers: Vec<Layer>, options: u32, expansion: u32) -> Option<Self> {
        let is_sound = (1..=MAX_LAYERS).contains(&layers.len())
            && options & !(option::EXACT_SIZE | option::WIDE_HASH | option::FIXED) == 0;
        is_sound.then_some(Self {
            layers,
            options,
            expansion,
        })
    }

    fn add_layer(
        &mut self,
        capacity: u64,
        error_rate: f64,
        room_bytes: u64,
    ) -> Result<(), BloomError> {
        let is_exact = self.options & option::EXACT_SIZE != 0;
        let shape =
            Shape::new(capacity, error_rate, is_exact).filter(|_| self.layers.len() < MAX_LAYERS);
        let shape = shape.ok_or(BloomError::CannotCreate)?;
        let room_bytes = room_bytes.min(MAX_BYTES).saturating_sub(self.bytes());
        let bits = zeroed(shape.bit_count / 8, room_bytes).ok_or(BloomError::TooLarge)?;
        self.layers.reserve_exact(1);
        self.layers
            .push(Layer::new(shape, bits, 0).ok_or(BloomError::CannotCreate)?);
        Ok(())
    }

    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    /// As RedisBloom's files have them.
    pub fn options(&self) -> u32 {
        self.options
    }

    pub fn expansion(&self) -> u32 {
        self.expansion
    }

    pub fn scales(&self) -> bool {
        self.options & option::FIXED == 0
    }

    pub fn hash_bits(&self) -> u32 {
        if self.options & option::WIDE_HASH != 0 {
            64
        } else {
            32
        }
    }

    /// How many items were added and not taken for one that was there.
    pub fn items(&self) -> u64 {
        self.layers.iter().map(|layer| layer.items).sum()
    }

    pub fn capacity(&self) -> u64 {
        self.layers.iter().map(|layer| layer.shape().capacity).sum()
    }

    /// Of the bits alone.
    pub fn bytes(&self) -> u64 {
        self.layers
            .iter()
            .map(|layer| layer.bits().len() as u64)
            .sum()
    }

    #[inline]
    fn probe(&self, item: &[u8]) -> Probe {
        if self.hash_bits() == 64 {
            let first = murmur::hash64(item, 0xc6a4_a793_5bd1_e995);
            Probe(first, murmur::hash64(item, first))
        } else {
            let first = murmur::hash32(item, 0x9747_b28c);
            Probe(first.into(), murmur::hash32(item, first).into())
        }
    }

    #[inline]
    fn has(&self, probe: Probe) -> bool {
        self.layers.iter().rev().any(|layer| layer.has(probe))
    }

    #[inline]
    pub fn contains(&self, item: &[u8]) -> bool {
        self.has(self.probe(item))
    }

    /// Returns whether the item is new.
    #[inline]
    pub fn insert(&mut self, item: &[u8]) -> Result<bool, BloomError> {
        let probe = self.probe(item);
        let (last, earlier) = self.layers.split_last_mut().ok_or(BloomError::NotFound)?;
        if last.items < last.shape().capacity {
            return Ok(!earlier.iter().rev().any(|layer| layer.has(probe)) && last.insert(probe));
        }
        let Shape {
            capacity,
            error_rate,
            ..
        } = *last.shape();
        if self.has(probe) {
            return Ok(false);
        }
        if !self.scales() {
            return Err(BloomError::Full);
        }
        let capacity = capacity.saturating_mul(self.expansion.into());
        let added = self.add_layer(capacity, error_rate * TIGHTENING, MAX_BYTES);
        added.map_err(|_| BloomError::CannotGrow)?;
        self.insert(item)
    }

    pub(super) fn compact(&mut self, cursor: &mut Cursor, mover: &mut Mover) -> bool {
        if cursor.is_at_start() {
            mover.vec(&mut self.layers);
        }
        if let Some(layer) = self.layers.get_mut(cursor.part) {
            mover.slice(&mut layer.bits);
        }
        cursor.part += 1;
        cursor.part >= self.layers.len()
    }

    pub(super) fn memory_usage(&self) -> usize {
        size_of::<Self>() + self.layers.capacity() * size_of::<Layer>() + self.bytes() as usize
    }
}
