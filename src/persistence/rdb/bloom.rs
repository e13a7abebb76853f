//! A Bloom filter in RedisBloom's fields.

use std::io;

use super::encode::Encoder;
use super::error::{Cause, Decoded};
use super::module::{FieldReader, FieldWriter};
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

pub fn write(to: &mut Encoder, filter: &Bloom) -> io::Result<()> {
    let mut to = FieldWriter::begin(to, NAME, VERSION);
    to.unsigned(filter.items());
    to.unsigned(filter.layers().len() as u64);
    to.unsigned(filter.options().into());
    to.unsigned(filter.expansion().into());
    for layer in filter.layers() {
        let shape = layer.shape();
        to.unsigned(shape.capacity);
        to.double(shape.error_rate);
        to.unsigned(shape.hashes.into());
        to.double(shape.bits_per_item);
        to.unsigned(shape.bit_count);
        to.unsigned(shape.power.into());
        to.string().string(layer.bits())?;
        to.unsigned(layer.items);
    }
    to.end()
}
