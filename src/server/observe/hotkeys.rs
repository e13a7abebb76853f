//! The keys that take the most time or traffic, while HOTKEYS is on.

use std::time::Duration;

use foldhash::HashMap;

use super::Info;
use crate::resp::command_bytes;
use crate::server::spec::{Args, Spec};
use crate::slot::{HashSlot, SlotSet};
use crate::sys::process::{self, Usage};
use crate::sys::{Steady, UnixMs};

const MAX_CANDIDATES: usize = 4096;
const MAX_NAME_BYTES: usize = 1024;

#[derive(Clone, Copy)]
struct Candidate {
    /// Since it last became a candidate.
    weight: u64,
    /// The weight, less what it has paid to stay.
    credit: u64,
}

/// The heaviest keys of a stream, by Misra and Gries. When there are too many candidates, each pays the median
/// credit, and those with none left go. A key with over 0.05% of the weight is therefore never lost.
#[derive(Default)]
pub struct Ranking {
    candidates: HashMap<Box<[u8]>, Candidate>,
    total: u64,
}

impl Ranking {
    fn add(&mut self, key: &[u8], weight: u64) {
        let key = &key[..key.len().min(MAX_NAME_BYTES)];
        self.total += weight;
        if let Some(known) = self.candidates.get_mut(key) {
            known.weight += weight;
            known.credit += weight;
            return;
        }
        if self.candidates.len() == MAX_CANDIDATES {
            let mut credits: Vec<_> = self.candidates.values().map(|known| known.credit).collect();
            let median = *credits.select_nth_unstable(MAX_CANDIDATES / 2).1;
            self.candidates.retain(|_, known| {
                known.credit = known.credit.saturating_sub(median);
                known.credit > 0
            });
        }
        self.candidates.insert(
            key.into(),
            Candidate {
                weight,
                credit: weight,
            },
        );
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    /// The heaviest first.
    pub fn top(&self, count: usize) -> Vec<(&[u8], u64)> {
        let mut all: Vec<_> = self
            .candidates
            .iter()
            .map(|(key, known)| (&**key, known.weight))
            .collect();
        all.sort_unstable_by_key(|&(key, weight)| (std::cmp::Reverse(weight), key));
        all.truncate(count);
        all
    }
}

/// What HOTKEYS START asked for.
pub struct Terms {
    pub by_time: bool,
    pub by_bytes: bool,
    pub count: usize,
    pub duration: Option<Duration>,
    /// One command in so many is ranked.
    pub sample_ratio: u32,
    /// In a cluster, only commands on these are.
    pub slots: Option<SlotSet>,
}

#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub time_us: u64,
    pub bytes: u64,
}

impl std::ops::AddAssign for Cost {
    fn add_assign(&mut self, other: Self) {
        self.time_us += other.time_us;
        self.bytes += other.bytes;
    }
}

pub struct Session {
    pub terms: Terms,
    pub started: UnixMs,
    began: Steady,
    /// The process's time in the kernel and outside it.
    cpu_at_start: (Duration, Duration),
    /// When it stopped, and the same times then.
    end: Option<(Steady, (Duration, Duration))>,
    pub by_time_us: Ranking,
    pub by_bytes: Ranking,
    /// Of all commands with keys, of those on the chosen slots, and of those of them that were ranked.
    pub all: Cost,
    pub selected: Cost,
    pub sampled: Cost,
    own_time_us: u64,
}

impl Session {
    pub fn is_active(&self) -> bool {
        self.end.is_none()
    }

    pub fn duration(&self, now: Steady) -> Duration {
        self.end.map_or(now, |end| end.0).since(self.began)
    }

    /// The process's time in the kernel and outside it, while it ran.
    pub fn cpu_time(&self) -> (Duration, Duration) {
        let (system, user) = self
            .end
            .map_or_else(|| process::cpu_time(Usage::Process), |end| end.1);
        (
            system.saturating_sub(self.cpu_at_start.0),
            user.saturating_sub(self.cpu_at_start.1),
        )
    }
}

#[derive(Default)]
pub struct Hotkeys {
    session: Option<Box<Session>>,
    is_active: bool,
}

impl Hotkeys {
    #[inline]
    pub fn is_active(&self) -> bool {
        self.is_active
    }

    pub fn session(&self) -> Option<&Session> {
        self.session.as_deref()
    }

    pub fn start(&mut self, terms: Terms, (started, began): (UnixMs, Steady)) {
        self.is_active = true;
        self.session = Some(Box::new(Session {
            terms,
            started,
            began,
            cpu_at_start: process::cpu_time(Usage::Process),
            end: None,
            by_time_us: Ranking::default(),
            by_bytes: Ranking::default(),
            all: Cost::default(),
            selected: Cost::default(),
            sampled: Cost::default(),
            own_time_us: 0,
        }));
    }

    /// Returns whether it was on.
    pub fn stop(&mut self, now: Steady) -> bool {
        if let Some(session) = self.session.as_mut().filter(|_| self.is_active) {
            session.end = Some((now, process::cpu_time(Usage::Process)));
        }
        std::mem::take(&mut self.is_active)
    }

    pub fn stop_if_due(&mut self, now: Steady) {
        let is_over = |session: &Session| {
            session
                .terms
                .duration
                .is_some_and(|limit| session.duration(now) >= limit)
        };
        if self.session().is_some_and(is_over) {
            self.stop(now);
        }
    }

    /// Shares a command's time and traffic out among its keys.
    pub fn count(&mut self, command: &Spec, args: Args, spent_us: u64, reply_bytes: usize) {
        let keys = command.keys_of(args).unwrap_or_default();
        let Some(session) = self.session.as_mut().filter(|_| !keys.is_empty()) else {
            return;
        };
        let cost = Cost {
            time_us: spent_us,
            bytes: (command_bytes(args) + reply_bytes) as u64,
        };
        let bytes = cost.bytes;
        session.all += cost;
        let is_selected = |slots: &SlotSet| slots.contains(HashSlot::of(args[keys[0].0]));
        if !session.terms.slots.as_ref().is_none_or(is_selected) {
            return;
        }
        session.selected += cost;
        if !rand::random_ratio(1, session.terms.sample_ratio) {
            return;
        }
        session.sampled += cost;
        for &(index, _) in &keys {
            if session.terms.by_time {
                session
                    .by_time_us
                    .add(args[index], spent_us.div_ceil(keys.len() as u64));
            }
            if session.terms.by_bytes {
                session.by_bytes.add(args[index], bytes / keys.len() as u64);
            }
        }
    }

    /// The time that counting took.
    pub fn count_own_time(&mut self, spent_us: u64) {
        self.session
            .iter_mut()
            .for_each(|session| session.own_time_us += spent_us);
    }

    pub fn write_info(&self, info: &mut Info) {
        if let Some(session) = self.session() {
            info.flag("hotkeys-tracking-active", self.is_active)
                .field("hotkeys-cmd-cpu-time", session.own_time_us / 1000);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_turns_hot_late_is_found_among_many_cold_ones() {
        let mut ranking = Ranking::default();
        for number in 0..400_000_u32 {
            let is_late = number >= 200_000;
            ranking.add(
                &if is_late { number } else { number % 2000 }.to_le_bytes(),
                10,
            );
            if is_late && number % 100 == 0 {
                ranking.add(b"hot", 10);
            }
        }
        assert!(ranking.candidates.len() <= MAX_CANDIDATES);
        assert_eq!(ranking.top(1), [(&b"hot"[..], 20_000)]);
    }
}
