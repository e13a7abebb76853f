//! Austin Appleby's MurmurHash2, which the layouts of HyperLogLogs and Bloom filters depend on.

fn little_endian(tail: &[u8]) -> u64 {
    (tail.iter().rev()).fold(0, |word, &byte| word << 8 | u64::from(byte))
}

/// MurmurHash64A.
#[inline]
pub(super) fn hash64(bytes: &[u8], seed: u64) -> u64 {
    const MULTIPLIER: u64 = 0xc6a4_a793_5bd1_e995;
    let scramble = |word: u64| (word ^ word >> 47).wrapping_mul(MULTIPLIER);
    let (words, tail) = bytes.as_chunks();
    let mut hash = seed ^ (bytes.len() as u64).wrapping_mul(MULTIPLIER);
    for word in words {
        hash = (hash ^ scramble(u64::from_le_bytes(*word).wrapping_mul(MULTIPLIER)))
            .wrapping_mul(MULTIPLIER);
    }
    if !tail.is_empty() {
        hash = (hash ^ little_endian(tail)).wrapping_mul(MULTIPLIER);
    }
    hash = scramble(hash);
    hash ^ hash >> 47
}

pub(super) fn hash32(bytes: &[u8], seed: u32) -> u32 {
    const MULTIPLIER: u32 = 0x5bd1_e995;
    let scramble = |word: u32, shift: u32| (word ^ word >> shift).wrapping_mul(MULTIPLIER);
    let (words, tail) = bytes.as_chunks();
    let mut hash = words.iter().fold(seed ^ bytes.len() as u32, |hash, word| {
        hash.wrapping_mul(MULTIPLIER)
            ^ scramble(u32::from_le_bytes(*word).wrapping_mul(MULTIPLIER), 24)
    });
    if !tail.is_empty() {
        hash = (hash ^ little_endian(tail) as u32).wrapping_mul(MULTIPLIER);
    }
    hash = scramble(hash, 13);
    hash ^ hash >> 15
}
