//! The 24 bits in each entry that say how much it is used: the second of its last access (LRU),
//! or the minute of its last access and a logarithmic count (LFU).

use rand::{Rng, RngExt};

use crate::sys::Steady;

const LRU_MASK: u32 = (1 << 24) - 1;
/// A new key starts above zero, so that it has time to prove itself.
const INITIAL_FREQUENCY: u8 = 5;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Access(pub(super) u32);

impl Access {
    /// Last used `idle_seconds` before `now`. The clock wraps after 194 days.
    #[inline]
    pub fn idle(now: Steady, idle_seconds: u64) -> Self {
        let idle_seconds = idle_seconds.min(LRU_MASK.into()) as u32;
        Self(lru_clock(now).wrapping_sub(idle_seconds) & LRU_MASK)
    }

    pub fn bits(self) -> u32 {
        self.0
    }

    pub fn counted(now: Steady, frequency: u8) -> Self {
        Self(u32::from(minute(now)) << 8 | u32::from(frequency))
    }

    #[inline(never)]
    fn counted_once_more(
        self,
        now: Steady,
        log_factor: u64,
        decay_minutes: u64,
        rng: &mut impl Rng,
    ) -> Self {
        let frequency = self.frequency(now, decay_minutes);
        let odds = u64::from(frequency.saturating_sub(INITIAL_FREQUENCY)) * log_factor;
        let counts = rng.random_range(0..=odds) == 0;
        Self::counted(now, frequency.saturating_add(counts.into()))
    }

    /// A snapshot that began at `then` meets keys that have been read since, within a day. They
    /// count as read at `then`.
    pub fn as_of(self, then: Steady, policy: AccessPolicy) -> Self {
        const DAY_MINUTES: u16 = 24 * 60;
        let is_later = match policy {
            AccessPolicy::Recency => (1..=u32::from(DAY_MINUTES) * 60)
                .contains(&(self.0.wrapping_sub(lru_clock(then)) & LRU_MASK)),
            AccessPolicy::Frequency { .. } => {
                (1..=DAY_MINUTES).contains(&((self.0 >> 8) as u16).wrapping_sub(minute(then)))
            }
        };
        match policy {
            _ if !is_later => self,
            AccessPolicy::Recency => Self::idle(then, 0),
            AccessPolicy::Frequency { .. } => Self::counted(then, self.0 as u8),
        }
    }

    pub fn idle_seconds(self, now: Steady) -> u64 {
        (lru_clock(now).wrapping_sub(self.0) & LRU_MASK).into()
    }

    /// The count, less one for every `decay_minutes` since the last access.
    pub fn frequency(self, now: Steady, decay_minutes: u64) -> u8 {
        let idle_minutes = u64::from(minute(now).wrapping_sub((self.0 >> 8) as u16));
        let decay = idle_minutes.checked_div(decay_minutes).unwrap_or(0);
        (self.0 as u8).saturating_sub(u8::try_from(decay).unwrap_or(u8::MAX))
    }
}

#[inline]
pub fn lru_clock(now: Steady) -> u32 {
    now.seconds() as u32 & LRU_MASK
}

fn minute(now: Steady) -> u16 {
    (now.seconds() / 60) as u16
}

/// Which of the two meanings the bits have.
#[derive(Clone, Copy, PartialEq)]
pub enum AccessPolicy {
    Recency,
    Frequency { log_factor: u64, decay_minutes: u64 },
}

impl AccessPolicy {
    #[inline]
    pub fn fresh(self, now: Steady) -> Access {
        match self {
            Self::Recency => Access::idle(now, 0),
            Self::Frequency { .. } => Access::counted(now, INITIAL_FREQUENCY),
        }
    }

    #[inline]
    pub fn touched(self, access: Access, now: Steady, rng: &mut impl Rng) -> Access {
        let Self::Frequency {
            log_factor,
            decay_minutes,
        } = self
        else {
            return Access::idle(now, 0);
        };
        access.counted_once_more(now, log_factor, decay_minutes, rng)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::UnixMs;

    #[test]
    fn a_read_during_a_snapshot_is_not_taken_for_one_long_ago() {
        let [before, then, after] =
            [-300, 0, 300].map(|seconds| Steady::starting(UnixMs((1 << 40) + seconds * 1000)));
        let idle = |read| {
            Access::idle(read, 0)
                .as_of(then, AccessPolicy::Recency)
                .idle_seconds(then)
        };
        assert_eq!([before, then, after].map(idle), [300, 0, 0]);
        let policy = AccessPolicy::Frequency {
            log_factor: 10,
            decay_minutes: 1,
        };
        let frequency = |read| {
            Access::counted(read, 50)
                .as_of(then, policy)
                .frequency(then, 1)
        };
        assert_eq!([before, then, after].map(frequency), [45, 50, 50]);
    }
}
