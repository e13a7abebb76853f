//! The x87 80-bit floats that INCRBYFLOAT computes in, done in software so that every machine
//! gives the same digits.

use std::fmt;
use std::ops::{Add, Neg};

use rustc_apfloat::ieee::{Double, X87DoubleExtended};
use rustc_apfloat::{Category, Float, FloatConvert, Round, Status};

/// Redis refuses to read a float of this many bytes or more.
const MAX_TEXT: usize = 5 * 1024;
const DECIMALS: usize = 17;

#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct LongDouble(X87DoubleExtended);

impl LongDouble {
    /// Reads what [`parse_f64`](super::parse_f64) reads, in the wider range.
    pub fn parse(text: &[u8]) -> Option<Self> {
        Self::parse_plain(text).or_else(|| parse_float(text).map(Self))
    }

    /// Up to 19 digits and a point. The digits and the power of ten are both exact, so one division
    /// rounds as it should.
    fn parse_plain(text: &[u8]) -> Option<Self> {
        let unsigned = text.strip_prefix(b"-").unwrap_or(text);
        let point = memchr::memchr(b'.', unsigned).unwrap_or(unsigned.len());
        let (whole, fraction) = (
            &unsigned[..point],
            unsigned.get(point + 1..).unwrap_or_default(),
        );
        if !(1..=19).contains(&(whole.len() + fraction.len())) {
            return None;
        }
        let digits = whole.iter().chain(fraction).try_fold(0, |number, &digit| {
            Some(number * 10 + u128::from(char::from(digit).to_digit(10)?))
        })?;
        let exact = |number| X87DoubleExtended::from_u128(number).value;
        let magnitude = (exact(digits) / exact(10u128.pow(fraction.len() as u32))).value;
        Some(Self(if unsigned.len() < text.len() {
            -magnitude
        } else {
            magnitude
        }))
    }

    pub fn largest() -> Self {
        Self(X87DoubleExtended::largest())
    }

    /// Without its fraction, if that is in range.
    pub fn to_i64(self) -> Option<i64> {
        let is_in_range = (Self::from(i64::MIN)..=Self::from(i64::MAX)).contains(&self);
        is_in_range.then(|| self.0.to_i128(64).value as i64)
    }

    /// As C's `%.17Lg` prints it: 17 significant digits, with an exponent if it is very large or small.
    pub fn to_significant(self) -> String {
        let sign = if self.0.is_negative() { "-" } else { "" };
        let (significand, exponent) = self.parts();
        match self.0.category() {
            Category::NaN => return "nan".into(),
            Category::Infinity => return format!("{sign}inf"),
            Category::Zero => return format!("{sign}0"),
            Category::Normal => {}
        }
        // Dividing by 2 is multiplying by 5 and moving the point.
        let exact = scaled_digits(
            significand,
            if exponent < 0 { 5 } else { 2 },
            exponent.unsigned_abs(),
        );
        let padded = format!("{exact:0<DECIMALS$}");
        let (head, tail) = padded.split_at(DECIMALS);
        let (head, tail) = (head.parse::<u64>().unwrap_or(0), tail.trim_end_matches('0'));
        let rounded = (head + u64::from(tail > "5" || (tail == "5" && head % 2 == 1))).to_string();
        let power = (exact.len() + rounded.len() - DECIMALS) as i32 - 1 + exponent.min(0);
        let with_point = |digits: &str, at: usize| {
            let text = format!("{sign}{}.{}", &digits[..at], &digits[at..]);
            text.trim_end_matches('0').trim_end_matches('.').to_owned()
        };
        match power {
            0..17 => with_point(&rounded, power as usize + 1),
            -4..0 => with_point(&("0".repeat(power.unsigned_abs() as usize) + &rounded), 1),
            _ => format!("{}e{power:+03}", with_point(&rounded, 1)),
        }
    }

    /// The sum, unless it is infinite or not a number.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        Some(self + other).filter(|sum| sum.is_finite())
    }

    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The magnitude as `significand * 2^exponent`.
    pub(super) fn parts(self) -> (u64, i32) {
        let bits = self.0.to_bits();
        let biased = (bits >> 64) as i32 & 0x7fff;
        (bits as u64, biased.max(1) - 16383 - 63)
    }
}

impl Add for LongDouble {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self((self.0 + other.0).value)
    }
}

impl Neg for LongDouble {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl From<i64> for LongDouble {
    fn from(number: i64) -> Self {
        Self(X87DoubleExtended::from_i128(number.into()).value)
    }
}

impl From<f64> for LongDouble {
    fn from(number: f64) -> Self {
        Self(
            Double::from_bits(number.to_bits().into())
                .convert(&mut false)
                .value,
        )
    }
}

/// Rounds to 17 decimals and drops trailing zeros. There is never an exponent.
impl fmt::Display for LongDouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0.is_negative() { "-" } else { "" };
        if !self.is_finite() {
            return write!(f, "{sign}inf");
        }
        let (significand, exponent) = self.parts();
        if exponent >= 0 {
            return write!(
                f,
                "{sign}{}",
                scaled_digits(significand, 2, exponent.unsigned_abs())
            );
        }
        let one = 10u128.pow(DECIMALS as u32);
        let scaled = shift_rounding(u128::from(significand) * one, exponent.unsigned_abs());
        match (scaled / one, scaled % one) {
            (0, 0) => f.write_str("0"),
            (whole, 0) => write!(f, "{sign}{whole}"),
            (whole, fraction) => {
                let fraction = format!("{fraction:0DECIMALS$}");
                write!(f, "{sign}{whole}.{}", fraction.trim_end_matches('0'))
            }
        }
    }
}

/// `value / 2^shift`, with halves going to the even neighbour.
fn shift_rounding(value: u128, shift: u32) -> u128 {
    let Some(floor) = value.checked_shr(shift) else {
        return 0;
    };
    (value + (1 << (shift - 1)) - 1 + (floor & 1)) >> shift
}

/// The digits of `value * factor^times`, where `factor` is at most 5.
fn scaled_digits(value: u64, factor: u128, mut times: u32) -> String {
    const BASE: u128 = 10u128.pow(18);
    let mut limbs = vec![u128::from(value) % BASE, u128::from(value) / BASE];
    while times > 0 {
        let step = times.min(25);
        times -= step;
        let (multiplier, mut carry) = (factor.pow(step), 0);
        for limb in &mut limbs {
            let wide = *limb * multiplier + carry;
            (*limb, carry) = (wide % BASE, wide / BASE);
        }
        limbs.extend((carry > 0).then_some(carry));
    }
    let digits: String = limbs
        .iter()
        .rev()
        .map(|limb| format!("{limb:018}"))
        .collect();
    digits.trim_start_matches('0').to_owned()
}

/// Reads C's float syntax, refusing NaN and values that overflow or underflow to zero.
pub(super) fn parse_float<F: Float>(text: &[u8]) -> Option<F> {
    if text.len() >= MAX_TEXT {
        return None;
    }
    let text = str::from_utf8(text).ok()?.to_ascii_lowercase();
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(&text);
    let magnitude = match (unsigned, unsigned.strip_prefix("0x")) {
        ("inf" | "infinity", _) => F::INFINITY,
        (_, Some(digits)) => parse_finite(digits, "0x", 16, 'p')?,
        (digits, None) => parse_finite(digits, "", 10, 'e')?,
    };
    Some(if text.starts_with('-') {
        -magnitude
    } else {
        magnitude
    })
}

fn parse_finite<F: Float>(text: &str, prefix: &str, radix: u32, marker: char) -> Option<F> {
    let (significand, exponent) = text.split_once(marker).unwrap_or((text, "0"));
    let (whole, fraction) = significand.split_once('.').unwrap_or((significand, ""));
    let digits = || whole.chars().chain(fraction.chars());
    let power = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
    let well_formed = digits().next().is_some()
        && digits().all(|digit| digit.is_digit(radix))
        && !power.is_empty()
        && power.bytes().all(|digit| digit.is_ascii_digit());
    if !well_formed {
        return None;
    }
    if digits().all(|digit| digit == '0') {
        return Some(F::ZERO);
    }
    let exponent: i16 = exponent.parse().ok()?;
    let plain = format!("{prefix}0{whole}.{fraction}0{marker}{exponent}");
    let parsed = F::from_str_r(&plain, Round::NearestTiesToEven).ok()?;
    (!parsed.status.contains(Status::OVERFLOW) && parsed.value.is_finite_non_zero())
        .then_some(parsed.value)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(left: &str, right: &str) -> Option<String> {
        let parse = |text: &str| LongDouble::parse(text.as_bytes());
        Some(parse(left)?.checked_add(parse(right)?)?.to_string())
    }

    #[test]
    fn sums_print_as_redis_prints_them() {
        for (left, right, expected) in [
            ("0.1", "0.2", "0.3"),
            ("5.0e3", "2.0E2", "5200"),
            ("123456.789", "0", "123456.78900000000000148"),
            (
                "1234567890123456789012345",
                "0",
                "1234567890123456788955136",
            ),
            ("1e19", "-0", "10000000000000000000"),
            ("-1e-400", "0", "0"),
            ("-.5", "0x1.8p1", "2.5"),
            ("-1.", "0x.8", "-0.5"),
        ] {
            assert_eq!(sum(left, right).as_deref(), Some(expected));
        }
        assert_eq!(sum("1e4932", "0").map(|text| text.len()), Some(4933));
    }

    #[test]
    fn what_is_not_a_finite_number_is_refused() {
        for text in [
            "", ".", "1e", "nan", " 1", "1 ", "0x", "--1", "1e5000", "1e-5000", "inf",
        ] {
            assert_eq!(sum(text, "0"), None, "{text:?}");
        }
        assert_eq!(sum("1e4932", "1e4932"), None);
    }
}
