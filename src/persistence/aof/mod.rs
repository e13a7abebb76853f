//! The append-only file: Redis 7's folder of a manifest, a base file and incremental files.
//!
//! A base file is a snapshot or a run of commands; an old single file may be one and then the other.

mod manifest;
mod read;
mod rewrite;
mod rewrite_stream;
mod slot_move;

pub use manifest::{Manifest, ManifestError, Part};
pub use read::{Command, CommandReader, ReadError};
pub use rewrite::{CommandWriter, rewrite, timestamp_annotation};

pub use slot_move::{SlotMoveWriter, move_slots};
