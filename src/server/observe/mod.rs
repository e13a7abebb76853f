//! What the server records about itself: statistics, logs of commands, hot keys, latency spikes and the log.
//! Each part counts its own work, and writes its own lines with [`Info`].

mod command_log;
mod histogram;
pub mod hotkeys;
mod info;
mod latency;
pub mod logging;
mod misfits;
mod rate;

mod stats;

pub use command_log::{CommandLogs, Excess};
pub use info::{Info, human_bytes};
pub use latency::{LatencyMonitor, Spikes};
pub use misfits::Misfits;
pub use rate::Rate;
pub use stats::Stats;

use crate::collections::pool;
use crate::sys::allocator;

/// All the memory that the server has allocated.
#[inline]
pub fn used_memory() -> u64 {
    allocator::allocated_bytes() + pool::used_bytes() as u64
}
