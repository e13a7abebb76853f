//! Checks JSON and makes its text canonical. `serde_json` reads it, so the errors are RedisJSON's.

use std::fmt;
use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use indexmap::IndexMap;
use serde_core::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use smallvec::SmallVec;

use super::{Json, Number, push_quoted};
use crate::error::JsonError;

/// A string is stored in one piece, whose length has 32 bits.
pub const MAX_STRING_BYTES: usize = 2 << 30;

/// Who wrote a value or a command.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Client,
    /// A file or a primary. RedisJSON 2 lets a document grow to any depth, and takes a value with
    /// other text after it.
    Replayed,
}

impl Source {
    /// How many containers may be inside one another.
    pub fn max_depth(self) -> usize {
        match self {
            Self::Client => 127,
            Self::Replayed => 1000,
        }
    }
}

/// A value in canonical text.
pub struct Parsed {
    pub(super) text: Vec<u8>,
    /// How many of its containers are inside one another.
    pub depth: usize,
}

impl Parsed {
    pub fn new(input: &[u8], source: Source) -> Result<Self, JsonError> {
        let text = str::from_utf8(input).map_err(|_| JsonError::NotUtf8)?;
        let mut reader = serde_json::Deserializer::from_str(text);
        if source == Source::Replayed {
            reader.disable_recursion_limit();
        }
        let mut writer = Writer {
            text: Vec::with_capacity(input.len()),
            depth: 0,
            deepest: 0,
            hasher: RandomState::default(),
        };
        let read = writer.deserialize(&mut reader).and_then(|()| match source {
            Source::Client => reader.end(),
            Source::Replayed => Ok(()),
        });
        read.map_err(|error| JsonError::Syntax(error.to_string()))?;
        Ok(Self {
            text: writer.text,
            depth: writer.deepest,
        })
    }

    #[inline]
    pub fn text(&self) -> &[u8] {
        &self.text
    }

    #[inline]
    pub fn view(&self) -> Json<'_> {
        Json::Text(&self.text)
    }
}

struct Writer {
    text: Vec<u8>,
    depth: usize,
    deepest: usize,
    hasher: RandomState,
}

impl Writer {
    #[inline]
    fn write<E>(&mut self, text: &[u8]) -> Result<(), E> {
        self.text.extend_from_slice(text);
        Ok(())
    }

    #[inline]
    fn open<E: de::Error>(&mut self, bracket: u8) -> Result<(), E> {
        self.depth += 1;
        self.deepest = self.deepest.max(self.depth);
        if self.depth > Source::Replayed.max_depth() {
            return Err(E::custom("recursion limit exceeded"));
        }
        self.write(&[bracket])
    }

    #[inline]
    fn check_string<E: de::Error>(&self, start: usize) -> Result<(), E> {
        if self.text.len() - start > MAX_STRING_BYTES {
            return Err(E::custom("a string is too long"));
        }
        Ok(())
    }

    /// Each value was followed by a comma.
    #[inline]
    fn close(&mut self, bracket: u8) {
        self.depth -= 1;
        self.text.pop_if(|last| *last == b',');
        self.text.push(bracket);
    }

    /// A repeated name in the object at `start` keeps its first place and takes its last value.
    #[cold]
    fn merge_repeats(&mut self, start: usize) {
        let object = self.text.split_off(start);
        let members: IndexMap<_, _, RandomState> = Json::Text(&object).children().collect();
        for (position, (name, value)) in members.into_iter().enumerate() {
            let before = if position == 0 { b"{\"" } else { b",\"" };
            self.text
                .extend([before, name, b"\":", value.text()].into_iter().flatten());
        }
        self.text.push(b'}');
    }
}

impl<'de> DeserializeSeed<'de> for &mut Writer {
    type Value = ();

    #[inline]
    fn deserialize<D: Deserializer<'de>>(self, reader: D) -> Result<(), D::Error> {
        reader.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Writer {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("any JSON value")
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        self.write(b"null")
    }

    fn visit_bool<E>(self, value: bool) -> Result<(), E> {
        self.write(if value { b"true" } else { b"false" })
    }

    fn visit_i64<E>(self, value: i64) -> Result<(), E> {
        Number::Integer(value).with_text(|text| self.write(text))
    }

    fn visit_u64<E>(self, value: u64) -> Result<(), E> {
        self.write(itoa::Buffer::new().format(value).as_bytes())
    }

    fn visit_f64<E>(self, value: f64) -> Result<(), E> {
        Number::Float(value).with_text(|text| self.write(text))
    }

    /// A string is borrowed from the input only if it has no escapes.
    #[inline]
    fn visit_borrowed_str<E: de::Error>(self, value: &'de str) -> Result<(), E> {
        let start = self.text.len();
        self.text.push(b'"');
        self.text.extend_from_slice(value.as_bytes());
        self.text.push(b'"');
        self.check_string(start)
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<(), E> {
        let start = self.text.len();
        push_quoted(&mut self.text, value.as_bytes());
        self.check_string(start)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<(), A::Error> {
        self.open(b'[')?;
        while elements.next_element_seed(&mut *self)?.is_some() {
            self.text.push(b',');
        }
        self.close(b']');
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        let (start, mut names) = (self.text.len(), Names::default());
        self.open(b'{')?;
        let mut name_start = self.text.len();
        while members.next_key_seed(&mut *self)?.is_some() {
            names.add(self.hasher.hash_one(&self.text[name_start..]) as u32);
            self.text.push(b':');
            members.next_value_seed(&mut *self)?;
            self.text.push(b',');
            name_start = self.text.len();
        }
        self.close(b'}');
        if names.may_repeat() {
            self.merge_repeats(start);
        }
        Ok(())
    }
}

/// The hashes of the names in one object.
#[derive(Default)]
struct Names {
    hashes: SmallVec<[u32; Self::FEW]>,
    repeats: bool,
}

impl Names {
    /// So many are compared as they come.
    const FEW: usize = 64;

    #[inline]
    fn add(&mut self, hash: u32) {
        self.repeats |= self.hashes.len() < Self::FEW && self.hashes.contains(&hash);
        self.hashes.push(hash);
    }

    fn may_repeat(&mut self) -> bool {
        self.repeats
            || (self.hashes.len() > Self::FEW && {
                self.hashes.sort_unstable();
                self.hashes.windows(2).any(|pair| pair[0] == pair[1])
            })
    }
}
