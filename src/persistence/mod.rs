//! Bytes to and from databases, in Redis's formats. Nothing here knows of a server.
//!
//! Whatever is read is untrusted: it is checked in full, and memory follows the bytes that have
//! arrived, never a length that is only claimed.

pub mod aof;
mod check;
mod input;
pub mod rdb;
#[cfg(test)]
mod tests;
mod writer;

pub use check::{check_aof, check_rdb};
pub use input::Input;
pub use writer::{Part, Snapshot, Writer};
