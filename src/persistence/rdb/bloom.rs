//! A Bloom filter in RedisBloom's fields.

use std::io;

use super::encode::Encoder;
use super::error::{Cause, Decoded};
use super::module::{FieldReader, FieldWriter};
use crate::persistence::Part;
use crate::value::bloom::{Bloom, Layer, Shape};

pub const NAME: &str = "MBbloom--";
pub const VERSION: u64 = 4;

/// The versions that added fields.
const WITH_SIZES: u64 = 1;
const WITH_OPTIONS: u64 = 2;
const WITH_EXPANSION: u64 = 4;

const UNSOUND: Cause = Cause::Corrupt("a Bloom filter's sizes disagree");

fn narrow<T: TryFrom<u64>>(number: u64) -> Decoded<T> {
    number.try_into().map_err(|_| UNSOUND)
}

pub fn read(from: &mut FieldReader, version: u64) -> Decoded<Bloom> {
    let (items, count) = (from.unsigned()?, from.unsigned()?);
    let mut since = |first, default| {
        if version >= first {
            narrow(from.unsigned()?)
        } else {
            Ok(default)
        }
    };
    let (options, expansion) = (since(WITH_OPTIONS, 0)?, since(WITH_EXPANSION, 2)?);
    let layers = (0..count).map(|_| read_layer(from, version));
    let filter = Bloom::from_layers(layers.collect::<Decoded<_>>()?, options, expansion);
    filter
        .filter(|filter| filter.items() == items)
        .ok_or(UNSOUND)
}

fn read_layer(from: &mut FieldReader, version: u64) -> Decoded<Layer> {
    let (capacity, error_rate) = (from.unsigned()?, from.double()?);
    let (hashes, bits_per_item) = (narrow(from.unsigned()?)?, from.double()?);
    let (bit_count, power) = match version {
        WITH_SIZES.. => (from.unsigned()?, narrow(from.unsigned()?)?),
        _ => ((capacity as f64 * bits_per_item) as u64, 0),
    };
    // RedisBloom 1 recorded only the power.
    let bit_count = if bit_count == 0 && power > 0 {
        1u64.unbounded_shl(u32::from(power))
    } else {
        bit_count
    };
    let shape = Shape {
        capacity,
        error_rate,
        bits_per_item,
        hashes,
        bit_count,
        power,
    };
    let bits = from.string()?.into();
    Layer::new(shape, bits, from.unsigned()?).ok_or(UNSOUND)
}

/// Returns whether that was the last part.
pub fn write(to: &mut Encoder, filter: &Bloom, part: &mut Part) -> io::Result<bool> {
    if part.is_first() {
        let mut fields = FieldWriter::begin(to, NAME, VERSION);
        fields.unsigned(filter.items());
        fields.unsigned(filter.layers().len() as u64);
        fields.unsigned(filter.options().into());
        fields.unsigned(filter.expansion().into());
    }
    while let Some(layer) = filter.layers().get(part.index as usize) {
        let mut inner = (part.inner.take()).unwrap_or_else(|| Part::of(part.bytes()).into());
        let is_last = write_layer(to, layer, &mut inner);
        if !inner.end(is_last)? {
            part.inner = Some(inner);
            return Ok(false);
        }
        part.index += 1;
        if !part.is_whole() {
            return Ok(false);
        }
    }
    FieldWriter::resume(to).end().map(|()| true)
}

fn write_layer(to: &mut Encoder, layer: &Layer, part: &mut Part) -> io::Result<bool> {
    if part.is_first() {
        let (mut fields, shape) = (FieldWriter::resume(to), layer.shape());
        fields.unsigned(shape.capacity);
        fields.double(shape.error_rate);
        fields.unsigned(shape.hashes.into());
        fields.double(shape.bits_per_item);
        fields.unsigned(shape.bit_count);
        fields.unsigned(shape.power.into());
        fields.string();
    }
    let is_last = to.long_string(layer.bits(), part)?;
    if is_last {
        FieldWriter::resume(to).unsigned(layer.items);
    }
    Ok(is_last)
}
