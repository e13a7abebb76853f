//! The classes of keyspace events, as `notify-keyspace-events` spells them.

use std::ops::BitOr;

use super::syntax::{Plain, syntax};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EventClasses(u32);

impl EventClasses {
    pub const GENERIC: Self = Self(1 << 0);
    pub const STRING: Self = Self(1 << 1);
    pub const LIST: Self = Self(1 << 2);
    pub const SET: Self = Self(1 << 3);
    pub const HASH: Self = Self(1 << 4);
    pub const ZSET: Self = Self(1 << 5);
    pub const EXPIRED: Self = Self(1 << 6);
    pub const EVICTED: Self = Self(1 << 7);
    pub const STREAM: Self = Self(1 << 8);
    pub const MODULE: Self = Self(1 << 9);
    pub const ARRAY: Self = Self(1 << 10);
    pub const NEW: Self = Self(1 << 11);
    pub const OVERWRITTEN: Self = Self(1 << 12);
    pub const TYPE_CHANGED: Self = Self(1 << 13);
    pub const KEYSPACE: Self = Self(1 << 14);
    pub const KEYEVENT: Self = Self(1 << 15);
    pub const KEY_MISS: Self = Self(1 << 16);
    // The channels for events about the fields of a hash.
    pub const SUBKEYSPACE: Self = Self(1 << 17);
    pub const SUBKEYEVENT: Self = Self(1 << 18);
    pub const SUBKEYSPACE_ITEM: Self = Self(1 << 19);
    pub const SUBKEYSPACE_EVENT: Self = Self(1 << 20);
    /// What `A` stands for: every class before [`NEW`](Self::NEW).
    const ALL: Self = Self(Self::NEW.0 - 1);

    /// Whether every class of `other` is here.
    #[inline]
    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    #[inline]
    pub fn has_field_channel(self) -> bool {
        self.0 >= Self::SUBKEYSPACE.0
    }
}

impl BitOr for EventClasses {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// In the order that CONFIG GET shows them.
const LETTERS: [(u8, EventClasses); 22] = [
    (b'A', EventClasses::ALL),
    (b'g', EventClasses::GENERIC),
    (b'$', EventClasses::STRING),
    (b'l', EventClasses::LIST),
    (b's', EventClasses::SET),
    (b'h', EventClasses::HASH),
    (b'z', EventClasses::ZSET),
    (b'x', EventClasses::EXPIRED),
    (b'e', EventClasses::EVICTED),
    (b't', EventClasses::STREAM),
    (b'd', EventClasses::MODULE),
    (b'a', EventClasses::ARRAY),
    (b'n', EventClasses::NEW),
    (b'o', EventClasses::OVERWRITTEN),
    (b'c', EventClasses::TYPE_CHANGED),
    (b'K', EventClasses::KEYSPACE),
    (b'E', EventClasses::KEYEVENT),
    (b'm', EventClasses::KEY_MISS),
    (b'S', EventClasses::SUBKEYSPACE),
    (b'T', EventClasses::SUBKEYEVENT),
    (b'I', EventClasses::SUBKEYSPACE_ITEM),
    (b'V', EventClasses::SUBKEYSPACE_EVENT),
];

syntax! {
    Plain => EventClasses, "letters of `KESTIVAg$lshzxetdanocm`", many_words: false,
    parse(text, _) {
        text.iter().try_fold(EventClasses::default(), |classes, letter| {
            match LETTERS.iter().find(|(known, _)| known == letter) {
                Some(&(_, class)) => Ok(classes | class),
                None => Err("Invalid event class character. Use 'Ag$lshzxeKEtmdnocaSTIV'.".into()),
            }
        })
    }
    show(classes) {
        let mut left = *classes;
        let mut letters = Vec::new();
        for (letter, class) in LETTERS {
            if left.contains(class) {
                left.0 &= !class.0;
                letters.push(letter);
            }
        }
        letters
    }
}
