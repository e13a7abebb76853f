//! The data types: their behaviour and their choice of encoding.
//!
//! A collection starts in a compact encoding and changes to a large one at the thresholds in [`Limits`].

pub mod array;
pub mod bits;
pub mod bloom;
pub mod geohash;
mod hash;
pub mod hyperloglog;
pub mod json;
mod list;
mod members;
mod murmur;
mod set;
mod sorted_set;
pub mod stream;
pub mod string;
#[cfg(test)]
mod tests;

use either::Either;

pub use array::Array;
pub use bloom::Bloom;
pub use hash::{Field, Hash, Lifetime};
pub use json::Document;
pub use list::{End, List};
pub use members::{Member, Members};
pub use set::Set;
pub use sorted_set::{NameBound, Score, Scored, SortedSet};
pub use stream::Stream;

use crate::collections::listpack::Listpack;
pub use crate::collections::listpack::Text;
use crate::collections::mover::{Cursor, Mover};
use crate::collections::table::KeyHash;
use crate::config::Config;
use crate::shared_bytes::SharedString;
use crate::sys::UnixMs;

#[derive(Clone)]
pub enum Value {
    String(Vec<u8>),
    /// A large string that was kept where it was received, or has been sent. An edit makes it a `String` again.
    SharedString(SharedString),
    List(List),
    Set(Set),
    SortedSet(SortedSet),
    Hash(Hash),
    Stream(Box<Stream>),
    Array(Box<Array>),
    Json(Document),
    Bloom(Box<Bloom>),
}

const _: () = assert!(
    size_of::<Value>() <= 24,
    "a value is stored inline in its entry"
);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    String,
    List,
    Set,
    SortedSet,
    Hash,
    Stream,
    Array,
    Json,
    Bloom,
}

impl Kind {
    /// What TYPE says.
    pub fn name(self) -> &'static str {
        match self {
            Kind::String => "string",
            Kind::List => "list",
            Kind::Set => "set",
            Kind::SortedSet => "zset",
            Kind::Hash => "hash",
            Kind::Stream => "stream",
            Kind::Array => "array",
            Kind::Json => "ReJSON-RL",
            Kind::Bloom => "MBbloom--",
        }
    }
}

/// The empty string, which holds the place of a value that is lent out.
impl Default for Value {
    #[inline]
    fn default() -> Self {
        Value::String(Vec::new())
    }
}

impl Value {
    #[inline]
    pub fn kind(&self) -> Kind {
        match self {
            Value::String(_) | Value::SharedString(_) => Kind::String,
            Value::List(_) => Kind::List,
            Value::Set(_) => Kind::Set,
            Value::SortedSet(_) => Kind::SortedSet,
            Value::Hash(_) => Kind::Hash,
            Value::Stream(_) => Kind::Stream,
            Value::Array(_) => Kind::Array,
            Value::Json(_) => Kind::Json,
            Value::Bloom(_) => Kind::Bloom,
        }
    }

    /// What OBJECT ENCODING says.
    pub fn encoding(&self) -> &'static str {
        match self {
            Value::String(_) | Value::SharedString(_) | Value::Json(_) | Value::Bloom(_) => "raw",
            Value::List(list) => list.encoding(),
            Value::Set(set) => set.encoding(),
            Value::SortedSet(set) => set.encoding(),
            Value::Hash(hash) => hash.encoding(),
            Value::Stream(_) => "stream",
            Value::Array(_) => "sliced-array",
        }
    }

    /// The one listpack that holds it, if that is its encoding.
    pub fn listpack(&self) -> Option<&Listpack> {
        match self {
            Value::List(list) => list.as_listpack(),
            Value::Set(set) => set.as_listpack(),
            Value::SortedSet(set) => set.as_listpack(),
            Value::Hash(hash) => hash.packed(),
            Value::String(_)
            | Value::SharedString(_)
            | Value::Stream(_)
            | Value::Array(_)
            | Value::Json(_)
            | Value::Bloom(_) => None,
        }
    }

    /// How many elements it has, or bytes if it is a string.
    #[inline(always)]
    pub fn len(&self) -> usize {
        match self {
            Value::String(bytes) => bytes.len(),
            Value::SharedString(bytes) => bytes.len(),
            Value::List(list) => list.len(),
            Value::Set(set) => set.len(),
            Value::SortedSet(set) => set.len(),
            Value::Hash(hash) => hash.len(),
            Value::Stream(stream) => stream.len(),
            Value::Json(_) | Value::Bloom(_) => 1,
            Value::Array(array) => array.count(),
        }
    }

    /// Whether this is an emptied collection, which must leave the keyspace.
    #[inline(always)]
    pub fn is_vacant(&self) -> bool {
        match self {
            Value::String(_)
            | Value::SharedString(_)
            | Value::Stream(_)
            | Value::Json(_)
            | Value::Bloom(_) => false,
            Value::List(list) => list.is_empty(),
            Value::Set(set) => set.is_empty(),
            Value::SortedSet(set) => set.is_empty(),
            Value::Hash(hash) => hash.is_empty(),
            Value::Array(array) => array.count() == 0,
        }
    }

    /// About how many allocations dropping it frees.
    pub fn free_effort(&self) -> usize {
        match self {
            Value::String(bytes) => string::free_effort(bytes.capacity()),
            Value::SharedString(bytes) => string::free_effort(bytes.capacity()),
            Value::List(list) => list.free_effort(),
            Value::Set(set) => set.free_effort(),
            Value::SortedSet(set) => set.free_effort(),
            Value::Hash(hash) => hash.free_effort(),
            Value::Stream(stream) => stream.free_effort(),
            Value::Json(document) => document.free_effort(),
            Value::Bloom(filter) => filter.layers().len(),
            Value::Array(array) => array.count(),
        }
    }

    /// Heap bytes, estimated from a sample if there are many allocations.
    pub fn memory_usage(&self) -> usize {
        match self {
            Value::String(bytes) => bytes.capacity(),
            Value::SharedString(bytes) => bytes.capacity(),
            Value::List(list) => list.memory_usage(),
            Value::Set(set) => set.memory_usage(),
            Value::SortedSet(set) => set.memory_usage(),
            Value::Hash(hash) => hash.memory_usage(),
            Value::Stream(stream) => stream.memory_usage(),
            Value::Json(document) => document.memory_usage(),
            Value::Bloom(filter) => filter.memory_usage(),
            Value::Array(array) => array.memory_usage(),
        }
    }

    /// Shows some dozens of its blocks to the mover. Returns whether that was the end.
    pub fn compact(&mut self, cursor: &mut Cursor, mover: &mut Mover) -> bool {
        match self {
            Value::String(bytes) => {
                mover.vec(bytes);
                true
            }
            Value::SharedString(_) => true,
            Value::List(list) => list.compact(cursor, mover),
            Value::Set(set) => set.compact(cursor, mover),
            Value::SortedSet(set) => set.compact(cursor, mover),
            Value::Hash(hash) => hash.compact(cursor, mover),
            Value::Stream(stream) => {
                if cursor.is_at_start() {
                    mover.boxed(stream);
                }
                stream.compact(cursor, mover)
            }
            Value::Array(array) => {
                if cursor.is_at_start() {
                    mover.boxed(array);
                }
                array.compact(cursor, mover)
            }
            Value::Json(document) => document.compact(cursor, mover),
            Value::Bloom(filter) => {
                if cursor.is_at_start() {
                    mover.boxed(filter);
                }
                filter.compact(cursor, mover)
            }
        }
    }

    /// One step of looking up a member in a batch. Returns whether another is worthwhile.
    #[inline]
    pub fn prefetch_member(&self, name: KeyHash, step: usize) -> bool {
        match self {
            Value::Set(set) => set.prefetch(name, step),
            Value::SortedSet(set) => set.prefetch(name, step),
            Value::Hash(hash) => hash.prefetch(name, step),
            Value::String(_)
            | Value::SharedString(_)
            | Value::List(_)
            | Value::Stream(_)
            | Value::Array(_)
            | Value::Json(_)
            | Value::Bloom(_) => false,
        }
    }

    /// No field of this value has a deadline before this time.
    #[inline]
    pub fn next_field_deadline(&self) -> Option<UnixMs> {
        Hash::of(self)?.next_deadline()
    }
}

/// An iterator as it is, or reversed.
#[inline]
pub fn directed<I: DoubleEndedIterator>(iter: I, backwards: bool) -> Either<I, std::iter::Rev<I>> {
    if backwards {
        Either::Right(iter.rev())
    } else {
        Either::Left(iter)
    }
}

/// Scales the first few of `count` sizes up to all of them.
fn estimate_total(sizes: impl Iterator<Item = usize>, count: usize) -> usize {
    const SAMPLES: usize = 64;
    sizes.take(SAMPLES).sum::<usize>() * count / count.clamp(1, SAMPLES)
}

/// One of the types that a [`Value`] can be.
pub trait Typed: Default + Into<Value> {
    const KIND: Kind;

    fn of(value: &Value) -> Option<&Self>;

    fn of_mut(value: &mut Value) -> Option<&mut Self>;
}

macro_rules! typed {
    ($($variant:ident($type:ty)),*) => {$(
        impl From<$type> for Value {
            fn from(inner: $type) -> Self {
                Value::$variant(inner.into())
            }
        }

        impl Typed for $type {
            const KIND: Kind = Kind::$variant;

            #[inline]
            fn of(value: &Value) -> Option<&Self> {
                if let Value::$variant(inner) = value { Some(inner) } else { None }
            }

            #[inline]
            fn of_mut(value: &mut Value) -> Option<&mut Self> {
                if let Value::$variant(inner) = value { Some(inner) } else { None }
            }
        }
    )*};
}

typed!(
    String(Vec<u8>),
    List(List),
    Set(Set),
    SortedSet(SortedSet),
    Hash(Hash),
    Stream(Stream),
    Array(Array),
    Json(Document),
    Bloom(Bloom)
);

/// The settings that decide encodings.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub hash_max_listpack_entries: usize,
    pub hash_max_listpack_value: usize,
    pub set_max_intset_entries: usize,
    pub set_max_listpack_entries: usize,
    pub set_max_listpack_value: usize,
    pub zset_max_listpack_entries: usize,
    pub zset_max_listpack_value: usize,
    pub list_max_listpack_size: i64,
    pub hll_sparse_max_bytes: usize,
    pub stream_node_max_bytes: usize,
    pub stream_node_max_entries: usize,
    pub stream_window: stream::Window,
    pub array_slice_size: usize,
    pub array_sparse_kmax: usize,
    pub array_sparse_kmin: usize,
}

impl From<&Config> for Limits {
    #[inline]
    fn from(config: &Config) -> Self {
        Self {
            hash_max_listpack_entries: config.hash_max_listpack_entries as usize,
            hash_max_listpack_value: config.hash_max_listpack_value as usize,
            set_max_intset_entries: config.set_max_intset_entries as usize,
            set_max_listpack_entries: config.set_max_listpack_entries as usize,
            set_max_listpack_value: config.set_max_listpack_value as usize,
            zset_max_listpack_entries: config.zset_max_listpack_entries as usize,
            zset_max_listpack_value: config.zset_max_listpack_value as usize,
            list_max_listpack_size: config.list_max_listpack_size,
            hll_sparse_max_bytes: config.hll_sparse_max_bytes as usize,
            stream_node_max_bytes: config.stream_node_max_bytes as usize,
            stream_node_max_entries: config.stream_node_max_entries as usize,
            stream_window: stream::Window {
                seconds: config.stream_idmp_duration,
                size: config.stream_idmp_maxsize,
            },
            array_slice_size: config.array_slice_size as usize,
            array_sparse_kmax: config.array_sparse_kmax as usize,
            array_sparse_kmin: config.array_sparse_kmin as usize,
        }
    }
}
