//! Doubles as Redis reads and prints them.
//!
//! Redis picks digits by Grisu2 (Loitsch, 2010), which always reads back as the same double but is
//! not always the shortest choice: `1e23` prints as `99999999999999990000000`. Replies can only
//! match byte for byte by using the same algorithm, so no formatting crate will do.

use std::ops::Deref;
use std::sync::LazyLock;

use rustc_apfloat::Float;
use rustc_apfloat::ieee::Double;

use super::ShortText;
use super::long_double::{LongDouble, parse_float};

/// Reads a decimal or hexadecimal float, or an infinity. NaN, spaces, and values that overflow or
/// underflow to zero are refused.
pub fn parse_f64(text: &[u8]) -> Option<f64> {
    match str::from_utf8(text).ok()?.parse::<f64>() {
        Ok(value) if value.is_normal() || text == b"0" => Some(value),
        _ => parse_float::<Double>(text).map(|value| f64::from_bits(value.to_bits() as u64)),
    }
}

/// Whole numbers up to this size print as integers.
const MAX_PLAIN_INTEGER: f64 = (1u64 << 62) as f64;

pub fn format_f64(value: f64) -> impl Deref<Target = [u8]> {
    let mut text = Text::EMPTY;
    if value.is_nan() {
        text.extend(b"nan");
        return text;
    }
    if value.is_sign_negative() {
        text.extend(b"-");
    }
    let magnitude = value.abs();
    if magnitude.is_infinite() {
        text.extend(b"inf");
    } else if magnitude <= MAX_PLAIN_INTEGER && magnitude as u64 as f64 == magnitude {
        text.extend_with_digits(magnitude as u64);
    } else {
        let (digits, scale) = grisu2(magnitude);
        write_decimal(
            &mut text,
            itoa::Buffer::new().format(digits).as_bytes(),
            scale,
        );
    }
    text
}

type Text = ShortText<32>;

/// Appends `digits * 10^scale`, with an exponent only when plain notation would be long.
fn write_decimal(text: &mut Text, digits: &[u8], scale: i32) {
    let zeros = |count: i32| &b"0000000"[..count as usize];
    let point = digits.len() as i32 + scale;
    let exponent = point - 1;
    if (0..8).contains(&scale) {
        text.extend(digits);
        text.extend(zeros(scale));
    } else if scale < 0 && (scale > -7 || exponent.abs() < 4) {
        let (whole, fraction) = digits.split_at(point.max(0) as usize);
        text.extend(if whole.is_empty() { b"0" } else { whole });
        text.extend(b".");
        text.extend(zeros((-point).max(0)));
        text.extend(fraction);
    } else {
        text.extend(&digits[..1]);
        if digits.len() > 1 {
            text.extend(b".");
            text.extend(&digits[1..]);
        }
        text.extend(if exponent < 0 { b"e-" } else { b"e+" });
        text.extend_with_digits(exponent.abs());
    }
}

/// `10^decimal`, rounded to `significand * 2^binary`.
struct Power {
    decimal: i32,
    significand: u64,
    binary: i32,
}

static POWERS: LazyLock<Vec<Power>> = LazyLock::new(|| {
    let power = |decimal| {
        let (significand, binary) = LongDouble::parse(format!("1e{decimal}").as_bytes())?.parts();
        Some(Power {
            decimal,
            significand,
            binary,
        })
    };
    (-348..=340).step_by(8).filter_map(power).collect()
});

/// A `digits * 10^scale` that reads back as `value`, which must be positive and finite.
fn grisu2(value: f64) -> (u64, i32) {
    const HIDDEN_BIT: u64 = 1 << 52;
    let fraction = value.to_bits() & (HIDDEN_BIT - 1);
    let (significand, exponent) = match (value.to_bits() >> 52) as i32 {
        0 => (fraction, -1074),
        biased => (fraction | HIDDEN_BIT, biased - 1075),
    };

    // Everything strictly between the midpoints to the neighbouring doubles reads back as `value`.
    let shift = significand.leading_zeros();
    let (exact, exponent) = (significand << shift, exponent - shift as i32);
    let above = 1 << (shift - 1);
    let below = if significand == HIDDEN_BIT {
        above / 2
    } else {
        above
    };

    // Scale to a fixed-point number with 32 to 60 bits after the point.
    let power = &POWERS[POWERS.partition_point(|power| exponent + power.binary + 64 < -60)];
    let scaled = |x: u64| (u128::from(x) * u128::from(power.significand) + (1 << 63)) >> 64;
    let point = -(exponent + power.binary + 64);
    let upper = scaled(exact + above) - 1;
    let mut width = upper - (scaled(exact - below) + 1);
    let mut excess = upper - scaled(exact);

    // Take digits of the upper bound until what is left over fits in the interval.
    let places = (upper >> point).ilog10();
    let mut unit = 10u128.pow(places) << point;
    let (mut digits, mut rest, mut scale) = (0, upper, places as i32 - power.decimal);
    loop {
        digits = digits * 10 + (rest / unit) as u64;
        rest %= unit;
        if rest <= width {
            break;
        }
        scale -= 1;
        if unit >> point > 1 {
            unit /= 10;
        } else {
            (rest, width, excess) = (rest * 10, width * 10, excess * 10);
        }
    }

    // Step down towards the exact value for as long as that gets closer.
    while rest + unit <= width && 2 * rest + unit < 2 * excess {
        digits -= 1;
        rest += unit;
    }
    (digits, scale)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn doubles_print_as_redis_prints_them() {
        for (text, printed) in [
            ("1e18", "1000000000000000000"),
            ("1e19", "1e+19"),
            ("1e23", "99999999999999990000000"),
            ("4611686018427388928", "4611686018427389000"),
            ("1234567890123456789012345", "1.2345678901234568e+24"),
            ("0.000001", "0.000001"),
            ("0.0000001", "1e-7"),
            ("1.0000001e-3", "0.0010000001"),
            ("0.000123456789012345", "1.23456789012345e-4"),
            ("-123456.789", "-123456.789"),
            ("5e-324", "5e-324"),
            ("-0", "-0"),
            ("0x1.8p1", "3"),
            ("-INFINITY", "-inf"),
        ] {
            let value = parse_f64(text.as_bytes()).unwrap();
            assert_eq!(str::from_utf8(&format_f64(value)), Ok(printed));
        }
    }

    #[test]
    fn what_redis_refuses_is_refused() {
        for text in ["", "nan", "1e400", "1e-400", " 1", "1 ", "1e", "0x"] {
            assert_eq!(parse_f64(text.as_bytes()), None, "{text:?}");
        }
    }

    proptest! {
        #[test]
        fn printed_doubles_read_back(value in any::<f64>()) {
            prop_assert_eq!(parse_f64(&format_f64(value)), Some(value));
        }
    }
}
