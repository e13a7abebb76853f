//! Writes a value in the oldest encoding that holds it whole.

use std::io;

use super::encode::Encoder;
use super::format::{self, Dialect, container, tag};
use super::{array, bloom, json, stream};
use crate::db::Content;
use crate::sys::UnixMs;
use crate::value::{Hash, Members, Value};

#[inline]
pub fn tag_of(content: &Content, dialect: Dialect) -> u8 {
    match content {
        Content::Bytes(_) | Content::Collection(Value::String(_)) => tag::STRING,
        Content::Collection(Value::List(_)) => tag::LIST_LISTPACKS,
        Content::Collection(Value::Set(set)) if set.as_intset().is_some() => tag::SET_INTSET,
        Content::Collection(Value::Set(_)) => tag::SET,
        Content::Collection(Value::SortedSet(set)) if set.as_listpack().is_some() => {
            tag::ZSET_LISTPACK
        }
        Content::Collection(Value::SortedSet(_)) => tag::ZSET,
        Content::Collection(Value::Hash(hash)) => match (hash.next_deadline(), dialect) {
            (None, _) if hash.as_listpack().is_some() => tag::HASH_LISTPACK,
            (None, _) => tag::HASH,
            (Some(_), Dialect::Redis) => tag::TIMED_HASH,
            (Some(_), Dialect::Valkey) => tag::VALKEY_TIMED_HASH,
        },
        Content::Collection(Value::Stream(stream)) => stream::tag_of(stream),
        Content::Collection(Value::Array(_)) => tag::ARRAY,
        Content::Collection(Value::Json(_) | Value::Bloom(_)) => tag::MODULE,
    }
}

/// The lowest version that has this tag, of those that are written.
pub fn version_of(tag: u8) -> u16 {
    match tag {
        tag::STREAM_3 => 11,
        tag::TIMED_HASH => format::FIRST_WITH_FIELD_DEADLINES,
        tag::STREAM_4 => 13,
        tag::STREAM_5 | tag::ARRAY => 14,
        tag::VALKEY_TIMED_HASH => format::VALKEY,
        _ => format::LOWEST_WRITTEN,
    }
}

/// `tag` is what [`tag_of`] gave.
#[inline]
pub fn write_value(to: &mut Encoder, content: &Content, tag: u8) -> io::Result<()> {
    match content {
        Content::Bytes(bytes) => to.string(bytes),
        Content::Collection(value) => write_collection(to, value, tag),
    }
}

fn write_collection(to: &mut Encoder, value: &Value, tag: u8) -> io::Result<()> {
    match value {
        Value::String(bytes) => to.string(bytes),
        Value::List(list) => {
            to.count(list.chunks().len());
            list.chunks().try_for_each(|chunk| {
                to.length(container::LISTPACK);
                to.string(chunk)
            })
        }
        Value::Set(set) => {
            if let Some(ints) = set.as_intset() {
                return to.string(ints.as_bytes());
            }
            to.count(set.len());
            set.iter().try_for_each(|member| to.string(&member))
        }
        Value::SortedSet(set) => {
            if let Some(pack) = set.as_listpack() {
                return to.string(pack.as_bytes());
            }
            to.count(set.len());
            // Greatest first, which is the order that Redis loads fastest.
            set.range(0..set.len()).rev().try_for_each(|member| {
                to.string(&member.name)?;
                to.raw(&member.score.to_le_bytes())
            })
        }
        Value::Hash(hash) => write_hash(to, hash, tag),
        Value::Stream(stream) => stream::write(to, stream, tag),
        Value::Array(array) => array::write(to, array),
        Value::Json(document) => json::write(to, document),
        Value::Bloom(filter) => bloom::write(to, filter),
    }
}

fn write_hash(to: &mut Encoder, hash: &Hash, tag: u8) -> io::Result<()> {
    if let Some(pack) = hash.as_listpack() {
        return to.string(pack.as_bytes());
    }
    let earliest = match tag {
        tag::TIMED_HASH => hash.iter().filter_map(|field| field.deadline).min(),
        _ => None,
    };
    if let Some(earliest) = earliest {
        to.time(earliest);
    }
    to.count(hash.len());
    for field in hash.iter() {
        if let Some(earliest) = earliest {
            to.length(
                field
                    .deadline
                    .map_or(0, |deadline| deadline.0.abs_diff(earliest.0) + 1),
            );
        }
        to.string(&field.name)?;
        to.string(&field.value)?;
        if tag == tag::VALKEY_TIMED_HASH {
            to.time(field.deadline.unwrap_or(UnixMs(-1)));
        }
    }
    Ok(())
}
