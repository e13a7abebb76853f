//! Keys that a migration leaves in slots that are another node's: on the source after it, on the target if it fails.
//!
//! Only a primary decides to trim, and it tells its replicas and its AOF by TRIMSLOTS.

use log::info;

use super::task::Note;
use super::{Migrations, Parts};

use crate::server::env::TrimMethod;
use crate::slot::{HashSlot, SlotSet};

impl Migrations {
    pub(super) fn is_paused_for_others(&self, parts: &Parts) -> bool {
        parts.pause().reason_besides_handoff().is_some()
    }

    /// Whether the keys of this slot are about to be trimmed, and so need not be dropped one by one.
    pub fn will_trim(&self, slot: HashSlot) -> bool {
        self.leftovers
            .as_ref()
            .is_some_and(|slots| slots.contains(slot))
    }

    /// Has the keys trimmed that this node holds in those of the slots that are another's.
    pub fn find_leftovers(&mut self, slots: &SlotSet, parts: &mut Parts) {
        let keyspace = &*parts.source.keyspace;
        let is_left_over = |&slot: &HashSlot| {
            keyspace.hides_slot(slot) && keyspace.keys_in_slot(slot) > 0 && !self.will_trim(slot)
        };
        let found: SlotSet = slots.iter().filter(is_left_over).collect();
        if !found.is_empty() && !parts.env.is_replica() {
            let keys: usize = found.iter().map(|slot| keyspace.keys_in_slot(slot)).sum();
            info!(
                "Detected keys in slots that do not belong to this node. Scheduling trim for {keys} keys in slots: {found}"
            );
            self.leftovers.get_or_insert_default().extend(found.iter());
        }
    }

    pub fn trim_leftovers(&mut self, parts: &mut Parts) {
        let env = parts.env;
        let is_replica = parts.cluster.topology().me().is_replica();
        // A restart must not find the keys gone while `nodes.conf` still claims their slots.
        let must_wait = !parts.cluster.is_saved()
            || self.is_paused_for_others(parts)
            || env.debug.trim_method == TrimMethod::Never;
        let Some(slots) = self
            .leftovers
            .take_if(|_| !must_wait || is_replica)
            .filter(|_| !is_replica)
        else {
            return;
        };

        // A slot may have come back meanwhile, or have lost its owner.
        let slots: SlotSet = slots
            .iter()
            .filter(|&slot| !parts.serves_or_imports(slot))
            .collect();
        let (keyspace, audience) = (&mut *parts.source.keyspace, &mut parts.source.audience);
        if slots.iter().all(|slot| keyspace.keys_in_slot(slot) == 0) {
            return;
        }
        keyspace.trim_slots(&slots, audience);
        let ends: Vec<_> = slots
            .ranges()
            .flat_map(|(first, last)| [first.to_string(), last.to_string()])
            .collect();
        let count = (ends.len() / 2).to_string();
        let words = ["TRIMSLOTS", "RANGES", &count]
            .into_iter()
            .chain(ends.iter().map(String::as_str));
        audience
            .stream
            .push_own(0, &words.map(str::as_bytes).collect::<Vec<_>>());
        audience.stream.end_unit();
    }

    /// TRIMSLOTS.
    pub fn trim_on_request(&mut self, slots: &SlotSet, parts: &mut Parts) {
        if self
            .task
            .as_ref()
            .is_some_and(|task| task.slots.overlaps(slots))
        {
            self.cancel(None, "TRIMSLOTS", parts);
        }
        if parts.env.debug.trim_method != TrimMethod::Never {
            parts
                .source
                .keyspace
                .trim_slots(slots, &mut parts.source.audience);
        }
        let note = parts.replication.note_migration(None);
        Self::keep_note(note, parts);
    }

    /// A replica keeps its primary's note for as long as that may have to be acted on. Any longer, and keys that
    /// come later, one by one, would be taken for leftovers.
    pub fn keep_note(text: Option<String>, parts: &mut Parts) {
        let has_keys = |slot| parts.source.keyspace.keys_in_slot(slot) > 0;
        let is_open =
            |note: Note| !note.has_ended || (!note.keeps_keys && note.slots.iter().any(has_keys));
        let text = text.filter(|text| Note::parse(text).is_some_and(is_open));
        parts.replication.note_migration(text);
    }

    /// A replica has been promoted, and its primary may have been in the middle of a migration.
    pub fn take_over_from_primary(&mut self, parts: &mut Parts) {
        self.follow_ownership(parts);
        if let Some(note) = parts
            .replication
            .note_migration(None)
            .as_deref()
            .and_then(Note::parse)
        {
            self.find_leftovers(&note.slots, parts);
        }
    }
}
