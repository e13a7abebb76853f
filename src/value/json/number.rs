//! Numbers. An integer stays one until it meets a float.

use std::cmp::Ordering;

use crate::error::JsonError;
use crate::text::parse_i64;

/// An integer above `i64::MAX` keeps its digits in a document, and is a float in a calculation.
#[derive(Clone, Copy, PartialEq)]
pub enum Number {
    Integer(i64),
    /// Finite.
    Float(f64),
}

#[derive(Clone, Copy)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
}

impl Number {
    /// `text` is canonical.
    #[inline]
    pub(super) fn read(text: &[u8]) -> Self {
        let float = || str::from_utf8(text).ok()?.parse().ok();
        parse_i64(text).map_or_else(|| Self::Float(float().unwrap_or(0.0)), Self::Integer)
    }

    pub fn finite(float: f64) -> Option<Self> {
        float.is_finite().then_some(Self::Float(float))
    }

    /// Lends out its canonical text.
    #[inline]
    pub fn with_text<R>(self, work: impl FnOnce(&[u8]) -> R) -> R {
        match self {
            Self::Integer(integer) => work(itoa::Buffer::new().format(integer).as_bytes()),
            Self::Float(float) => work(ryu::Buffer::new().format_finite(float).as_bytes()),
        }
    }

    pub fn float(self) -> f64 {
        match self {
            Self::Integer(integer) => integer as f64,
            Self::Float(float) => float,
        }
    }

    /// Towards zero.
    pub(super) fn truncated(self) -> Option<i64> {
        match self {
            Self::Integer(integer) => Some(integer),
            Self::Float(float) => i64::try_from(float as i128).ok(),
        }
    }

    /// By value, so that 1 equals 1.0.
    pub(super) fn compare(self, other: Self) -> Ordering {
        match (self, other) {
            (Self::Integer(left), Self::Integer(right)) => left.cmp(&right),
            _ => (self.float().partial_cmp(&other.float())).unwrap_or(Ordering::Equal),
        }
    }

    #[inline]
    pub fn apply(self, operator: Operator, other: Self) -> Result<Self, JsonError> {
        let (Self::Integer(left), Self::Integer(right)) = (self, other) else {
            return self.apply_as_float(operator, other);
        };
        let result = match operator {
            Operator::Add => left.checked_add(right),
            Operator::Subtract => left.checked_sub(right),
            Operator::Multiply => left.checked_mul(right),
            Operator::Divide => return self.apply_as_float(operator, other),
            Operator::Remainder => left.checked_rem(right),
            Operator::Power => left.checked_pow(right as u32),
        };
        result.map(Self::Integer).ok_or(JsonError::Overflow)
    }

    pub(super) fn apply_as_float(self, operator: Operator, other: Self) -> Result<Self, JsonError> {
        let (left, right) = (self.float(), other.float());
        let result = match operator {
            Operator::Add => left + right,
            Operator::Subtract => left - right,
            Operator::Multiply => left * right,
            Operator::Divide => left / right,
            Operator::Remainder => left % right,
            Operator::Power => left.powf(right),
        };
        Self::finite(result).ok_or(JsonError::NotNumber)
    }

    /// As RedisJSON 2 calculates, where integers wrap around.
    pub fn apply_wrapping(self, operator: Operator, other: Self) -> Result<Self, JsonError> {
        Ok(Self::Integer(match (self, operator, other) {
            (Self::Integer(left), Operator::Add, Self::Integer(right)) => left.wrapping_add(right),
            (Self::Integer(left), Operator::Multiply, Self::Integer(right)) => {
                left.wrapping_mul(right)
            }
            (Self::Integer(left), Operator::Power, Self::Integer(right)) => {
                left.wrapping_pow(right as u32)
            }
            _ => return self.apply(operator, other),
        }))
    }
}
