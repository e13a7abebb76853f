//! The latency monitor: for each kind of event, the recent times it held up the loop.

use std::cell::{Ref, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::sys::UnixMs;

const MAX_SPIKES: usize = 160;

#[derive(Clone, Copy, Default)]
pub struct Spike {
    pub unix_seconds: i64,
    pub ms: u64,
}

#[derive(Default)]
pub struct Spikes {
    /// The worst of each second, oldest first.
    pub recent: VecDeque<Spike>,
    pub worst_ms: u64,
}

/// Like the log, it can be added to from anywhere.
#[derive(Default)]
pub struct LatencyMonitor(RefCell<BTreeMap<&'static str, Spikes>>);

impl LatencyMonitor {
    pub fn events(&self) -> Ref<'_, BTreeMap<&'static str, Spikes>> {
        self.0.borrow()
    }

    /// Returns how many events it forgot.
    pub fn forget(&self, chosen: impl Fn(&str) -> bool) -> usize {
        self.0
            .borrow_mut()
            .extract_if(.., |event, _| chosen(event))
            .count()
    }

    pub fn record(&self, event: &'static str, spent: Duration, now: UnixMs) {
        let (ms, unix_seconds) = (spent.as_millis() as u64, now.seconds());
        let mut events = self.0.borrow_mut();
        let spikes = events.entry(event).or_default();
        spikes.worst_ms = spikes.worst_ms.max(ms);
        let same_second = spikes
            .recent
            .pop_back_if(|last| last.unix_seconds == unix_seconds);
        if spikes.recent.len() == MAX_SPIKES {
            spikes.recent.pop_front();
        }
        spikes.recent.push_back(Spike {
            unix_seconds,
            ms: same_second.map_or(ms, |last| last.ms.max(ms)),
        });
    }
}
