//! What Redis's modules write: values, records about a whole module, and metadata on keys.
//!
//! Each is a run of fields that name their own kind, so it can be passed over without the module.

use std::io;

use super::decode::Decoder;
use super::encode::Encoder;
use super::error::{Cause, Decoded, ensure};
use super::{bloom, json};
use crate::value::Value;

const LETTERS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const LETTER_BITS: u32 = 6;
const VERSION_BITS: u32 = 10;

/// What a field begins with.
mod field {
    pub const END: u64 = 0;
    pub const SIGNED: u64 = 1;
    pub const UNSIGNED: u64 = 2;
    pub const FLOAT: u64 = 3;
    pub const DOUBLE: u64 = 4;
    pub const STRING: u64 = 5;
}

/// The name that the low bits spell, first letter highest.
fn spell(bits: u64, letters: u32) -> String {
    let letter = |nth| LETTERS[(bits >> (LETTER_BITS * nth)) as usize % LETTERS.len()];
    (0..letters).rev().map(letter).map(char::from).collect()
}

/// The name of a module's type, such as `ReJSON-RL`, and the version of its encoding.
fn read_type(from: &mut Decoder) -> Decoded<(String, u64)> {
    let id = from.length()?;
    Ok((spell(id >> VERSION_BITS, 9), id % (1 << VERSION_BITS)))
}

/// Reads the value of a key that a module owned.
pub fn read_value(from: &mut Decoder) -> Decoded<Value> {
    let (name, version) = read_type(from)?;
    let mut fields = FieldReader(from);
    let value = match (name.as_str(), version) {
        (json::NAME, ..=json::NEWEST_VERSION) => json::read(&mut fields, version)?.into(),
        (bloom::NAME, ..=bloom::VERSION) => bloom::read(&mut fields, version)?.into(),
        (json::NAME | bloom::NAME, _) => {
            return Err(Cause::Unsupported(format!(
                "version {version} of the module type '{name}'"
            )));
        }
        _ => return Err(unsupported(&name)),
    };
    fields.expect(field::END).map(|()| value)
}

pub struct FieldReader<'r, 'a>(&'r mut Decoder<'a>);

impl FieldReader<'_, '_> {
    fn expect(&mut self, kind: u64) -> Decoded<()> {
        ensure(
            self.0.length()? == kind,
            "unexpected kind of field in a module's data",
        )
    }

    pub fn unsigned(&mut self) -> Decoded<u64> {
        self.expect(field::UNSIGNED)?;
        self.0.length()
    }

    /// Redis marks these as unsigned too.
    pub fn signed(&mut self) -> Decoded<i64> {
        self.unsigned().map(u64::cast_signed)
    }

    pub fn double(&mut self) -> Decoded<f64> {
        self.expect(field::DOUBLE)?;
        self.0.array().map(f64::from_le_bytes)
    }

    pub fn string(&mut self) -> Decoded<&[u8]> {
        self.expect(field::STRING)?;
        self.0.string()
    }
}

pub struct FieldWriter<'w, 'a>(&'w mut Encoder<'a>);

impl<'w, 'a> FieldWriter<'w, 'a> {
    /// Goes on with a value that an earlier part began.
    pub fn resume(to: &'w mut Encoder<'a>) -> Self {
        Self(to)
    }

    pub fn begin(to: &'w mut Encoder<'a>, name: &str, version: u64) -> Self {
        let codes = name
            .bytes()
            .filter_map(|letter| memchr::memchr(letter, LETTERS));
        to.length(
            codes.fold(0, |id, code| id << LETTER_BITS | code as u64) << VERSION_BITS | version,
        );
        Self(to)
    }

    pub fn unsigned(&mut self, number: u64) {
        self.0.length(field::UNSIGNED);
        self.0.length(number);
    }

    pub fn double(&mut self, number: f64) {
        self.0.length(field::DOUBLE);
        self.0.array(number.to_le_bytes());
    }

    /// The caller then writes one string.
    pub fn string(&mut self) -> &mut Encoder<'a> {
        self.0.length(field::STRING);
        self.0
    }

    pub fn end(self) -> io::Result<()> {
        self.0.length(field::END);
        self.0.raw(&[])
    }
}

/// For the encoding of Redis 4.0's release candidates, whose fields do not name their kind.
pub fn refuse_value(from: &mut Decoder) -> Decoded<Value> {
    Err(unsupported(&read_type(from)?.0))
}

fn unsupported(name: &str) -> Cause {
    Cause::Unsupported(format!("the module type '{name}'"))
}

/// Passes over a record that belongs to no key, and returns the name of its module's type.
pub fn skip_auxiliary(from: &mut Decoder) -> Decoded<String> {
    let (name, _version) = read_type(from)?;
    skip_fields(from).map(|()| name)
}

/// Passes over the metadata of the next key. Returns the refusal that the key has earned, if a module
/// said that its metadata may not be lost.
pub fn skip_key_metadata(from: &mut Decoder) -> Decoded<Option<Cause>> {
    const MAY_BE_LOST: u32 = 1;
    let mut refusal = None;
    for _ in 0..from.length()? {
        // Four letters, five bits of version and three of flags.
        let class = u32::from_le_bytes(from.array()?);
        skip_fields(from)?;
        if class & MAY_BE_LOST == 0 {
            let name = spell(u64::from(class >> 8), 4);
            refusal = Some(Cause::Unsupported(format!("the module metadata '{name}'")));
        }
    }
    Ok(refusal)
}

fn skip_fields(from: &mut Decoder) -> Decoded<()> {
    loop {
        match from.length()? {
            field::END => return Ok(()),
            field::SIGNED | field::UNSIGNED => _ = from.length()?,
            field::FLOAT => _ = from.array::<4>()?,
            field::DOUBLE => _ = from.array::<8>()?,
            field::STRING => _ = from.string()?,
            _ => return Err(Cause::Corrupt("unknown kind of field in a module's data")),
        }
    }
}
