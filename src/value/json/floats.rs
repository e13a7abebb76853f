//! Arrays of numbers at a chosen precision: the FPHA option of JSON.SET.
//!
//! A number is rounded to the type, and kept as the shortest decimal that rounds to it again.

use half::{bf16, f16};

use super::{Json, Number, Parsed, Type};
use crate::error::JsonError;

#[derive(Clone, Copy, Debug)]
pub enum FloatType {
    F16,
    BF16,
    F32,
    F64,
}

impl FloatType {
    fn round(self, number: f64) -> f64 {
        match self {
            Self::F16 => f16::from_f64(number).into(),
            Self::BF16 => bf16::from_f64(number).into(),
            Self::F32 => (number as f32).into(),
            Self::F64 => number,
        }
    }

    /// `None` if the type cannot hold the number.
    pub fn shortest(self, number: f64) -> Option<Number> {
        let rounded = self.round(number);
        let decimal = match self {
            Self::F64 => None,
            Self::F32 => ryu::Buffer::new().format(rounded as f32).parse().ok(),
            Self::F16 | Self::BF16 => (0..5)
                .filter_map(|decimals| format!("{rounded:.decimals$e}").parse().ok())
                .find(|&decimal| self.round(decimal) == rounded),
        };
        Number::finite(decimal.unwrap_or(rounded))
    }

    fn convert(self, json: Json, text: &mut Vec<u8>) -> Result<(), JsonError> {
        if !json.is_container() {
            json.push_to(text);
            return Ok(());
        }
        let is_object = json.kind() == Type::Object;
        let is_numeric = !is_object && json.values().all(|value| value.kind() == Type::Number);
        text.push(if is_object { b'{' } else { b'[' });
        for (name, value) in json.children() {
            if is_object {
                text.extend([b"\"", name, b"\":"].into_iter().flatten());
            }
            match value.number().filter(|_| is_numeric) {
                Some(number) => (self.shortest(number.float()))
                    .ok_or_else(|| JsonError::FloatRange(format!("{self:?}")))?
                    .with_text(|number| text.extend_from_slice(number)),
                None => self.convert(value, text)?,
            }
            text.push(b',');
        }
        text.pop_if(|last| *last == b',');
        text.push(if is_object { b'}' } else { b']' });
        Ok(())
    }
}

impl Parsed {
    /// Converts each array that holds only numbers.
    pub fn with_floats(self, kind: FloatType) -> Result<Self, JsonError> {
        let mut text = Vec::with_capacity(self.text.len());
        kind.convert(self.view(), &mut text)?;
        Ok(Self { text, ..self })
    }
}
