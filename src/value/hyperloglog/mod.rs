//! HyperLogLog sketches, byte for byte as Redis stores them in strings.
//!
//! A 16-byte header (`HYLL`, the encoding, three spare bytes, a cached count) precedes 16,384 six-bit
//! registers, either packed densely or run-length coded. Any client can write such a string, so the
//! run-length code is checked whenever it is read.

mod estimate;
mod sparse;

pub use estimate::self_test;
pub use sparse::Run;

pub const REGISTERS: usize = 1 << INDEX_BITS;
const INDEX_BITS: u32 = 14;
const HEADER_SIZE: usize = 16;
const DENSE_SIZE: usize = HEADER_SIZE + REGISTERS * 6 / 8;
const ENCODING_AT: usize = 4;
const DENSE: u8 = 0;
const SPARSE: u8 = 1;
const CACHE_AT: usize = 8;
/// In the last byte of the cached count.
const STALE: u8 = 0x80;

pub type Registers = [u8; REGISTERS];

/// The run-length code does not describe exactly the registers there are.
#[derive(Debug, PartialEq, Eq)]
pub struct Corrupt;

/// A string whose header is that of a sketch.
pub struct HyperLogLog<B>(B);

/// The bytes of a sketch that has seen nothing.
pub fn empty() -> Vec<u8> {
    let mut bytes = b"HYLL".to_vec();
    bytes.push(SPARSE);
    bytes.resize(HEADER_SIZE, 0);
    Run {
        value: 0,
        len: REGISTERS,
    }
    .encode(|byte| bytes.push(byte));
    bytes
}

/// The count of distinct elements that these registers suggest.
pub fn count_registers(registers: &Registers) -> u64 {
    let mut histogram = [0; 64];
    registers
        .iter()
        .for_each(|value| histogram[usize::from(value & 63)] += 1);
    estimate::cardinality(&histogram)
}

/// The count that a sketch of these elements would give.
pub fn count_distinct(elements: impl Iterator<Item: AsRef<[u8]>>) -> u64 {
    let mut registers = [0; REGISTERS];
    for (index, value) in elements.map(|element| estimate::register_for(element.as_ref())) {
        registers[index] = registers[index].max(value);
    }
    count_registers(&registers)
}

impl<B: AsRef<[u8]>> HyperLogLog<B> {
    pub fn new(string: B) -> Option<Self> {
        let bytes = string.as_ref();
        let is_sketch = bytes.len() >= HEADER_SIZE
            && bytes.starts_with(b"HYLL")
            && (bytes[ENCODING_AT] == SPARSE
                || (bytes[ENCODING_AT] == DENSE && bytes.len() == DENSE_SIZE));
        is_sketch.then_some(Self(string))
    }

    pub fn is_dense(&self) -> bool {
        self.0.as_ref()[ENCODING_AT] == DENSE
    }

    pub fn cached_count(&self) -> Option<u64> {
        let cache = *self.0.as_ref()[CACHE_AT..].first_chunk::<8>()?;
        (cache[7] & STALE == 0).then(|| u64::from_le_bytes(cache))
    }

    /// The run-length code, with each run's size in bytes, unless the sketch is dense.
    pub fn runs(&self) -> Option<impl Iterator<Item = (Run, usize)>> {
        (!self.is_dense()).then(|| sparse::runs(self.body()))
    }

    /// Raises each of `registers` to this sketch's value for it.
    pub fn merge_into(&self, registers: &mut Registers) -> Result<(), Corrupt> {
        if !self.is_dense() {
            return sparse::merge_into(self.body(), registers);
        }
        for (four, [a, b, c]) in registers
            .as_chunks_mut::<4>()
            .0
            .iter_mut()
            .zip(self.body().as_chunks::<3>().0)
        {
            let bits = u32::from_le_bytes([*a, *b, *c, 0]);
            *four = std::array::from_fn(|position| {
                four[position].max((bits >> (6 * position)) as u8 & 63)
            });
        }
        Ok(())
    }

    pub fn registers(&self) -> Result<Registers, Corrupt> {
        let mut registers = [0; REGISTERS];
        self.merge_into(&mut registers)?;
        Ok(registers)
    }

    fn body(&self) -> &[u8] {
        &self.0.as_ref()[HEADER_SIZE..]
    }
}

impl HyperLogLog<&mut Vec<u8>> {
    /// Returns whether a register changed. A sparse sketch turns dense rather than pass `sparse_max_bytes`.
    pub fn add(&mut self, element: &[u8], sparse_max_bytes: usize) -> Result<bool, Corrupt> {
        let (index, value) = estimate::register_for(element);
        let changed = self.raise(index, value, sparse_max_bytes)?;
        if changed {
            self.forget_count();
        }
        Ok(changed)
    }

    /// Takes on `registers`, none of which is below the sketch's own.
    pub fn raise_all(
        &mut self,
        registers: &Registers,
        sparse_max_bytes: usize,
    ) -> Result<(), Corrupt> {
        for (index, value) in registers
            .iter()
            .enumerate()
            .filter(|(_, value)| **value > 0)
        {
            if self.is_dense() {
                self.store_dense(registers);
                break;
            }
            self.raise(index, *value, sparse_max_bytes)?;
        }
        self.forget_count();
        Ok(())
    }

    /// Counts afresh, and caches the answer.
    pub fn recount(&mut self) -> Result<u64, Corrupt> {
        let count = match self.is_dense() {
            true => count_registers(&self.registers()?),
            false => estimate::cardinality(&sparse::histogram(self.body())?),
        };
        self.0[CACHE_AT..HEADER_SIZE].copy_from_slice(&count.to_le_bytes());
        Ok(count)
    }

    pub fn forget_count(&mut self) {
        self.0[HEADER_SIZE - 1] |= STALE;
    }

    pub fn make_dense(&mut self) -> Result<(), Corrupt> {
        if !self.is_dense() {
            self.store_dense(&self.registers()?);
        }
        Ok(())
    }

    fn store_dense(&mut self, registers: &Registers) {
        self.0.truncate(HEADER_SIZE);
        self.0.reserve_exact(DENSE_SIZE - HEADER_SIZE);
        self.0[ENCODING_AT] = DENSE;
        for four in registers.as_chunks::<4>().0 {
            let bits = four
                .iter()
                .rev()
                .fold(0, |bits, value| bits << 6 | u32::from(*value));
            self.0.extend_from_slice(&bits.to_le_bytes()[..3]);
        }
    }

    fn raise(&mut self, index: usize, value: u8, sparse_max_bytes: usize) -> Result<bool, Corrupt> {
        if !self.is_dense() {
            match sparse::raise(self.0, index, value, sparse_max_bytes)? {
                Some(changed) => return Ok(changed),
                None => self.make_dense()?,
            }
        }
        let three = &mut self.0[HEADER_SIZE + index / 4 * 3..][..3];
        let (bits, shift) = (
            u32::from_le_bytes([three[0], three[1], three[2], 0]),
            index % 4 * 6,
        );
        let rises = u32::from(value) > bits >> shift & 63;
        if rises {
            three.copy_from_slice(
                &(bits & !(63 << shift) | u32::from(value) << shift).to_le_bytes()[..3],
            );
        }
        Ok(rises)
    }
}
