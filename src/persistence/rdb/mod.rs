//! Snapshots and DUMP payloads.
//!
//! Versions 1 to 17 and Valkey's 80 and 81 are read. What is written is version 10, which Redis 7.0
//! and Valkey load, unless the data needs more:
//!
//! | Data | Version |
//! |---|---|
//! | a stream consumer whose last successful read was not its last attempt | 11 |
//! | a hash field with a deadline | 12, or 80 in Valkey's [`Dialect`] |
//! | a stream with idempotent IDs, or settings for them | 13 |
//! | a released stream entry, or an array | 14 |

mod array;
mod bloom;
mod cbor;
mod decode;
mod encode;
mod error;
mod format;
mod json;
mod legacy;
mod load;
mod lzf;
mod module;
mod parse;
mod payload;
mod read_value;
mod save;
mod stream;
mod template;
mod version;
mod write_value;

pub use error::LoadError;
pub use format::Dialect;
pub use load::{LoadOptions, Loaded, Loader};
pub(super) use parse::{Parser, Record};
#[cfg(test)]
pub use payload::RestoreError;
pub use payload::{dump, dump_functions, restore, restore_functions, serialized_len};
pub use save::{RdbWriter, SaveOptions, save};
pub use version::Version;
