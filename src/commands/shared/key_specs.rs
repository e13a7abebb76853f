//! The usual things that a command does with the key in its first argument, as ACL and COMMAND see them.

use crate::server::command::KeyUse::*;
use crate::server::command::{KeyRef, KeySpec, KeyUses, key};

pub const READ: &[KeySpec] = &[key(1, &[Ro, Access])];
/// The reply tells something of the value, such as its length, and holds none of it.
pub const MEASURED: &[KeySpec] = &[key(1, &[Ro])];
pub const UPDATED: &[KeySpec] = &[key(1, &[Rw, Update])];
pub const READ_AND_UPDATED: &[KeySpec] = &[key(1, &[Rw, Access, Update])];
pub const OVERWRITTEN: &[KeySpec] = &[key(1, &[Ow, Update])];
pub const ADDED_TO: &[KeySpec] = &[key(1, &[Rw, Insert])];
pub const REMOVED_FROM: &[KeySpec] = &[key(1, &[Rw, Delete])];
/// What is removed is also returned.
pub const TAKEN_FROM: &[KeySpec] = &[key(1, &[Rw, Access, Delete])];

/// The keys of a command that reads its first argument, and may store to the one at `destination`.
pub fn source_and_destination(destination: Option<usize>) -> Vec<KeyRef> {
    let stored = destination.map(|index| (index, KeyUses::NONE.with(&[Ow, Update])));
    std::iter::once((1, KeyUses::NONE.with(&[Ro, Access])))
        .chain(stored)
        .collect()
}
