//! The arguments of a native function, with the messages of Lua's own checks.

use super::{Fault, Index, Lua, Result, Type, until_nul};

impl<'f> Lua<'f> {
    #[cold]
    fn wrong_type(self, arg: Index, expected: Type) -> Fault {
        let (expected, found) = (expected.name(), self.type_of(arg).name());
        self.bad_argument(arg, format_args!("{expected} expected, got {found}"))
    }

    #[inline]
    pub fn check_any(self, arg: Index) -> Result {
        if self.type_of(arg) == Type::None {
            return Err(self.bad_argument(arg, "value expected"));
        }
        Ok(())
    }

    #[inline]
    pub fn check_type(self, arg: Index, expected: Type) -> Result {
        if self.type_of(arg) != expected {
            return Err(self.wrong_type(arg, expected));
        }
        Ok(())
    }

    #[inline]
    pub fn check_number(self, arg: Index) -> Result<f64> {
        match self.number(arg) {
            0.0 if !self.is_numeric(arg) => Err(self.wrong_type(arg, Type::Number)),
            number => Ok(number),
        }
    }

    #[inline]
    pub fn check_integer(self, arg: Index) -> Result<i64> {
        match self.integer(arg) {
            0 if !self.is_numeric(arg) => Err(self.wrong_type(arg, Type::Number)),
            integer => Ok(integer),
        }
    }

    #[inline]
    pub fn optional_integer(self, arg: Index, default: i64) -> Result<i64> {
        if self.is_absent(arg) {
            return Ok(default);
        }
        self.check_integer(arg)
    }

    /// Pins the stack up to the argument for the rest of the function.
    #[inline]
    pub fn check_string(self, arg: Index) -> Result<&'f [u8]> {
        match self.string(arg) {
            Some(string) => Ok(string.keep()),
            None => Err(self.wrong_type(arg, Type::String)),
        }
    }

    /// A string argument as C reads it: up to its first NUL.
    pub fn check_c_string(self, arg: Index) -> Result<&'f [u8]> {
        self.check_string(arg).map(until_nul)
    }

    /// Which of these words an argument is.
    pub fn check_option(self, arg: Index, options: &[&str]) -> Result<usize> {
        let given = self.check_string(arg)?;
        let found = options.iter().position(|option| option.as_bytes() == given);
        found.ok_or_else(|| {
            let given = given.escape_ascii();
            self.bad_argument(arg, format_args!("invalid option '{given}'"))
        })
    }
}
