//! Moving values on the stack, and those that are neither strings nor tables.

use std::ffi::c_int;

use mlua_sys as ffi;

use super::{GLOBALS, Index, Lua, REGISTRY};

#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    /// Beyond the top of the stack.
    None,
    Nil,
    Boolean,
    /// The only light userdata that scripts meet is `cjson.null`.
    Null,
    Number,
    String,
    Table,
    Function,
    Userdata,
    Thread,
}

impl Type {
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "no value",
            Self::Nil => "nil",
            Self::Boolean => "boolean",
            Self::Null | Self::Userdata => "userdata",
            Self::Number => "number",
            Self::String => "string",
            Self::Table => "table",
            Self::Function => "function",
            Self::Thread => "thread",
        }
    }
}

/// Methods that ask the C API about a value, and give the default above the top.
macro_rules! questions {
    ($state:ident, $at:ident; $($(#[$doc:meta])* $visibility:vis fn $name:ident -> $result:ty = $call:expr;)+) => {
        impl Lua<'_> {$(
            $(#[$doc])*
            #[inline]
            $visibility fn $name(self, at: Index) -> $result {
                let $state = self.state();
                // SAFETY: the index is checked. These take a value of any type, and raise nothing.
                self.place(at).map_or_else(Default::default, |$at| unsafe { $call })
            }
        )+}
    };
}

questions! { state, at;
    pub fn is_true -> bool = ffi::lua_toboolean(state, at) != 0;
    pub fn is_native -> bool = ffi::lua_iscfunction(state, at) != 0;
    /// Whether it is a number, or a string that reads as one.
    pub fn is_numeric -> bool = ffi::lua_isnumber(state, at) != 0;
    /// Zero unless it is numeric.
    pub fn number -> f64 = ffi::lua_tonumber(state, at);
    pub(super) fn integer -> i64 = ffi::lua_tointeger_(state, at);
}

/// Methods that push one value.
macro_rules! pushes {
    ($state:ident; $(fn $name:ident($($arg:ident: $kind:ty)?) = $call:expr;)+) => {
        impl Lua<'_> {$(
            #[inline]
            pub fn $name(self, $($arg: $kind)?) {
                let $state = self.state();
                self.will_push(1);
                // SAFETY: there is room, and these allocate nothing.
                unsafe { $call }
            }
        )+}
    };
}

pushes! { state;
    fn push_nil() = ffi::lua_pushnil(state);
    fn push_null() = ffi::lua_pushlightuserdata(state, std::ptr::null_mut());
    fn push_bool(value: bool) = ffi::lua_pushboolean(state, value.into());
    fn push_number(value: f64) = ffi::lua_pushnumber(state, value);
}

impl Lua<'_> {
    #[inline]
    pub fn type_of(self, at: Index) -> Type {
        self.place(at).map_or(Type::None, |at| self.type_in(at))
    }

    /// `place` is from [`Lua::place`].
    #[inline]
    pub(super) fn type_in(self, place: c_int) -> Type {
        // SAFETY: the index is checked.
        match unsafe { ffi::lua_type(self.state(), place) } {
            ffi::LUA_TNIL => Type::Nil,
            ffi::LUA_TBOOLEAN => Type::Boolean,
            ffi::LUA_TLIGHTUSERDATA => Type::Null,
            ffi::LUA_TNUMBER => Type::Number,
            ffi::LUA_TSTRING => Type::String,
            ffi::LUA_TTABLE => Type::Table,
            ffi::LUA_TFUNCTION => Type::Function,
            ffi::LUA_TUSERDATA => Type::Userdata,
            ffi::LUA_TTHREAD => Type::Thread,
            _ => Type::None,
        }
    }

    #[inline]
    pub fn is_absent(self, at: Index) -> bool {
        matches!(self.type_of(at), Type::None | Type::Nil)
    }

    #[inline]
    pub(super) fn existing(self, at: Index) -> c_int {
        self.place(at).expect("a value at that index")
    }

    /// Of a string or a table; zero for anything else.
    #[inline]
    pub fn length(self, at: Index) -> usize {
        match self.type_of(at) {
            // SAFETY: the index is checked, and these two need no conversion.
            Type::String | Type::Table => unsafe {
                ffi::lua_objlen(self.state(), self.existing(at))
            },
            _ => 0,
        }
    }

    #[inline]
    pub fn push_copy(self, of: Index) {
        let of = self.existing(of);
        self.will_push(1);
        // SAFETY: the index is checked, and there is room.
        unsafe { ffi::lua_pushvalue(self.state(), of) }
    }

    /// Pops values, or pushes nils.
    #[inline]
    pub fn set_top(self, top: Index) {
        match top.strict_sub(self.top()) {
            0 => return,
            more @ 1.. => self.will_push(more),
            fewer => self.will_pop(fewer.strict_neg()),
        }
        // SAFETY: the new top lies between the pinned values and the end of the room.
        unsafe { ffi::lua_settop(self.state(), top) }
    }

    #[inline]
    pub fn pop(self, count: i32) {
        self.will_pop(count);
        // SAFETY: the new top is not below the pinned values.
        unsafe { ffi::lua_settop(self.state(), self.top()) }
    }

    /// Moves the top value down to `at`.
    #[inline]
    pub fn insert(self, at: Index) {
        // SAFETY: the index is checked, and no pinned value moves.
        unsafe { ffi::lua_insert(self.state(), self.unpinned(at)) }
    }

    /// Moves the top value over the one at `at`.
    #[inline]
    pub fn replace(self, at: Index) {
        let place = if at > REGISTRY {
            self.unpinned(at)
        } else {
            let fits = match at {
                GLOBALS => self.type_of(-1) == Type::Table,
                _ => at < GLOBALS && self.type_of(at) != Type::None,
            };
            assert!(fits, "the value cannot go there");
            self.existing(at)
        };
        self.will_pop(1);
        // SAFETY: the place exists and takes such a value, and nothing is borrowed from it.
        unsafe { ffi::lua_replace(self.state(), place) }
    }
}
