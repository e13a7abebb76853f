//! Tables. Nothing here runs a metamethod.

use std::ffi::c_int;
use std::ops::ControlFlow;

use mlua_sys as ffi;

use super::fault::Cause;
use super::strings::Borrowed;
use super::{GLOBALS, Index, Lua, REGISTRY, Result, Type};

/// The most that a table's item or field can take.
const PLACE_BYTES: usize = 80;

impl<'f> Lua<'f> {
    #[inline(always)]
    fn table(self, at: Index) -> c_int {
        let place = self.existing(at);
        let is_table = matches!(at, REGISTRY | GLOBALS) || self.type_in(place) == Type::Table;
        assert!(is_table, "a table is expected");
        place
    }

    /// With room for so many items and fields, if the heap has it.
    #[inline]
    pub fn push_table(self, items: usize, fields: usize) {
        let bytes = items.saturating_add(fields).saturating_mul(PLACE_BYTES);
        let fits = self.shared().heap.has_room(bytes);
        let [items, fields] = [items, fields].map(|count| if fits { count as c_int } else { 0 });
        self.will_push(1);
        // SAFETY: there is room on the stack, and the sizes are within Lua's limits.
        unsafe { ffi::lua_createtable(self.state(), items, fields) }
    }

    /// Replaces the key on top by its value.
    #[inline]
    pub fn get(self, table: Index) {
        let table = self.table(table);
        self.unpinned(-1);
        // SAFETY: it is a table, and the key may be overwritten.
        unsafe { ffi::lua_rawget_(self.state(), table) }
    }

    #[inline]
    pub fn get_item(self, table: Index, position: i32) {
        let table = self.table(table);
        self.will_push(1);
        // SAFETY: it is a table, and there is room.
        unsafe { ffi::lua_rawgeti_(self.state(), table, position) }
    }

    #[inline]
    pub fn get_field(self, table: Index, name: &str) -> Type {
        let table = self.table(table);
        self.push_string(name);
        // SAFETY: it is a table, and the key was just pushed.
        unsafe { ffi::lua_rawget_(self.state(), table) };
        self.type_of(-1)
    }

    /// Pushes a table's field, and returns its bytes if it is a string.
    pub fn get_string_field(self, table: Index, name: &str) -> Option<Borrowed<'f>> {
        (self.get_field(table, name) == Type::String).then(|| self.string(-1))?
    }

    /// Pops a key and the value above it.
    #[inline]
    pub fn set(self, table: Index) -> Result {
        match self.type_of(-2) {
            Type::Nil => Err(Cause::Text("table index is nil").into()),
            Type::Number if self.number(-2).is_nan() => {
                Err(Cause::Text("table index is NaN").into())
            }
            _ => {
                self.store(self.table(table));
                Ok(())
            }
        }
    }

    /// Pops the value.
    #[inline]
    pub fn set_field(self, table: Index, name: &str) {
        let table = self.table(table);
        assert!(table != self.top(), "a table is expected below the value");
        self.push_string(name);
        self.insert(-2);
        self.store(table);
    }

    /// Pops the value.
    #[inline]
    pub fn set_item(self, table: Index, position: i32) {
        let table = self.table(table);
        if !self.shared().heap.is_small() {
            assert!(table != self.top(), "a table is expected below the value");
            self.push_number(position.into());
            self.insert(-2);
            return self.store(table);
        }
        self.shared().note_change();
        self.will_pop(1);
        // SAFETY: it is a table, there is a value, and in a small heap any table can grow.
        unsafe { ffi::lua_rawseti_(self.state(), table, position) }
    }

    /// `table` is from [`Lua::table`], and the key below the value on top is neither nil nor NaN.
    #[inline]
    fn store(self, table: c_int) {
        self.shared().note_change();
        if !self.shared().heap.is_small() {
            return self.store_within_limit(table);
        }
        self.will_pop(2);
        // SAFETY: the table takes this key, and in a small heap any table can grow.
        unsafe { ffi::lua_rawset(self.state(), table) }
    }

    /// A table that is refused memory stays as it is, and the script gets the error later.
    #[cold]
    fn store_within_limit(self, table: c_int) {
        unsafe extern "C-unwind" fn store(state: *mut ffi::lua_State) -> c_int {
            // SAFETY: the arguments are a key, a value and a table, and the call is protected.
            unsafe {
                ffi::lua_insert(state, 1);
                ffi::lua_rawset(state, 1);
            }
            0
        }
        let below = self.top() - 2;
        let stored = self.reserve(2) && {
            self.will_push(2);
            // SAFETY: there is room, and `store` is gone from the stack before safe code sees it.
            unsafe {
                ffi::lua_pushvalue(self.state(), table);
                ffi::lua_pushcfunction(self.state(), store);
            }
            self.insert(-4);
            self.protected_call(3, 0, 0) == 0
        };
        self.set_top(below);
        if !stored {
            self.shared().heap.note_shortage();
        }
    }

    /// Replaces the value on top by a table that has it as its one field.
    pub fn wrap_in_field(self, name: &str) {
        self.push_table(0, 1);
        self.insert(-2);
        self.set_field(-2, name);
    }

    /// Pushes nothing if there is none.
    #[inline]
    pub fn push_metatable(self, of: Index) -> bool {
        let Some(of) = self.place(of) else {
            return false;
        };
        self.will_push(1);
        // SAFETY: the index is checked, and there is room.
        let found = unsafe { ffi::lua_getmetatable(self.state(), of) } != 0;
        self.will_pop((!found).into());
        found
    }

    /// Pops the metatable.
    pub fn set_metatable(self, of: Index) {
        assert!(self.type_of(of) != Type::None, "a value is expected");
        let (of, _) = (self.existing(of), self.table(-1));
        self.will_pop(1);
        // SAFETY: both values exist, and the one on top is a table.
        unsafe { ffi::lua_setmetatable(self.state(), of) };
    }

    /// Calls `visit` with each key at -2 and its value at -1.
    #[inline]
    pub fn for_each_pair(self, table: Index, mut visit: impl FnMut() -> Result) -> Result {
        self.all_pairs(table, || visit().map(ControlFlow::Continue))
            .map(drop)
    }

    /// The same until `visit` breaks. Returns whether it saw them all, which it does not if it
    /// removes the key that it is shown.
    #[inline]
    pub fn all_pairs(
        self,
        table: Index,
        mut visit: impl FnMut() -> Result<ControlFlow<()>>,
    ) -> Result<bool> {
        let table = self.table(self.on_stack(table));
        self.push_nil();
        let key = self.top();
        loop {
            self.unpinned(key);
            self.will_push(1);
            // SAFETY: the table is still in its place, with nil or one of its keys on top.
            if unsafe { ffi::lua_next(self.state(), table) } == 0 {
                self.will_pop(2);
                return Ok(true);
            }
            self.tick(1)?;
            let (pin, changes) = (self.pin(key), self.shared().changes());
            let mut goes_on = visit()?.is_continue();
            drop(pin);
            self.set_top(key);
            // Lua raises an error for a key that the table does not have.
            if goes_on && self.shared().changes() != changes {
                self.push_copy(key);
                self.get(table);
                goes_on = !self.is_absent(-1);
                self.pop(1);
            }
            if !goes_on {
                self.pop(1);
                return Ok(false);
            }
        }
    }
}
