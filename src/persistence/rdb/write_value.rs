//! Writes a value in the oldest encoding that holds it whole.

use std::io;

use super::encode::Encoder;
use super::format::{self, Dialect, container, tag};
use super::{array, bloom, json, stream};
use crate::db::Content;
use crate::persistence::Part;
use crate::sys::UnixMs;
use crate::value::{Hash, Members, Value};

#[inline]
pub fn tag_of(content: &Content, dialect: Dialect) -> u8 {
    match content {
        Content::Bytes(_) | Content::Collection(Value::String(_) | Value::SharedString(_)) => {
            tag::STRING
        }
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
    write_part(to, content, tag, &mut Part::whole()).map(drop)
}

/// Returns whether that was the last part.
#[inline]
pub fn write_part(
    to: &mut Encoder,
    content: &Content,
    tag: u8,
    part: &mut Part,
) -> io::Result<bool> {
    match content {
        Content::Bytes(bytes) if part.is_whole() => to.string(bytes).map(|()| true),
        Content::Bytes(bytes) => to.long_string(bytes, part),
        Content::Collection(value) => write_collection(to, value, tag, part),
    }
}

fn write_collection(to: &mut Encoder, value: &Value, tag: u8, part: &mut Part) -> io::Result<bool> {
    let (is_first, done) = (part.is_first(), part.index as usize);
    match value {
        Value::String(bytes) => to.long_string(bytes, part),
        Value::SharedString(bytes) => to.long_string(bytes, part),
        Value::List(list) => {
            if is_first {
                to.count(list.chunks().len());
            }
            part.counted(list.chunks_from(done), |chunk| {
                to.length(container::LISTPACK);
                to.string(chunk).map(|()| chunk.len())
            })
        }
        Value::Set(set) => {
            if let Some(ints) = set.as_intset() {
                return to.long_string(ints.as_bytes(), part);
            }
            if is_first {
                to.count(set.len());
            }
            part.members(set, |member| to.string(&member).map(|()| member.len()))
        }
        Value::SortedSet(set) => {
            if let Some(pack) = set.as_listpack() {
                return to.long_string(pack.as_bytes(), part);
            }
            if is_first {
                to.count(set.len());
            }
            // Greatest first, which is the order that Redis loads fastest.
            part.counted(set.range(0..set.len() - done).rev(), |member| {
                to.string(&member.name)?;
                to.raw(&member.score.to_le_bytes())
                    .map(|()| member.name.len())
            })
        }
        Value::Hash(hash) => write_hash(to, hash, tag, part),
        Value::Stream(stream) => stream::write(to, stream, tag, part),
        Value::Array(array) => array::write(to, array, part),
        Value::Json(document) => json::write(to, document, part),
        Value::Bloom(filter) => bloom::write(to, filter, part),
    }
}

fn write_hash(to: &mut Encoder, hash: &Hash, tag: u8, part: &mut Part) -> io::Result<bool> {
    if let Some(pack) = hash.as_listpack() {
        return to.long_string(pack.as_bytes(), part);
    }
    if part.is_first() {
        if tag == tag::TIMED_HASH {
            // Deadlines are counted from this time, so any that is no later than all of them will do.
            let earliest = match part.is_whole() {
                true => hash.iter().filter_map(|field| field.deadline).min(),
                false => hash.next_deadline(),
            };
            part.time = earliest.unwrap_or_default();
            to.time(part.time);
        }
        to.count(hash.len());
    }
    let earliest = part.time;
    part.members(hash, |field| {
        if tag == tag::TIMED_HASH {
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
        Ok(field.name.len() + field.value.len())
    })
}
