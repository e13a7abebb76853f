//! Wall-clock and monotonic time from one reading of one clock.
//!
//! Asking the kernel's clock costs a tenth of a pipelined GET. So, for up to a millisecond after
//! each real reading, time is counted on by the processor's cycle counter.

use std::time::{Duration, SystemTime};

/// Milliseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UnixMs(pub i64);

impl UnixMs {
    pub fn now() -> Self {
        Self(unix_us() / 1000)
    }

    pub fn seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    /// The time from `earlier` to this; zero if that is in fact later.
    pub fn since(self, earlier: UnixMs) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).max(0) as u64)
    }
}

/// The wall clock as it would show had it not been set since start-up, in microseconds. It
/// measures how long ago something was.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Steady(u64);

impl Steady {
    /// For a process that starts at this time.
    pub const fn starting(now: UnixMs) -> Self {
        Self((now.0 as u64).wrapping_mul(1000))
    }

    #[inline]
    pub fn seconds(self) -> u64 {
        self.0 / 1_000_000
    }

    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}

fn unix_us() -> i64 {
    let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_epoch.as_micros() as i64
}

#[inline]
fn monotonic_ns() -> u64 {
    let mut time = libc::timespec::default();
    // SAFETY: the pointer is to a live timespec.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

#[inline]
fn cycles() -> u64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction.
    return unsafe { std::arch::x86_64::_rdtsc() };
    #[cfg(not(target_arch = "x86_64"))]
    0
}

const MAX_READING_CYCLES: u64 = 100_000;

/// A real reading, and the counter's value at it.
#[derive(Clone, Copy, Default)]
struct Anchor {
    uptime_ns: u64,
    cycles: u64,
}

/// The speed of the cycle counter. If the counter jumps or stops, the estimate is out of its
/// range and the kernel is asked instead.
#[derive(Default)]
struct Pace {
    measured_from: Anchor,
    /// Zero until it is known.
    cycles_per_ms: u64,
    /// Nanoseconds a cycle, times 2^32.
    scaled_cycle_ns: u64,
}

impl Pace {
    fn learn(&mut self, now: Anchor) {
        const PERIOD_NS: u64 = 100_000_000;
        let elapsed_ns = now.uptime_ns - self.measured_from.uptime_ns;
        if elapsed_ns >= PERIOD_NS {
            let cycles = now.cycles.wrapping_sub(self.measured_from.cycles);
            let cycles_per_ms = (u128::from(cycles) * 1_000_000 / u128::from(elapsed_ns)) as u64;
            let plausible = (500_000..10_000_000).contains(&cycles_per_ms);
            *self = Self {
                measured_from: now,
                cycles_per_ms: if plausible { cycles_per_ms } else { 0 },
                scaled_cycle_ns: (1_000_000 << 32) / cycles_per_ms.max(1),
            };
        }
    }
}

/// A clock that stands still until it is told to advance.
pub struct Clock {
    started_ns: u64,
    started: Steady,
    anchor: Anchor,
    pace: Pace,
    uptime_us: u64,
    /// What the wall clock showed at start-up, had it always run as it does now.
    epoch_us: i64,
    now: UnixMs,
}

impl Clock {
    pub fn start() -> Self {
        let mut clock = Self {
            started_ns: monotonic_ns(),
            started: Steady(unix_us() as u64),
            anchor: Anchor::default(),
            pace: Pace::default(),
            uptime_us: 0,
            epoch_us: 0,
            now: UnixMs(0),
        };
        clock.synchronize();
        clock
    }

    #[inline]
    pub fn advance(&mut self) {
        let cycles = cycles().wrapping_sub(self.anchor.cycles);
        let uptime_ns = if cycles < self.pace.cycles_per_ms {
            self.anchor.uptime_ns + ((cycles * self.pace.scaled_cycle_ns) >> 32)
        } else {
            self.read_kernel_clock()
        };
        self.uptime_us = self.uptime_us.max(uptime_ns / 1000);
        self.now = UnixMs((self.unix_us() as u64 / 1000) as i64);
    }

    #[inline(never)]
    fn read_kernel_clock(&mut self) -> u64 {
        self.anchor = Anchor {
            cycles: cycles(),
            uptime_ns: monotonic_ns() - self.started_ns,
        };
        // Had the thread been preempted between the two readings, the pair would be useless.
        if cycles().wrapping_sub(self.anchor.cycles) < MAX_READING_CYCLES {
            self.pace.learn(self.anchor);
        } else {
            self.pace.cycles_per_ms = 0;
        }
        self.anchor.uptime_ns
    }

    /// Advances by a real reading, and follows the wall clock if it was set.
    pub fn synchronize(&mut self) {
        // Two readings are never quite simultaneous; following the gap would make time jitter.
        const TOLERANCE_US: u64 = 500;
        let epoch_us = unix_us() - (self.read_kernel_clock() / 1000) as i64;
        if epoch_us.abs_diff(self.epoch_us) > TOLERANCE_US {
            let again_us = unix_us() - self.live_uptime_us() as i64;
            self.epoch_us = epoch_us.max(again_us);
        }
        self.advance();
    }

    #[inline]
    pub fn now(&self) -> UnixMs {
        self.now
    }

    #[inline]
    pub fn steady(&self) -> Steady {
        Steady(self.started.0 + self.uptime_us)
    }

    /// What measures time between two readings of the kernel's clock.
    pub fn name(&self) -> String {
        match self.pace.cycles_per_ms / 1000 {
            0 => "POSIX clock_gettime".to_owned(),
            ticks => format!("X86 TSC @ {ticks} ticks/us"),
        }
    }

    /// [`Clock::uptime`], for the hot path.
    #[inline]
    pub fn uptime_us(&self) -> u64 {
        self.uptime_us
    }

    #[inline]
    pub fn unix_us(&self) -> i64 {
        self.epoch_us + self.uptime_us as i64
    }

    /// Monotonic time since start-up: the measure for timeouts.
    #[inline]
    pub fn uptime(&self) -> Duration {
        Duration::from_micros(self.uptime_us)
    }

    /// Reads the uptime afresh, in microseconds, without advancing.
    #[inline]
    pub fn live_uptime_us(&self) -> u64 {
        self.uptime_us
            .max((monotonic_ns() - self.started_ns) / 1000)
    }
}

fn broken_down(time: UnixMs) -> libc::tm {
    // SAFETY: all zeroes is a valid `tm`, and both pointers are to live values.
    unsafe {
        let mut tm: libc::tm = std::mem::zeroed();
        libc::localtime_r(&time.seconds(), &mut tm);
        tm
    }
}

fn time_of_day(tm: &libc::tm, time: UnixMs) -> String {
    format!(
        "{:02}:{:02}:{:02}.{:03}",
        tm.tm_hour,
        tm.tm_min,
        tm.tm_sec,
        time.0 % 1000
    )
}

/// The local time as `2026-12-20T03:18:51.743+01:00`.
pub fn iso_time(time: UnixMs) -> String {
    let tm = broken_down(time);
    let (year, month, day) = (tm.tm_year + 1900, tm.tm_mon + 1, tm.tm_mday);
    let (sign, minutes) = (
        if tm.tm_gmtoff < 0 { '-' } else { '+' },
        tm.tm_gmtoff.abs() / 60,
    );
    let clock = time_of_day(&tm, time);
    format!(
        "{year}-{month:02}-{day:02}T{clock}{sign}{:02}:{:02}",
        minutes / 60,
        minutes % 60
    )
}

/// The local time as log lines show it: `20 Dec 2026 03:18:51.743`.
pub fn local_time(time: UnixMs) -> String {
    const MONTHS: [&str; 12] = [
        "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec",
    ];
    let tm = broken_down(time);
    let (day, month, year) = (tm.tm_mday, MONTHS[tm.tm_mon as usize], tm.tm_year + 1900);
    format!("{day:02} {month} {year} {}", time_of_day(&tm, time))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_estimate_never_runs_backwards_nor_far_from_the_kernels_clock() {
        let mut clock = Clock::start();
        while clock.uptime_us() < 400_000 {
            let (last_us, before_us) = (
                clock.uptime_us(),
                (monotonic_ns() - clock.started_ns) / 1000,
            );
            clock.advance();
            let after_us = (monotonic_ns() - clock.started_ns) / 1000;
            assert!(
                (last_us.max(before_us.saturating_sub(1500))..=after_us + 1500)
                    .contains(&clock.uptime_us())
            );
        }
    }
}
