//! Keyspace notifications: the events that doors send, and the channels that carry them.

use super::Audience;
use crate::config::EventClasses;
use crate::server::clients::pubsub::Scope;
use crate::server::spec::Args;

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
    pub(super) const FIELDS_EXPIRED: Self = Self::hash("hexpired");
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

    #[inline]
    pub(super) fn notifies_of_fields(&self) -> bool {
        self.env.config.notify_keyspace_events.has_field_channel()
    }

    /// Follows an event about a hash with the fields that it was about.
    #[inline]
    pub(super) fn notify_fields<'f>(
        &mut self,
        db: usize,
        key: &[u8],
        event: Event,
        fields: impl Iterator<Item = &'f [u8]>,
    ) {
        if self.notifies_of_fields() && self.notifies(event) && self.services.pubsub.any() {
            self.publish_fields(db, key, event.name.as_bytes(), &fields.collect::<Vec<_>>());
        }
    }

    fn publish_event(&mut self, db: usize, key: &[u8], event: &[u8]) {
        self.publish(EventClasses::KEYSPACE, "keyspace", db, &[key], &[event]);
        self.publish(EventClasses::KEYEVENT, "keyevent", db, &[event], &[key]);
    }

    fn publish_fields(&mut self, db: usize, key: &[u8], event: &[u8], fields: &[&[u8]]) {
        if fields.is_empty() {
            return;
        }
        let counted = |text: &[u8]| [format!("{}:", text.len()).as_bytes(), text].concat();
        let list = fields
            .iter()
            .map(|field| counted(field))
            .collect::<Vec<_>>()
            .join(&b',');
        self.publish(
            EventClasses::SUBKEYSPACE,
            "subkeyspace",
            db,
            &[key],
            &[event, b"|", &list],
        );
        self.publish(
            EventClasses::SUBKEYEVENT,
            "subkeyevent",
            db,
            &[event],
            &[&counted(key), b"|", &list],
        );
        // With a line break in the key, the channel would not tell where the field begins.
        if !key.contains(&b'\n') {
            for field in fields {
                self.publish(
                    EventClasses::SUBKEYSPACE_ITEM,
                    "subkeyspaceitem",
                    db,
                    &[key, b"\n", field],
                    &[event],
                );
            }
        }
        self.publish(
            EventClasses::SUBKEYSPACE_EVENT,
            "subkeyspaceevent",
            db,
            &[event, b"|", key],
            &[&list],
        );
    }

    /// The end of the channel's name, and the message, come in pieces.
    fn publish(
        &mut self,
        route: EventClasses,
        prefix: &str,
        db: usize,
        topic: Args,
        message: Args,
    ) {
        if self.env.config.notify_keyspace_events.contains(route) && self.services.pubsub.any() {
            let mut channel = format!("__{prefix}@{db}__:").into_bytes();
            topic
                .iter()
                .for_each(|piece| channel.extend_from_slice(piece));
            self.services.pubsub.publish(
                Scope::Channel,
                &channel,
                &message.concat(),
                self.clients,
                self.env,
            );
        }
    }
}
