//! Reading a command's arguments: numbers, keywords and options, with Redis's errors.

use std::ops::{Deref, RangeInclusive};
use std::time::Duration;

use crate::error::Error;
use crate::sys::UnixMs;
use crate::text::{LongDouble, parse_f64, parse_i64};

/// A request, the command's name first. The arity was checked before a handler sees it.
pub type Args<'a> = &'a [&'a [u8]];

/// A request that outlives the read buffer, in two allocations however long it is.
#[derive(Clone)]
pub struct OwnedArgs {
    bytes: Vec<u8>,
    lengths: Vec<usize>,
}

impl OwnedArgs {
    pub fn new(args: Args) -> Self {
        Self {
            bytes: args.concat(),
            lengths: args.iter().map(|arg| arg.len()).collect(),
        }
    }

    pub fn to_args(&self) -> Vec<&[u8]> {
        let mut rest = &self.bytes[..];
        let args = self
            .lengths
            .iter()
            .map(|&len| rest.split_off(..len).unwrap_or_default());
        args.collect()
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&self.lengths[..])
    }
}

/// An argument in lower case, for `match`. Empty if it is too long or too odd to be a keyword.
pub struct Keyword {
    letters: [u8; 40],
    len: usize,
}

impl Deref for Keyword {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        std::str::from_utf8(&self.letters[..self.len]).unwrap_or("")
    }
}

/// The ways to read one argument.
pub trait Arg {
    fn bytes(&self) -> &[u8];

    /// Whether it is this keyword, in any letter case.
    #[inline]
    fn is(&self, keyword: &str) -> bool {
        self.bytes().eq_ignore_ascii_case(keyword.as_bytes())
    }

    #[inline]
    fn keyword(&self) -> Keyword {
        let mut keyword = Keyword {
            letters: [0; _],
            len: 0,
        };
        if let Some(letters) = keyword.letters.get_mut(..self.bytes().len()) {
            letters.copy_from_slice(self.bytes());
            letters.make_ascii_lowercase();
            keyword.len = letters.len();
        }
        keyword
    }

    /// One of two opposite keywords.
    fn either(&self, yes: &str, no: &str) -> Result<bool, Error> {
        match self.is(yes) {
            false if !self.is(no) => Err(Error::Syntax),
            is_yes => Ok(is_yes),
        }
    }

    #[inline]
    fn integer(&self) -> Result<i64, Error> {
        parse_i64(self.bytes()).ok_or(Error::NotInteger)
    }

    fn integer_in(&self, range: RangeInclusive<i64>) -> Result<i64, Error> {
        let number = Some(self.integer()?).filter(|number| range.contains(number));
        number.ok_or(Error::OutOfRange(*range.start(), *range.end()))
    }

    /// An integer of `min` or more. A smaller one is `too_small`; a non-number has the usual error.
    #[inline]
    fn at_least(&self, min: usize, too_small: impl Into<Error>) -> Result<usize, Error> {
        match usize::try_from(self.integer()?) {
            Ok(number) if number >= min => Ok(number),
            _ => Err(too_small.into()),
        }
    }

    /// An integer that fits a C `int`.
    fn small_integer(&self) -> Result<i64, Error> {
        self.integer_in(i32::MIN.into()..=i32::MAX.into())
    }

    /// Zero or more. Anything else, a non-number too, "must be positive".
    fn count(&self) -> Result<usize, Error> {
        let count = parse_i64(self.bytes()).and_then(|number| usize::try_from(number).ok());
        count.ok_or(Error::Negative)
    }

    /// One or more. Anything else, a non-number too, is `error`.
    fn positive(&self, error: impl Into<Error>) -> Result<usize, Error> {
        match self.count() {
            Ok(count @ 1..) => Ok(count),
            _ => Err(error.into()),
        }
    }

    #[inline]
    fn float(&self) -> Result<f64, Error> {
        parse_f64(self.bytes()).ok_or(Error::NotFloat)
    }

    fn long_double(&self) -> Result<LongDouble, Error> {
        LongDouble::parse(self.bytes()).ok_or(Error::NotFloat)
    }

    /// A timeout in seconds, with a fraction. Zero is `None`: wait for ever.
    fn timeout_in_seconds(&self, now: UnixMs) -> Result<Option<Duration>, Error> {
        let ms = parse_f64(self.bytes()).ok_or(Error::TimeoutNotFloat)? * 1000.0;
        timeout(ms.ceil() as i64, now)
    }

    fn timeout_in_ms(&self, now: UnixMs) -> Result<Option<Duration>, Error> {
        timeout(
            parse_i64(self.bytes()).ok_or(Error::TimeoutNotInteger)?,
            now,
        )
    }
}

impl Arg for [u8] {
    #[inline]
    fn bytes(&self) -> &[u8] {
        self
    }
}

fn timeout(ms: i64, now: UnixMs) -> Result<Option<Duration>, Error> {
    let duration = Duration::from_millis(u64::try_from(ms).or(Err(Error::TimeoutNegative))?);
    ms.checked_add(now.0).ok_or(Error::TimeoutRange)?;
    Ok((ms > 0).then_some(duration))
}

/// Walks through a command's options.
///
/// ```text
/// while let Some(option) = options.keyword() {
///     match &*option {
///         "count" => count = options.value()?.integer()?,
///         _ => return Err(Error::Syntax),
///     }
/// }
/// ```
pub struct Options<'a> {
    rest: Args<'a>,
    last: &'a [u8],
}

impl<'a> Options<'a> {
    #[inline]
    pub fn new(args: Args<'a>) -> Self {
        Self {
            rest: args,
            last: b"",
        }
    }

    #[inline]
    pub fn keyword(&mut self) -> Option<Keyword> {
        self.last = self.rest.split_off_first()?;
        Some(self.last.keyword())
    }

    /// The last keyword as the client wrote it.
    pub fn as_written(&self) -> &'a [u8] {
        self.last
    }

    /// The next argument; its absence is a syntax error.
    #[inline]
    pub fn value(&mut self) -> Result<&'a [u8], Error> {
        self.rest.split_off_first().copied().ok_or(Error::Syntax)
    }

    pub fn values(&mut self, count: usize) -> Result<Args<'a>, Error> {
        self.rest.split_off(..count).ok_or(Error::Syntax)
    }

    pub fn rest(&self) -> Args<'a> {
        self.rest
    }
}
