//! The moment at which slots change hands, during which neither node may write to them.
//!
//! It is a pause of all writes, from which admission lets out plain commands on other slots.

use std::time::Duration;

use super::{Migrations, Parts, State};
use crate::server::clients::pause::{PauseReason, Paused};
use crate::slot::SlotSet;

#[derive(Clone, Copy)]
pub(super) enum Side {
    /// Until it hears of the takeover, or gives up: the target may have taken over already.
    Source,
    /// Until `nodes.conf` is saved: a restart would not know that it has taken over.
    Target,
}

pub(super) struct Handoff {
    side: Side,
    slots: SlotSet,
    /// An uptime.
    pub since: Duration,
}

impl Migrations {
    /// The slots whose writes wait.
    pub fn held_slots(&self) -> Option<&SlotSet> {
        self.handoff.as_ref().map(|handoff| &handoff.slots)
    }

    pub(super) fn begin_handoff(&mut self, side: Side, parts: &mut Parts) {
        let Some(task) = &self.task else { return };
        let (slots, since) = (task.slots.clone(), parts.env.clock.uptime());
        self.handoff = Some(Box::new(Handoff { side, slots, since }));
        let pause = &mut parts.source.audience.services.pause;
        pause.start(PauseReason::Handoff, Paused::Writes);
    }

    pub(super) fn end_handoff_if_due(&mut self, parts: &mut Parts) {
        let Some(handoff) = &self.handoff else { return };
        let timeout_ms = parts.env.config.cluster_slot_migration_write_pause_timeout;
        let is_due = match handoff.side {
            Side::Source => {
                parts.env.clock.uptime() - handoff.since >= Duration::from_millis(timeout_ms)
            }
            Side::Target => parts.cluster.is_saved(),
        };
        if !is_due {
            return;
        }
        if self.task.as_ref().map(|task| task.state) == Some(State::StreamEof) {
            let failure = format!(
                "Write pause timeout during slot handoff: destination did not take ownership within {timeout_ms} ms."
            );
            self.fail(&failure, parts);
        }
        self.end_handoff(parts);
    }

    pub(super) fn end_handoff(&mut self, parts: &mut Parts) {
        if self.handoff.take().is_some() {
            let audience = &mut parts.source.audience;
            let pause = &mut audience.services.pause;
            pause.end(PauseReason::Handoff, audience.clients, audience.env);
        }
    }
}
