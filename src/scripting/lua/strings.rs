//! Reading and making strings, without owning memory that an error could strand.

use std::ffi::{CStr, c_char};
use std::fmt;
use std::io::Write;
use std::marker::PhantomData;
use std::mem::MaybeUninit;

use mlua::ffi;

use super::stack::api;
use super::{Index, Lua, MAX_HEAP_BYTES, Type};

/// Longer formatted messages are cut.
const MAX_MESSAGE_BYTES: usize = 1024;

/// What C would read of a string.
pub fn until_nul(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}

api! { state;
    /// Joins this many strings on top of the stack.
    fn concat(count: i32) = ffi::lua_concat(state, count);
}

impl Lua {
    /// A string's bytes. A number is turned into a string where it stands.
    #[inline]
    pub fn string<'s>(self, at: Index) -> Option<&'s [u8]> {
        let mut len = 0;
        // SAFETY: Lua gives null or `len` bytes, which stay while the string is on the stack.
        unsafe {
            let start = ffi::lua_tolstring(self.0, at, &mut len);
            (!start.is_null()).then(|| std::slice::from_raw_parts(start.cast(), len))
        }
    }

    #[inline]
    pub fn check_string<'s>(self, arg: Index) -> &'s [u8] {
        self.string(arg).unwrap_or_else(|| {
            let found = self.type_of(arg).name();
            self.bad_argument(arg, format_args!("string expected, got {found}"))
        })
    }

    /// A string argument as C reads it: up to its first NUL.
    pub fn check_c_string<'s>(self, arg: Index) -> &'s [u8] {
        until_nul(self.check_string(arg))
    }

    /// Pushes a table's field, and returns its bytes if it is a string.
    pub fn get_string_field<'s>(self, table: Index, name: &str) -> Option<&'s [u8]> {
        (self.get_field(table, name) == Type::String).then(|| self.string(-1))?
    }

    #[inline]
    pub fn push_string(self, bytes: impl AsRef<[u8]> + Copy) {
        let bytes = bytes.as_ref();
        // SAFETY: Lua copies the bytes.
        unsafe { ffi::lua_pushlstring_(self.0, bytes.as_ptr().cast(), bytes.len()) }
    }

    pub fn push_message(self, message: fmt::Arguments) {
        let mut text = [0; MAX_MESSAGE_BYTES];
        let mut rest = &mut text[..];
        _ = rest.write_fmt(message);
        let len = MAX_MESSAGE_BYTES - rest.len();
        self.push_string(&text[..len]);
    }

    /// Reads a number from inside a string as `strtod` does. Also gives its length, 0 if none.
    pub fn number_within(self, string: Index, offset: usize) -> (f64, usize) {
        let start = self.check_string(string)[offset..]
            .as_ptr()
            .cast::<c_char>();
        let mut end = std::ptr::null_mut();
        // SAFETY: every Lua string is followed by a NUL, and `end` stays within it.
        unsafe {
            (
                libc::strtod(start, &mut end),
                end.offset_from_unsigned(start),
            )
        }
    }

    /// Empties the interpreter's scratch buffer. Its user must call no Lua code until it is done.
    #[inline]
    pub fn start_writing(self) {
        self.shared().scratch.borrow_mut().clear();
    }

    #[inline]
    pub fn write(self, bytes: &[u8]) {
        let fits = {
            let mut scratch = self.shared().scratch.borrow_mut();
            let fits = scratch.len() + bytes.len() <= MAX_HEAP_BYTES / 2
                && scratch.try_reserve(bytes.len()).is_ok();
            if fits {
                scratch.extend_from_slice(bytes);
            }
            fits
        };
        if !fits {
            self.out_of_memory();
        }
        self.tick(1 + bytes.len() / 16);
    }

    /// As `%.*g` prints it.
    pub fn write_number(self, number: f64, precision: i32) {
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
        });
    }

    /// Lends out the scratch buffer. `fill` must raise no error.
    #[inline]
    pub fn write_with(self, fill: impl FnOnce(Vec<u8>) -> Vec<u8>) {
        let scratch = &self.shared().scratch;
        scratch.replace(fill(scratch.take()));
    }

    /// The scratch buffer, until it is next written.
    #[inline]
    pub fn written<'s>(self) -> &'s [u8] {
        // SAFETY: no borrow outlives the method that took it, and the buffer outlives the call.
        unsafe { &*self.shared().scratch.as_ptr() }
    }

    /// Pushes a string that is made in pieces, between which Lua code may run.
    pub fn build_string(self, build: impl FnOnce(&mut Builder)) {
        let mut buffer = MaybeUninit::<ffi::luaL_Buffer>::uninit();
        // SAFETY: the buffer is initialised here, and does not move.
        unsafe { ffi::luaL_buffinit(self.0, buffer.as_mut_ptr()) };
        build(&mut Builder(buffer.as_mut_ptr(), PhantomData));
        // SAFETY: as above.
        unsafe { ffi::luaL_pushresult(buffer.as_mut_ptr()) };
    }
}

/// It keeps pieces on the stack, so between its methods the stack must return to where it was.
pub struct Builder<'b>(*mut ffi::luaL_Buffer, PhantomData<&'b mut ()>);

impl Builder<'_> {
    pub fn add(&mut self, bytes: &[u8]) {
        // SAFETY: the buffer lives through `build_string`, and Lua copies the bytes.
        unsafe { ffi::luaL_addlstring(self.0, bytes.as_ptr().cast(), bytes.len()) }
    }

    /// Pops a string or a number, and adds it.
    pub fn add_top(&mut self) {
        // SAFETY: the buffer lives through `build_string`.
        unsafe { ffi::luaL_addvalue(self.0) }
    }
}
