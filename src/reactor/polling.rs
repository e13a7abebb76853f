//! When to poll for a moment instead of going to sleep.
//!
//! Waking a sleeping core costs more than serving a request. But a poll that finds nothing is pure
//! waste, so the loop keeps polling only while more than four polls in five succeed.

use std::time::Duration;

/// A poll that finds nothing adds this to the debt, and one that finds something takes one off.
const DEBT_OF_A_MISS: u32 = 4;
/// Each miss that is still owed doubles the sleeps between two polls, up to 255.
const MAX_DEBT: u32 = 9 * DEBT_OF_A_MISS;

#[derive(Default)]
pub struct Polling {
    /// The longest poll. Zero turns polling off.
    limit: Duration,
    debt: u32,
    sleeps_to_skip: u32,
    /// Something has happened since the last sleep began.
    is_busy: bool,
    pub stats: PollingStats,
}

#[derive(Clone, Copy, Default)]
pub struct PollingStats {
    pub time: Duration,
    pub hits: u64,
    pub misses: u64,
}

impl Polling {
    pub fn limit(&self) -> Duration {
        self.limit
    }

    pub fn set_limit(&mut self, limit: Duration) {
        (self.limit, self.debt, self.sleeps_to_skip) = (limit, 0, 0);
    }

    #[inline]
    pub(super) fn note_events(&mut self) {
        self.is_busy = true;
    }

    /// After work beside which a wake-up is small, the next sleep starts without a poll.
    #[inline]
    pub fn rest(&mut self) {
        self.sleeps_to_skip = self.sleeps_to_skip.max(1);
    }

    /// Asked once before each sleep.
    #[inline]
    pub(super) fn is_due(&mut self) -> bool {
        if !std::mem::take(&mut self.is_busy) || self.limit.is_zero() {
            return false;
        }
        let skips = self.sleeps_to_skip > 0;
        self.sleeps_to_skip -= u32::from(skips);
        !skips
    }

    pub(super) fn record(&mut self, spent: Duration, found: bool) {
        self.stats.time += spent;
        if found {
            self.stats.hits += 1;
            self.debt = self.debt.saturating_sub(1);
        } else {
            self.stats.misses += 1;
            self.debt = MAX_DEBT.min(self.debt + DEBT_OF_A_MISS);
            self.sleeps_to_skip = (1 << (self.debt / DEBT_OF_A_MISS - 1)) - 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 10,000 sleeps start with a poll, if so many polls in ten succeed.
    fn polls(polling: &mut Polling, hits_in_ten: usize) -> usize {
        let mut count = 0;
        for _ in 0..10_000 {
            polling.note_events();
            if polling.is_due() {
                polling.record(Duration::ZERO, count * 7 % 10 < hits_in_ten);
                count += 1;
            }
        }
        count
    }

    #[test]
    fn backs_off_unless_nearly_all_polls_succeed_and_recovers() {
        let mut polling = Polling::default();
        assert_eq!(polls(&mut polling, 10), 0);
        polling.set_limit(Duration::from_micros(50));
        assert_eq!(polls(&mut polling, 9), 10_000);
        assert!(polls(&mut polling, 6) < 200);
        assert!(polls(&mut polling, 0) < 50);
        assert!(polls(&mut polling, 10) > 9_700);
    }

    #[test]
    fn a_sleep_that_follows_a_mere_timer_has_no_poll() {
        let mut polling = Polling::default();
        polling.set_limit(Duration::from_micros(50));
        polling.note_events();
        assert_eq!([polling.is_due(), polling.is_due()], [true, false]);
    }
}
