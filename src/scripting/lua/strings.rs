//! Reading and making strings.

use std::cell::Ref;
use std::ffi::{CStr, c_char};
use std::fmt::Display;
use std::ops::Deref;

use mlua_sys as ffi;

use super::fault::{Cause, bounded};
use super::frame::Pin;
use super::{Index, Lua, MAX_HEAP_BYTES, Result, Type};

/// A string up to this long is made even when the heap is full, so that it is never wrong.
const ALWAYS_MADE_BYTES: usize = 1024;
const MAX_SCRATCH_BYTES: usize = MAX_HEAP_BYTES / 2;

/// What C would read of a string.
pub fn until_nul(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}

/// The bytes of a string on the stack, which is pinned up to there.
pub struct Borrowed<'f> {
    bytes: &'f [u8],
    pin: Pin<'f>,
}

impl<'f> Borrowed<'f> {
    /// Leaves the stack pinned for the rest of the function.
    #[inline]
    pub fn keep(self) -> &'f [u8] {
        std::mem::forget(self.pin);
        self.bytes
    }

    /// Reads a number as `strtod` does. Also gives its length, 0 if there is none.
    pub fn number_at(&self, offset: usize) -> (f64, usize) {
        let start = self.bytes[offset..].as_ptr().cast::<c_char>();
        let mut end = std::ptr::null_mut();
        // SAFETY: every Lua string is followed by a NUL, and `end` stays within it.
        unsafe {
            (
                libc::strtod(start, &mut end),
                end.offset_from_unsigned(start),
            )
        }
    }
}

impl Deref for Borrowed<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.bytes
    }
}

impl<'f> Lua<'f> {
    /// Whether it is a string, or a number that [`Lua::string`] would make one of.
    #[inline]
    pub fn is_text(self, at: Index) -> bool {
        matches!(self.type_of(at), Type::String | Type::Number)
    }

    /// A string on the stack. A number is turned into a string where it stands.
    #[inline]
    pub fn string(self, at: Index) -> Option<Borrowed<'f>> {
        let at = self.on_stack(self.place(at)?);
        if self.type_of(at) == Type::Number {
            self.shared().note_change();
        }
        // SAFETY: the index is checked, and the pin keeps the string on the stack.
        let bytes = unsafe { self.bytes_at(at) }?;
        let pin = self.pin(at);
        Some(Borrowed { bytes, pin })
    }

    /// # Safety
    /// `at` is on the stack, and the value stays there while the bytes are used.
    #[inline]
    unsafe fn bytes_at(self, at: Index) -> Option<&'f [u8]> {
        let mut len = 0;
        // SAFETY: Lua gives null or `len` bytes, and is refused no memory for them.
        unsafe {
            let start = ffi::lua_tolstring(self.state(), at, &mut len);
            (!start.is_null()).then(|| std::slice::from_raw_parts(start.cast(), len))
        }
    }

    /// Lends out the whole stack as strings. What is not text is empty.
    #[inline]
    pub fn with_strings<R>(self, work: impl FnOnce(&[&[u8]]) -> R) -> R {
        /// More strings than this need an allocation.
        const INLINE: usize = 16;
        let _pin = self.pin(self.top());
        self.shared().note_change();
        // SAFETY: they are on the stack, which is pinned for as long as `work` has them.
        let strings = (1..=self.top()).map(|at| unsafe { self.bytes_at(at) }.unwrap_or_default());
        match [&[][..]; INLINE].get_mut(..self.top() as usize) {
            Some(inline) => {
                (inline.iter_mut().zip(strings)).for_each(|(place, string)| *place = string);
                work(inline)
            }
            None => work(&strings.collect::<Vec<_>>()),
        }
    }

    /// One that the heap has no room for is left empty, and the script gets the error later.
    #[inline]
    pub fn push_string(self, bytes: impl AsRef<[u8]>) {
        let (mut bytes, heap) = (bytes.as_ref(), &self.shared().heap);
        if bytes.len() > ALWAYS_MADE_BYTES && !heap.has_room(bytes.len()) {
            heap.note_shortage();
            bytes = b"";
        }
        self.will_push(1);
        // SAFETY: there is room on the stack, and Lua copies the bytes.
        unsafe { ffi::lua_pushlstring_(self.state(), bytes.as_ptr().cast(), bytes.len()) }
    }

    pub fn push_message(self, message: impl Display) {
        self.push_string(bounded(message));
    }

    /// Puts `start` before the text on top.
    pub fn prefix(self, start: impl AsRef<[u8]>) -> Result {
        let Some(text) = self.string(-1) else {
            let found = self.type_of(-1).name();
            self.push_message(format_args!("attempt to concatenate a {found} value"));
            return Err(self.raised());
        };
        if text.len() > MAX_SCRATCH_BYTES {
            return Err(Cause::Memory.into());
        }
        let joined = [start.as_ref(), &text].concat();
        drop(text);
        self.pop(1);
        self.push_string(joined);
        Ok(())
    }

    /// Empties this function's part of the scratch buffer. Functions that it calls have their own.
    #[inline]
    pub fn start_writing(self) {
        let start = self.scratch_from();
        self.shared().scratch.borrow_mut().truncate(start);
    }

    #[inline]
    fn scratch_from(self) -> usize {
        let end = || self.shared().scratch.borrow().len();
        let start = self.0.scratch_from.get().unwrap_or_else(end);
        self.0.scratch_from.set(Some(start));
        start
    }

    /// Lets `fill` append up to `len` bytes to the scratch buffer.
    #[inline]
    pub fn write_with(self, len: usize, fill: impl FnOnce(&mut Vec<u8>)) -> Result {
        let mut scratch = self.shared().scratch.borrow_mut();
        if len > MAX_SCRATCH_BYTES.saturating_sub(scratch.len())
            || scratch.try_reserve(len).is_err()
        {
            return Err(self.out_of_memory());
        }
        fill(&mut scratch);
        drop(scratch);
        self.tick(1 + len / 16)
    }

    #[inline]
    pub fn write(self, bytes: &[u8]) -> Result {
        self.write_with(bytes.len(), |scratch| scratch.extend_from_slice(bytes))
    }

    /// As `%.*g` prints it.
    pub fn write_number(self, number: f64, precision: i32) -> Result {
        let mut text = [0; 64];
        // SAFETY: the arguments fit the format, and `snprintf` ends the text within the buffer.
        self.write(unsafe {
            libc::snprintf(
                text.as_mut_ptr(),
                text.len(),
                c"%.*g".as_ptr(),
                precision,
                number,
            );
            CStr::from_ptr(text.as_ptr()).to_bytes()
        })
    }

    /// What this function has written since [`Lua::start_writing`].
    #[inline]
    pub fn written(self) -> Ref<'f, [u8]> {
        let start = self.scratch_from();
        Ref::map(self.shared().scratch.borrow(), |scratch| &scratch[start..])
    }

    #[inline]
    pub fn push_written(self) {
        self.push_string(&*self.written());
    }

    /// Lends out a buffer that is kept between commands, for one's reply.
    #[inline]
    pub fn with_reply_buffer<R>(self, work: impl FnOnce(&mut Vec<u8>) -> R) -> R {
        let mut buffer = self.shared().reply_buffer.take();
        let result = work(&mut buffer);
        self.shared().reply_buffer.set(buffer);
        result
    }
}
