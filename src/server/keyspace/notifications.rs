//! Keyspace notifications: the events that doors send, and the two channels that carry each.

use super::Audience;
use crate::config::EventClasses;
use crate::server::clients::pubsub::Scope;

#[derive(Clone, Copy)]
pub struct Event {
    class: EventClasses,
    name: &'static str,
}

macro_rules! event_classes {
    ($($constructor:ident: $class:ident),+) => {$(
        pub const fn $constructor(name: &'static str) -> Self {
            Self::of(EventClasses::$class, name)
        }
    )+};
}

impl Event {
    pub const DEL: Self = Self::generic("del");
    pub const EXPIRE: Self = Self::generic("expire");
    pub const PERSIST: Self = Self::generic("persist");
    pub(super) const NEW: Self = Self::of(EventClasses::NEW, "new");
    pub(super) const OVERWRITTEN: Self = Self::of(EventClasses::OVERWRITTEN, "overwritten");
    pub(super) const TYPE_CHANGED: Self = Self::of(EventClasses::TYPE_CHANGED, "type_changed");
    pub(super) const KEY_MISS: Self = Self::of(EventClasses::KEY_MISS, "keymiss");
    pub(super) const EXPIRED: Self = Self::of(EventClasses::EXPIRED, "expired");
    pub(super) const EVICTED: Self = Self::of(EventClasses::EVICTED, "evicted");

    const fn of(class: EventClasses, name: &'static str) -> Self {
        Self { class, name }
    }

    event_classes!(generic: GENERIC, string: STRING, list: LIST, set: SET, hash: HASH, sorted_set: ZSET, stream: STREAM, array: ARRAY, module: MODULE);
}

impl Audience<'_> {
    #[inline]
    pub(super) fn notifies(&self, event: Event) -> bool {
        self.env.config.notify_keyspace_events.contains(event.class)
    }

    #[inline]
    pub(super) fn notify(&mut self, db: usize, key: &[u8], event: Event) {
        if self.notifies(event) {
            self.publish_event(db, key, event.name.as_bytes());
        }
    }

    fn publish_event(&mut self, db: usize, key: &[u8], event: &[u8]) {
        let routes = [
            (EventClasses::KEYSPACE, "keyspace", key, event),
            (EventClasses::KEYEVENT, "keyevent", event, key),
        ];
        for (class, prefix, topic, message) in routes {
            if self.env.config.notify_keyspace_events.contains(class) && self.services.pubsub.any()
            {
                let channel = [format!("__{prefix}@{db}__:").as_bytes(), topic].concat();
                self.services.pubsub.publish(
                    Scope::Channel,
                    &channel,
                    message,
                    self.clients,
                    self.env,
                );
            }
        }
    }
}
