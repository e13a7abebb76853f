//! Numbers, patterns and quoting as Redis reads and prints them. Everything here works on bytes,
//! since clients need not send UTF-8.

mod double;
mod glob;
mod integer;
mod long_double;
mod posix_regex;
mod quoting;
mod short;

pub use double::{format_f64, parse_f64};
pub use glob::{glob_match, glob_match_nocase};
pub use integer::{parse_i64, parse_memory, parse_u64};
pub use long_double::LongDouble;
pub use posix_regex::{RegexError, compile_regex};
pub use quoting::{hex, quote, split_args};
pub use short::ShortText;
