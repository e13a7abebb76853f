//! The numbers of the format.

pub const LOWEST_WRITTEN: u16 = 10;
pub const LATEST_REDIS: u16 = 17;
pub const VALKEY: u16 = 80;
pub const LATEST_VALKEY: u16 = 81;
/// What a file begins with that Valkey compressed as a whole.
pub const VALKEY_COMPRESSED: &[u8] = b"VCS";
pub const FIRST_WITH_CHECKSUM: u16 = 5;
pub const FIRST_WITH_FIELD_DEADLINES: u16 = 12;

/// Redis and Valkey store the deadlines of hash fields differently, and refuse each other's way.
/// They give different meanings to the tags from 22 up and the opcodes from 243 down.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Dialect {
    #[default]
    Redis,
    Valkey,
}

impl Dialect {
    /// `None` for a version that cannot be read.
    pub(super) fn of_version(version: u16) -> Option<Self> {
        match version {
            1..=LATEST_REDIS => Some(Self::Redis),
            VALKEY..=LATEST_VALKEY => Some(Self::Valkey),
            _ => None,
        }
    }
}

/// The name of a type that another server has and Aeon lacks.
pub fn foreign_type(tag: u8, version: u16) -> Option<&'static str> {
    Some(match (tag, version) {
        (23, LATEST_VALKEY) => "Valkey's path hash",
        (33, 15) | (36, 16..=LATEST_REDIS) => "Redis's GCRA rate limiter",
        (33, 16..=LATEST_REDIS) => "Redis's roaring bitmap",
        (34 | 35, 16..=LATEST_REDIS) => "Redis's set with expiring members",
        _ => return None,
    })
}

/// What a record that is not a key begins with.
pub mod opcode {
    pub const NEVER_EVICT: u8 = 241;
    pub const HASH_TEMPLATE: u8 = 242;
    pub const VALKEY_UPDATE: u8 = 242;
    pub const KEY_METADATA: u8 = 243;
    pub const VALKEY_SLOT_IMPORT: u8 = 243;
    pub const SLOT_INFO: u8 = 244;
    pub const FUNCTION: u8 = 245;
    pub const FUNCTION_PRE_RELEASE: u8 = 246;
    pub const MODULE_AUX: u8 = 247;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const RESIZE_DB: u8 = 251;
    pub const DEADLINE_MS: u8 = 252;
    pub const DEADLINE_SECONDS: u8 = 253;
    pub const SELECT_DB: u8 = 254;
    pub const END: u8 = 255;
}

/// What a key begins with: the type and encoding of its value.
pub mod tag {
    pub const STRING: u8 = 0;
    pub const LIST: u8 = 1;
    pub const SET: u8 = 2;
    pub const ZSET_TEXT_SCORES: u8 = 3;
    pub const HASH: u8 = 4;
    pub const ZSET: u8 = 5;
    pub const MODULE_PRE_RELEASE: u8 = 6;
    pub const MODULE: u8 = 7;
    pub const HASH_ZIPMAP: u8 = 9;
    pub const LIST_ZIPLIST: u8 = 10;
    pub const SET_INTSET: u8 = 11;
    pub const ZSET_ZIPLIST: u8 = 12;
    pub const HASH_ZIPLIST: u8 = 13;
    pub const LIST_ZIPLISTS: u8 = 14;
    pub const STREAM_1: u8 = 15;
    pub const HASH_LISTPACK: u8 = 16;
    pub const ZSET_LISTPACK: u8 = 17;
    pub const LIST_LISTPACKS: u8 = 18;
    /// Adds the counters behind a group's lag.
    pub const STREAM_2: u8 = 19;
    pub const SET_LISTPACK: u8 = 20;
    /// Adds when each consumer last got something.
    pub const STREAM_3: u8 = 21;
    pub const VALKEY_TIMED_HASH: u8 = 22;
    pub const TIMED_HASH_PRE_RELEASE: u8 = 22;
    pub const TIMED_HASH_LISTPACK_PRE_RELEASE: u8 = 23;
    pub const TIMED_HASH: u8 = 24;
    pub const TIMED_HASH_LISTPACK: u8 = 25;
    /// Adds idempotent IDs.
    pub const STREAM_4: u8 = 26;
    /// Adds the entries that consumers have released.
    pub const STREAM_5: u8 = 27;
    pub const ARRAY: u8 = 28;
    /// A hash as a template of field names, then its values.
    pub const TEMPLATE_AND_LISTPACK: u8 = 29;
    pub const TEMPLATE_ID_IN_LISTPACK: u8 = 30;
    pub const TEMPLATE_AND_VALUES: u8 = 31;
    pub const TEMPLATE_ID_AND_VALUES: u8 = 32;
}

/// The first byte of a length, or of a string stored in a special way. Below these, it holds a
/// length of 6 bits, or the top of one of 14.
pub mod prefix {
    pub const LENGTH_14: u8 = 0x40;
    pub const LENGTH_32: u8 = 0x80;
    pub const LENGTH_64: u8 = 0x81;
    pub const INT_8: u8 = 0xc0;
    pub const INT_16: u8 = 0xc1;
    pub const INT_32: u8 = 0xc2;
    pub const LZF: u8 = 0xc3;
}

/// What a chunk of a list holds.
pub mod container {
    pub const ONE_ELEMENT: u64 = 1;
    pub const LISTPACK: u64 = 2;
}
