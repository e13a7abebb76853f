//! Time events, in the order they fall due. Each fires once.

use std::collections::BTreeSet;
use std::time::Duration;

use slab::Slab;

/// Names one timer. It stays harmless after the timer has fired.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct TimerId {
    due: Duration,
    serial: u64,
    slot: usize,
}

pub struct Timers<T> {
    events: Slab<T>,
    order: BTreeSet<TimerId>,
    scheduled: u64,
}

impl<T> Default for Timers<T> {
    fn default() -> Self {
        Self {
            events: Slab::new(),
            order: BTreeSet::new(),
            scheduled: 0,
        }
    }
}

impl<T> Timers<T> {
    pub fn schedule(&mut self, due: Duration, event: T) -> TimerId {
        self.scheduled += 1;
        let id = TimerId {
            due,
            serial: self.scheduled,
            slot: self.events.insert(event),
        };
        self.order.insert(id);
        id
    }

    pub fn cancel(&mut self, id: TimerId) -> Option<T> {
        self.order.remove(&id).then(|| self.events.remove(id.slot))
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.order.first().map(|id| id.due)
    }

    pub fn pop_due(&mut self, now: Duration) -> Option<T> {
        let first = *self.order.first().filter(|id| id.due <= now)?;
        self.cancel(first)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fire_in_order_and_a_spent_id_cancels_nothing() {
        let at = Duration::from_secs;
        let mut timers = Timers::default();
        timers.schedule(at(3), "late");
        let early = timers.schedule(at(1), "early");
        assert_eq!(timers.pop_due(at(2)), Some("early"));
        assert_eq!(timers.pop_due(at(2)), None);
        timers.schedule(at(1), "reuses the slot");
        assert_eq!(timers.cancel(early), None);
        assert_eq!(timers.pop_due(at(3)), Some("reuses the slot"));
        assert_eq!(timers.pop_due(at(3)), Some("late"));
    }
}
