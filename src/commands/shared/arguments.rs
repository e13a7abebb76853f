//! Arguments that have the same form in several families. Single numbers and keywords are read by [`Arg`].

use std::ops::Range;

use crate::commands::prelude::*;
use crate::error::DataError;
use crate::server::Request;
use crate::text::parse_f64;
use crate::value::Text;

/// Indexes from `start` to `stop` inclusive, where negative ones count from the end, cut to what exists.
pub fn index_range(start: i64, stop: i64, len: usize) -> Range<usize> {
    let len = len as i64;
    let absolute = |index: i64| if index < 0 { index + len } else { index };
    let start = absolute(start).clamp(0, len);
    start as usize..absolute(stop).saturating_add(1).clamp(start, len) as usize
}

/// The value of an option for which zero means no limit.
pub fn limit_option(arg: &[u8], option: &'static str) -> Result<usize, Error> {
    let limit = arg.count().or(Err(DataError::NegativeOption(option)))?;
    Ok(if limit == 0 { usize::MAX } else { limit })
}

/// A count whose sign says something else, so that it must be possible to negate it.
pub fn signed_count(arg: &[u8]) -> Result<i64, Error> {
    arg.integer_in(-i64::MAX..=i64::MAX)
}

/// Arguments taken two at a time.
pub fn pairs<'a>(args: Args<'a>) -> impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {
    args.as_chunks()
        .0
        .iter()
        .map(|&[first, second]| (first, second))
}

/// A number as an argument of an effect.
pub fn decimal(number: impl TryInto<i64>) -> Text<'static> {
    number.try_into().unwrap_or(i64::MAX).into()
}

/// A number or an infinity, which spaces may precede. Nothing at all is zero, and a decimal number out of
/// range is rounded.
pub fn lenient_float(text: &[u8]) -> Option<f64> {
    let number = if text.is_empty() {
        Some(0.0)
    } else {
        let text = text.trim_ascii_start();
        str::from_utf8(text)
            .ok()?
            .parse()
            .ok()
            .or_else(|| parse_f64(text))
    };
    number.filter(|number: &f64| !number.is_nan())
}

/// The argument at `index`, which a subcommand may have as its last.
pub fn optional<'a>(call: &impl Request<'a>, index: usize) -> Result<Option<&'a [u8]>, Error> {
    match call.request().1[index..] {
        [] => Ok(None),
        [arg] => Ok(Some(arg)),
        _ => Err(call.subcommand_error()),
    }
}

/// Reads the `[ASYNC | SYNC]` at `index` that ends a command to flush something.
pub fn is_async_flush<'a>(call: &impl Request<'a>, index: usize) -> Result<bool, Error> {
    match call.request().1[index..] {
        [] => Ok(call.config().lazyfree_lazy_user_flush),
        [mode] => mode.either("async", "sync"),
        _ => Err(Error::Syntax),
    }
}
