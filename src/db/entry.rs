//! One key with its deadline and value, in one allocation.
//!
//! ```text
//! flags:1  access:3  lengths:2|6  deadline:0|6|8  key  string bytes | padding, Value
//! ```
//!
//! A string that fits a pooled block is stored as its bytes. Anything else is a [`Value`], which
//! stands 8-aligned at the end. The flags and lengths alone give the [`Shape`], and the bits that
//! do never change while the block lives.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::slice;

use super::Access;
use crate::collections::deadlines::Expiring;
use crate::collections::mover::{Compact, Mover};
use crate::collections::pool::{self, Block, MAX_POOLED_BYTES};
use crate::collections::table::Keyed;
use crate::shared_bytes::SharedString;
use crate::sys::{UnixMs, memory::prefetch};
use crate::text::parse_i64;
use crate::value::{Kind, Value};

/// The low flag bits hold the width of the deadline in bytes.
const DEADLINE_BYTES: u8 = 0x0f;
/// The lengths are a `u32` and a `u16`, not two bytes.
const WIDE: u8 = 0x10;
const HOLDS_VALUE: u8 = 0x20;
/// The top two bits: see [`Entry::epoch`].
const EPOCH_SHIFT: u8 = 6;
const LENGTHS_AT: usize = 4;
const MAX_HEADER_BYTES: usize = 18;
/// Redis's longest `embstr`.
const MAX_EMBSTR_BYTES: usize = 44;

/// The longest key, string or element: with its header, it must fit a 32-bit length.
pub const MAX_KEY_BYTES: usize = u32::MAX as usize - 1023;

const _: () = assert!(align_of::<Value>() <= 8 && size_of::<Value>().is_multiple_of(8));

/// What an entry holds.
#[derive(Clone, Copy)]
pub enum Content<'a> {
    Bytes(&'a [u8]),
    /// Never a string, which is shown as its bytes.
    Collection(&'a Value),
}

#[derive(Clone, Copy)]
struct Shape {
    flags: u8,
    key_bytes: usize,
    string_bytes: usize,
}

impl Shape {
    /// `string_bytes` is `None` for an entry that holds a [`Value`].
    #[inline]
    fn new(key_bytes: usize, string_bytes: Option<usize>, deadline: Option<UnixMs>) -> Self {
        assert!(key_bytes <= MAX_KEY_BYTES);
        let mut flags = deadline_width(deadline);
        if string_bytes.is_none() {
            flags |= HOLDS_VALUE;
        }
        let string_bytes = string_bytes.unwrap_or(0);
        if key_bytes.max(string_bytes) > u8::MAX.into() {
            flags |= WIDE;
        }
        Self {
            flags,
            key_bytes,
            string_bytes,
        }
    }

    #[inline]
    fn holds_value(self) -> bool {
        self.flags & HOLDS_VALUE != 0
    }

    #[inline]
    fn deadline_at(self) -> usize {
        LENGTHS_AT + if self.flags & WIDE == 0 { 2 } else { 6 }
    }

    #[inline]
    fn key_at(self) -> usize {
        self.deadline_at() + usize::from(self.flags & DEADLINE_BYTES)
    }

    #[inline]
    fn string_at(self) -> usize {
        self.key_at() + self.key_bytes
    }

    #[inline]
    fn value_at(self) -> usize {
        self.string_at().next_multiple_of(8)
    }

    #[inline]
    fn total_bytes(self) -> usize {
        if self.holds_value() {
            self.value_at() + size_of::<Value>()
        } else {
            self.string_at() + self.string_bytes
        }
    }
}

/// Six bytes reach the year 10889.
#[inline]
fn deadline_width(deadline: Option<UnixMs>) -> u8 {
    deadline.map_or(0, |deadline| if deadline.0 >> 48 == 0 { 6 } else { 8 })
}

/// It may own a [`Value`], so it is `Send` and `Sync` only if that is.
pub struct Entry(Block, PhantomData<Value>);

impl Entry {
    /// Whether [`Entry::string`] stores a string this long without a second allocation.
    #[inline]
    pub fn fits_inline(key_bytes: usize, string_bytes: usize) -> bool {
        MAX_HEADER_BYTES + key_bytes + string_bytes <= MAX_POOLED_BYTES
    }

    #[inline]
    pub fn string(key: &[u8], string: &[u8], deadline: Option<UnixMs>, access: Access) -> Self {
        if !Self::fits_inline(key.len(), string.len()) {
            return Self::new(key, Value::String(string.to_vec()), deadline, access);
        }
        let shape = Shape::new(key.len(), Some(string.len()), deadline);
        // SAFETY: the shape has room for the string, which completes the entry.
        unsafe {
            let entry = Self::without_content(shape, key, deadline, access);
            let place = entry.at(shape.string_at());
            place.copy_from_nonoverlapping(string.as_ptr(), string.len());
            entry
        }
    }

    pub fn new(key: &[u8], value: Value, deadline: Option<UnixMs>, access: Access) -> Self {
        let shape = Shape::new(key.len(), None, deadline);
        // SAFETY: the shape has an aligned place for the value (the block's length is a multiple
        // of 8), and writing it completes the entry.
        unsafe {
            let entry = Self::without_content(shape, key, deadline, access);
            entry.at(shape.value_at()).cast::<Value>().write(value);
            entry
        }
    }

    /// # Safety
    /// `shape` was made for this key and deadline. The caller writes the content at once.
    #[inline]
    unsafe fn without_content(
        shape: Shape,
        key: &[u8],
        deadline: Option<UnixMs>,
        access: Access,
    ) -> Self {
        let mut entry = Self(Block::new(shape.total_bytes()), PhantomData);
        // SAFETY: each write lies within the shape.
        unsafe {
            entry.at(0).write(shape.flags);
            let lengths = entry.at(LENGTHS_AT);
            if shape.flags & WIDE == 0 {
                lengths.write(shape.key_bytes as u8);
                lengths.add(1).write(shape.string_bytes as u8);
            } else {
                lengths
                    .cast::<u32>()
                    .write_unaligned(shape.key_bytes as u32);
                lengths
                    .add(4)
                    .cast::<u16>()
                    .write_unaligned(shape.string_bytes as u16);
            }
            let place = entry.at(shape.key_at());
            place.copy_from_nonoverlapping(key.as_ptr(), key.len());
        }
        entry.set_access(access);
        entry.overwrite_deadline(shape, deadline);
        entry
    }

    #[inline]
    fn at(&self, offset: usize) -> *mut u8 {
        self.0.as_ptr().wrapping_add(offset)
    }

    #[inline]
    fn shape(&self) -> Shape {
        // SAFETY: every entry starts with its flags, and the lengths that those announce.
        unsafe {
            let (flags, lengths) = (self.at(0).read(), self.at(LENGTHS_AT));
            let (key_bytes, string_bytes) = if flags & WIDE == 0 {
                (lengths.read().into(), lengths.add(1).read().into())
            } else {
                let key_bytes = lengths.cast::<u32>().read_unaligned() as usize;
                (
                    key_bytes,
                    lengths.add(4).cast::<u16>().read_unaligned().into(),
                )
            };
            Shape {
                flags,
                key_bytes,
                string_bytes,
            }
        }
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        let shape = self.shape();
        // SAFETY: the key lies within the shape.
        unsafe { slice::from_raw_parts(self.at(shape.key_at()), shape.key_bytes) }
    }

    #[inline]
    pub fn access(&self) -> Access {
        // SAFETY: every entry starts with four initialised bytes.
        Access(u32::from_le_bytes(unsafe { self.at(0).cast::<[u8; 4]>().read() }) >> 8)
    }

    #[inline]
    pub fn set_access(&mut self, access: Access) {
        let [low, middle, high, _] = access.0.to_le_bytes();
        // SAFETY: the three bytes after the flags belong to the header.
        unsafe { self.at(1).cast::<[u8; 3]>().write([low, middle, high]) };
    }

    /// Which snapshot of its database last dealt with it, modulo 4.
    #[inline]
    pub(super) fn epoch(&self) -> u8 {
        self.shape().flags >> EPOCH_SHIFT
    }

    #[inline]
    pub(super) fn set_epoch(&mut self, epoch: u8) {
        let flags = self.shape().flags & ((1 << EPOCH_SHIFT) - 1) | epoch << EPOCH_SHIFT;
        // SAFETY: every entry starts with its flags, and those that give its shape stay.
        unsafe { self.at(0).write(flags) };
    }

    #[inline]
    pub fn deadline(&self) -> Option<UnixMs> {
        let shape = self.shape();
        // SAFETY: the eight bytes that end where the key starts are all header, when there is a
        // deadline: the lengths before it take two bytes or more.
        let last_eight = || unsafe { self.at(shape.key_at() - 8).cast::<[u8; 8]>().read() };
        match shape.flags & DEADLINE_BYTES {
            0 => None,
            6 => Some(UnixMs((u64::from_le_bytes(last_eight()) >> 16) as i64)),
            _ => Some(UnixMs(i64::from_le_bytes(last_eight()))),
        }
    }

    /// Writes as many bytes of the deadline as the entry's own `shape` has room for.
    #[inline]
    fn overwrite_deadline(&mut self, shape: Shape, deadline: Option<UnixMs>) {
        let (place, bytes) = (
            self.at(shape.deadline_at()),
            deadline.unwrap_or_default().0.to_le_bytes(),
        );
        // SAFETY: the shape says that this many bytes are reserved there.
        unsafe {
            match shape.flags & DEADLINE_BYTES {
                0 => {}
                6 => place.copy_from_nonoverlapping(bytes.as_ptr(), 6),
                _ => place.copy_from_nonoverlapping(bytes.as_ptr(), 8),
            }
        }
    }

    #[inline]
    pub fn is_expired(&self, now: UnixMs) -> bool {
        self.deadline().is_some_and(|deadline| deadline < now)
    }

    pub fn set_deadline(&mut self, deadline: Option<UnixMs>) {
        let shape = self.shape();
        if shape.flags & DEADLINE_BYTES == deadline_width(deadline) {
            return self.overwrite_deadline(shape, deadline);
        }
        let value = self.take_value();
        *self = self.rebuilt(self.key(), value, deadline);
    }

    /// The same content and access bits under another key.
    pub fn renamed(mut self, key: &[u8]) -> Self {
        let value = self.take_value();
        self.rebuilt(key, value, self.deadline())
    }

    pub fn copied_as(&self, key: &[u8]) -> Self {
        self.rebuilt(key, self.value().cloned(), self.deadline())
    }

    /// An entry that takes over the content. This one is left with its key and its deadline.
    pub(super) fn hollow_out(&mut self) -> Self {
        let value = self.take_value();
        self.rebuilt(self.key(), value, self.deadline())
    }

    /// A new entry that holds `value`, or else this one's inline string.
    fn rebuilt(&self, key: &[u8], value: Option<Value>, deadline: Option<UnixMs>) -> Self {
        let mut entry = match value {
            Some(value) => Self::new(key, value, deadline, self.access()),
            None => Self::string(key, self.inline_string(), deadline, self.access()),
        };
        entry.set_epoch(self.epoch());
        entry
    }

    /// Leaves an empty string in its place.
    fn take_value(&mut self) -> Option<Value> {
        self.value_mut().map(std::mem::take)
    }

    /// Replaces the content and the deadline, if that needs no allocation.
    #[inline(always)]
    pub fn overwrite_string(&mut self, string: &[u8], deadline: Option<UnixMs>) -> bool {
        let shape = self.shape();
        if shape.flags & DEADLINE_BYTES != deadline_width(deadline) {
            return false;
        }
        let place = match self.value_mut() {
            Some(value) => place_of_large_string(value, shape.key_bytes),
            // SAFETY: the string lies within the shape, and the entry is borrowed exclusively.
            None => Some(unsafe {
                slice::from_raw_parts_mut(self.at(shape.string_at()), shape.string_bytes)
            }),
        };
        let Some(place) = place.filter(|place| place.len() == string.len()) else {
            return false;
        };
        place.copy_from_slice(string);
        self.overwrite_deadline(shape, deadline);
        true
    }

    /// Empty for an entry that holds a [`Value`].
    #[inline]
    fn inline_string(&self) -> &[u8] {
        let shape = self.shape();
        // SAFETY: the string lies within the shape.
        unsafe { slice::from_raw_parts(self.at(shape.string_at()), shape.string_bytes) }
    }

    /// `None` for an inline string.
    #[inline]
    pub fn value(&self) -> Option<&Value> {
        let shape = self.shape();
        // SAFETY: the flag says that an aligned, initialised value stands there.
        shape
            .holds_value()
            .then(|| unsafe { &*self.at(shape.value_at()).cast() })
    }

    #[inline]
    pub fn value_mut(&mut self) -> Option<&mut Value> {
        let shape = self.shape();
        // SAFETY: as in `value`, and the entry is borrowed exclusively.
        shape
            .holds_value()
            .then(|| unsafe { &mut *self.at(shape.value_at()).cast() })
    }

    /// Moves a string that is inline or shared out to where it can grow.
    pub fn move_string_out(&mut self) {
        match self.value_mut() {
            None => {
                let value = Value::String(self.inline_string().to_vec());
                *self = self.rebuilt(self.key(), Some(value), self.deadline());
            }
            Some(value @ Value::SharedString(_)) => {
                if let Value::SharedString(shared) = std::mem::take(value) {
                    *value = Value::String(shared.into_vec());
                }
            }
            Some(_) => {}
        }
    }

    /// A string that is not inline, made ready for sharing. Its bytes stay as and where they are.
    pub(super) fn share_string(&mut self) -> Option<&SharedString> {
        let value = self.value_mut()?;
        if let Value::String(bytes) = value {
            *value = Value::SharedString(SharedString::take(bytes)?);
        }
        match value {
            Value::SharedString(shared) => Some(shared),
            _ => None,
        }
    }

    #[inline]
    pub fn content(&self) -> Content<'_> {
        match self.value() {
            None => Content::Bytes(self.inline_string()),
            Some(Value::String(bytes)) => Content::Bytes(bytes),
            Some(Value::SharedString(bytes)) => Content::Bytes(bytes),
            Some(value) => Content::Collection(value),
        }
    }

    #[inline]
    pub fn as_string(&self) -> Option<&[u8]> {
        match self.content() {
            Content::Bytes(bytes) => Some(bytes),
            Content::Collection(_) => None,
        }
    }

    #[inline]
    pub fn kind(&self) -> Kind {
        self.value().map_or(Kind::String, Value::kind)
    }

    /// Elements, or bytes for a string.
    #[inline]
    pub fn size(&self) -> usize {
        self.value().map_or(self.shape().string_bytes, Value::len)
    }

    /// The name that Redis has for the encoding it would use.
    pub fn encoding(&self) -> &'static str {
        match (self.value(), self.inline_string()) {
            (Some(value), _) => value.encoding(),
            (None, string) if parse_i64(string).is_some() => "int",
            (None, string) if string.len() <= MAX_EMBSTR_BYTES => "embstr",
            (None, _) => "raw",
        }
    }

    pub fn heap_bytes(&self) -> usize {
        pool::footprint(self.shape().total_bytes()) + self.value().map_or(0, Value::memory_usage)
    }
}

/// Its bytes, if it is too long to be inline and no reply shares it.
#[inline(never)]
fn place_of_large_string(value: &mut Value, key_bytes: usize) -> Option<&mut [u8]> {
    match value {
        Value::String(bytes) if !Entry::fits_inline(key_bytes, bytes.len()) => Some(bytes),
        Value::SharedString(shared) => shared.get_mut(),
        _ => None,
    }
}

/// The entry itself, not what its value owns.
impl Compact for Entry {
    #[inline]
    fn compact(&mut self, mover: &mut Mover) {
        let len = self.shape().total_bytes();
        // SAFETY: the entry owns its block, whose length the shape gives. A value moves with its bytes.
        unsafe { mover.block(&mut self.0, len) };
    }
}

impl Drop for Entry {
    #[inline]
    fn drop(&mut self) {
        let shape = self.shape();
        // SAFETY: the entry owns its value and its block, whose length the shape gives.
        unsafe {
            if shape.holds_value() {
                ManuallyDrop::<Value>::drop(&mut *self.at(shape.value_at()).cast());
            }
            self.0.free(shape.total_bytes());
        }
    }
}

impl Keyed for Entry {
    #[inline]
    fn key(&self) -> &[u8] {
        Entry::key(self)
    }

    /// Entries are not aligned to cache lines, so a small one often lies across two.
    #[inline]
    fn prefetch(&self) {
        prefetch(self.at(0));
        prefetch(self.at(56));
    }
}

impl Expiring for Entry {
    #[inline]
    fn deadline(&self) -> Option<UnixMs> {
        Entry::deadline(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DEADLINES: [Option<UnixMs>; 6] = [
        None,
        Some(UnixMs(0)),
        Some(UnixMs((1 << 48) - 1)),
        Some(UnixMs(1 << 48)),
        Some(UnixMs(i64::MAX)),
        Some(UnixMs(-1)),
    ];

    #[test]
    fn a_small_entry_has_six_bytes_of_header_and_six_of_deadline() {
        let bytes = |deadline| Shape::new(16, Some(32), deadline).total_bytes();
        assert_eq!((bytes(None), bytes(Some(UnixMs::now()))), (54, 60));
    }

    #[test]
    fn every_shape_keeps_its_parts_through_every_change() {
        let lengths = [0, 1, 7, 255, 256, 4000, 70_000];
        let access = Access(0xab_cdef);
        for (key, string) in lengths.iter().flat_map(|&k| lengths.map(|s| (k, s))) {
            let (key, string, other) = (vec![b'k'; key], vec![b's'; string], vec![b'o'; string]);
            let mut entry = Entry::string(b"old", &string, None, access).renamed(&key);
            for deadline in DEADLINES.iter().chain(&DEADLINES).copied() {
                entry.set_deadline(deadline);
                let mut copy = entry.copied_as(&key);
                let overwritten = copy.overwrite_string(&other, deadline);
                assert_eq!(
                    copy.as_string().unwrap(),
                    if overwritten { &other } else { &string }
                );
                assert_eq!(
                    (entry.key(), entry.as_string()),
                    (&key[..], Some(&string[..]))
                );
                assert_eq!((copy.deadline(), copy.access()), (deadline, access));
                if deadline == Some(UnixMs(-1)) {
                    entry.move_string_out();
                    assert_eq!(entry.value().map(Value::len), Some(string.len()));
                }
            }
        }
    }
}
