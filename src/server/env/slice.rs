//! The time that a resumable job is given.

use std::time::Duration;

use crate::sys::Clock;

/// A job does a few microseconds of work, asks whether the slice is over, and repeats. It always
/// gets to do some.
pub struct Slice<'a> {
    clock: &'a Clock,
    started_us: u64,
    length: Duration,
}

impl<'a> Slice<'a> {
    /// The longest that the server's own work holds up a client.
    pub const MAX: Duration = Duration::from_micros(500);

    pub fn new(clock: &'a Clock, length: Duration) -> Self {
        Self {
            clock,
            started_us: clock.live_uptime_us(),
            length,
        }
    }

    pub fn spent(&self) -> Duration {
        Duration::from_micros(self.clock.live_uptime_us() - self.started_us)
    }

    #[inline]
    pub fn is_over(&self) -> bool {
        self.spent() >= self.length
    }
}
