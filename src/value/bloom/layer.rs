//! One plain Bloom filter.

use super::Probe;

/// RedisBloom's values for ln 2 and its square, whose last digits decide some sizes.
#[expect(clippy::approx_constant)]
const LN_2: f64 = 0.693147180559945;
const LN_2_SQUARED: f64 = 0.480453013918201;
/// What the least error rate needs, with some to spare.
const MAX_HASHES: u32 = 1100;
/// So that the capacities of all layers add up to a reply's integer.
const MAX_CAPACITY: u64 = 1 << 52;

#[derive(Clone, Copy)]
pub struct Shape {
    pub capacity: u64,
    pub error_rate: f64,
    pub bits_per_item: f64,
    pub hashes: u32,
    pub bit_count: u64,
    /// If it is not zero, only two to this power of the bits are used.
    pub power: u8,
}

impl Shape {
    /// Unless `is_exact`, its size is raised to a power of two, as in RedisBloom 1.
    pub(super) fn new(mut capacity: u64, error_rate: f64, is_exact: bool) -> Option<Self> {
        if capacity == 0 || !(error_rate > 0.0 && error_rate < 1.0) {
            return None;
        }
        let bits_per_item = -(error_rate.ln() / LN_2_SQUARED);
        let needed = capacity as f64 * bits_per_item;
        let (mut bit_count, mut power) = ((needed as u64).clamp(1, 1 << 62), 0);
        if !is_exact {
            power = bit_count.ilog2() as u8 + 1;
            bit_count = 1 << power;
            capacity = capacity
                .saturating_add(((bit_count as f64 - needed).trunc() / bits_per_item) as u64);
        }
        Some(Self {
            capacity,
            error_rate,
            bits_per_item,
            hashes: hashes_for(bits_per_item),
            bit_count: bit_count.next_multiple_of(64),
            power,
        })
    }

    /// Whether a layer of so many bytes can have it.
    pub(super) fn fits(&self, bytes: u64) -> bool {
        let used = 1u64.checked_shl(self.power.into());
        used.is_some_and(|used| used <= self.bit_count)
            && self.bit_count.div_ceil(8) <= bytes
            && (self.error_rate > 0.0 && self.error_rate < 1.0)
            && (1..=MAX_HASHES).contains(&self.hashes)
            && self.capacity <= MAX_CAPACITY
// An old filter's capacity may be rounded up by one.
&& self.capacity.saturating_sub(1) as f64 * self.bits_per_item <= self.bit_count as f64 + 1.0
&& self.hashes == hashes_for(self.bits_per_item)
    }
}

fn hashes_for(bits_per_item: f64) -> u32 {
    (LN_2 * bits_per_item).ceil() as u32
}

#[derive(Clone)]
pub struct Layer {
    shape: Shape,
    pub(super) bits: Box<[u8]>,
    pub items: u64,
}

impl Layer {
    /// `None` if the shape is unsound, or claims more bits than there are.
    pub fn new(shape: Shape, bits: Box<[u8]>, items: u64) -> Option<Self> {
        (shape.fits(bits.len() as u64) && items <= shape.capacity).then_some(Self {
            shape,
            bits,
            items,
        })
    }

    #[inline]
    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    pub fn bits(&self) -> &[u8] {
        &self.bits
    }

    /// The byte and the mask of each of an item's bits.
    #[inline]
    fn places(&self, Probe(first, stride): Probe) -> impl Iterator<Item = (usize, u8)> + use<> {
        let modulus = match self.shape.power {
            0 => self.shape.bit_count,
            power => 1 << power,
        };
        (0..u64::from(self.shape.hashes)).map(move |nth| {
            let position = first.wrapping_add(nth.wrapping_mul(stride)) % modulus;
            ((position / 8) as usize, 1 << (position % 8))
        })
    }

    #[inline]
    pub(super) fn has(&self, probe: Probe) -> bool {
        (self.places(probe)).all(|(byte, mask)| self.bits[byte] & mask != 0)
    }

    /// Returns whether any bit was not set. With no branch on each, their cache misses overlap.
    #[inline]
    pub(super) fn insert(&mut self, probe: Probe) -> bool {
        let mut missing = 0;
        for (byte, mask) in self.places(probe) {
            missing |= !self.bits[byte] & mask;
            self.bits[byte] |= mask;
        }
        self.items += u64::from(missing != 0);
        missing != 0
    }
}
