//! What Redis's modules write: values, records about a whole module, and metadata on keys.
//!
//! Each is a run of fields that name their own kind, so it can be passed over without the module.

use super::decode::Decoder;
use super::error::{Cause, Decoded};
use crate::value::Value;

const LETTERS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const LETTER_BITS: u32 = 6;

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
    const VERSION_BITS: u32 = 10;
    let id = from.length()?;
    Ok((spell(id >> VERSION_BITS, 9), id % (1 << VERSION_BITS)))
}

/// Reads the value of a key that a module owned.
pub fn read_value(from: &mut Decoder) -> Decoded<Value> {
    let (name, _version) = read_type(from)?;
    Err(unsupported(&name))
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
