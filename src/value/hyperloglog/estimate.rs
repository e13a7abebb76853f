//! The mathematics of a sketch: MurmurHash64A picks a register and a value for it, and Otmar Ertl's
//! improved estimator turns the registers' histogram into a count.

use super::{HyperLogLog, INDEX_BITS, REGISTERS};
use crate::value::murmur;

/// The bits of a hash left after the register's index.
const VALUE_BITS: usize = 64 - INDEX_BITS as usize;
const SEED: u64 = 0xadc8_3b19;

/// The register that an element falls in, and the value it offers.
pub(super) fn register_for(element: &[u8]) -> (usize, u8) {
    let hash = murmur::hash64(element, SEED);
    (
        hash as usize % REGISTERS,
        (hash >> INDEX_BITS | 1 << VALUE_BITS).trailing_zeros() as u8 + 1,
    )
}

/// `histogram[v]` is the number of registers whose value is `v`.
pub(super) fn cardinality(histogram: &[u32; 64]) -> u64 {
    let m = REGISTERS as f64;
    let saturated = m * tau((m - f64::from(histogram[VALUE_BITS + 1])) / m);
    let occupied = histogram[1..=VALUE_BITS]
        .iter()
        .rev()
        .fold(saturated, |z, count| (z + f64::from(*count)) * 0.5);
    let z = occupied + m * sigma(f64::from(histogram[0]) / m);
    let alpha = 0.5 / std::f64::consts::LN_2;
    (alpha * m * m / z).round() as i64 as u64
}

/// Corrects for empty registers: x + the sum over k of x^(2^k) * 2^(k-1).
fn sigma(x: f64) -> f64 {
    if x == 1.0 {
        return f64::INFINITY;
    }
    let (mut power, mut weight) = (x, 0.5);
    sum_until_stable(x, || {
        (power, weight) = (power * power, weight * 2.0);
        power * weight
    })
}

/// Corrects for saturated registers: a third of 1 - x - the sum over k of (1 - x^(2^-k))^2 * 2^-k.
fn tau(x: f64) -> f64 {
    if x == 0.0 || x == 1.0 {
        return 0.0;
    }
    let (mut root, mut weight) = (x, 1.0);
    let sum = sum_until_stable(1.0 - x, || {
        (root, weight) = (root.sqrt(), weight * 0.5);
        -(1.0 - root).powi(2) * weight
    });
    sum / 3.0
}

fn sum_until_stable(mut sum: f64, mut next_term: impl FnMut() -> f64) -> f64 {
    loop {
        let before = sum;
        sum += next_term();
        if sum == before {
            return sum;
        }
    }
}

/// Feeds a sparse and a dense sketch the same million elements, checking at each power of ten that they
/// hold the right registers and count within six standard errors. `Err` says what went wrong.
pub fn self_test(seed: u64, sparse_max_bytes: usize) -> Result<(), &'static str> {
    const CORRUPT: &str = "sketch became corrupt";
    let (mut first, mut second) = (super::empty(), super::empty());
    let mut sketches = [HyperLogLog(&mut first), HyperLogLog(&mut second)];
    sketches[1].make_dense().or(Err(CORRUPT))?;
    let mut expected = [0; REGISTERS];
    let mut added = 0;
    for checkpoint in (0..=6).map(|power| 10u64.pow(power)) {
        for element in (added..checkpoint).map(|number| (number ^ seed).to_le_bytes()) {
            let (index, value) = register_for(&element);
            expected[index] = expected[index].max(value);
            for sketch in &mut sketches {
                sketch.add(&element, sparse_max_bytes).or(Err(CORRUPT))?;
            }
        }
        added = checkpoint;
        let tolerance = (6.0 * 1.04 / (REGISTERS as f64).sqrt() * checkpoint as f64).ceil() as u64;
        for sketch in &mut sketches {
            if sketch.registers() != Ok(expected) {
                return Err("Register error");
            }
            if sketch.recount().or(Err(CORRUPT))?.abs_diff(checkpoint) > tolerance {
                return Err("Too big error");
            }
        }
    }
    Ok(())
}
