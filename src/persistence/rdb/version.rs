//! The version that a snapshot is written in: the lowest that holds its data.
//!
//! It stands at the head of the file, so it is told from the databases' counts, without a walk.

use super::format::{self, Dialect, tag};
use super::write_value::{tag_of, version_of};
use crate::config::Compatibility;
use crate::db::{Content, Db};
use crate::value::Kind;

#[derive(Clone, Copy)]
pub struct Version {
    pub number: u16,
    dialect: Dialect,
    /// What raised it above the lowest.
    pub reason: Option<&'static str>,
    /// The server that `rdb-compatibility` names cannot open it.
    pub is_too_new: bool,
}

/// What a tag is needed for, and whether that is bookkeeping which a file can do without.
fn purpose(tag: u8) -> (&'static str, bool) {
    match tag {
        tag::STREAM_3 => ("a stream consumer's last successful read", true),
        tag::STREAM_4 => ("a stream's idempotent IDs", true),
        tag::STREAM_5 => ("a released stream entry", false),
        tag::ARRAY => ("an array", false),
        _ => ("a hash field with a TTL", false),
    }
}

impl Version {
    /// `preferred` is the dialect for deadlines of hash fields, unless the server to stay compatible with,
    /// or data that Valkey lacks, decides otherwise.
    pub fn of(dbs: &[Db], preferred: Dialect, compatibility: Compatibility) -> Self {
        let mut tags = Vec::new();
        for db in dbs {
            let streams = db
                .notable_streams()
                .map(|entry| tag_of(&entry.content(), Dialect::Redis));
            let hashes = (db.hashes_with_deadlines() > 0).then_some(tag::TIMED_HASH);
            let arrays = db.sizes().of_kind(Kind::Array).next().map(|_| tag::ARRAY);
            for tag in streams.chain(hashes).chain(arrays) {
                tags.extend((!tags.contains(&tag)).then_some(tag));
            }
        }
        let (newest, dialect) = match compatibility {
            Compatibility::Any => (u16::MAX, preferred),
            Compatibility::Redis70 => (10, Dialect::Redis),
            Compatibility::Redis72 | Compatibility::Valkey8 => (11, Dialect::Redis),
            Compatibility::Redis74 | Compatibility::Redis82 => (12, Dialect::Redis),
            Compatibility::Redis810 => (15, Dialect::Redis),
            Compatibility::Valkey9 => (12, Dialect::Valkey),
        };
        let obstacle = tags
            .iter()
            .copied()
            .find(|&tag| version_of(tag) > newest && !purpose(tag).1);
        let is_too_new = obstacle.is_some();
        let needed = |&tag: &u8| match tag {
            _ if is_too_new || version_of(tag) <= newest => Some(tag),
            // Without its idempotent IDs, it may still have consumers' times.
            tag::STREAM_4 => Some(tag::STREAM_3).filter(|&tag| version_of(tag) <= newest),
            _ => None,
        };
        let top = tags
            .iter()
            .filter_map(needed)
            .max_by_key(|&tag| version_of(tag));
        let (number, dialect) = match (top.map_or(format::LOWEST_WRITTEN, version_of), dialect) {
            (format::FIRST_WITH_FIELD_DEADLINES, Dialect::Valkey) => {
                (format::VALKEY, Dialect::Valkey)
            }
            (number, _) => (number, Dialect::Redis),
        };
        let reason = obstacle
            .or(top)
            .filter(|_| number > format::LOWEST_WRITTEN)
            .map(|tag| purpose(tag).0);
        Self {
            number,
            dialect,
            reason,
            is_too_new,
        }
    }

    /// The other servers that open a file of this version.
    pub fn readers(self) -> &'static str {
        match self.number {
            format::LOWEST_WRITTEN => "Redis 7.0 and later, and Valkey",
            11 => "Redis 7.2 and later, and Valkey",
            12 => "Redis 7.4 and later",
            13 => "Redis 8.6 and later",
            format::VALKEY => "Valkey 9 and later",
            _ => "Redis 8.8 and later",
        }
    }

    pub(super) fn tells_slot_sizes(self) -> bool {
        self.dialect == Dialect::Redis && self.number >= format::FIRST_WITH_FIELD_DEADLINES
    }

    /// The tag for a value, without the bookkeeping that this version lacks.
    #[inline]
    pub(super) fn tag_of(self, content: &Content) -> u8 {
        match (tag_of(content, self.dialect), self.number) {
            (tag::STREAM_3 | tag::STREAM_4, format::LOWEST_WRITTEN) => tag::STREAM_2,
            (tag::STREAM_4, 11 | 12 | format::VALKEY) => tag::STREAM_3,
            (tag, _) => tag,
        }
    }
}
