//! What the server records about itself: statistics, the slow log, latency spikes and the log.
//! Each part counts its own work, and writes its own lines with [`Info`].

mod histogram;
mod info;
mod latency;
pub mod logging;
mod rate;
mod slowlog;
mod stats;

pub use info::{Info, human_bytes};
pub use latency::{LatencyMonitor, Spikes};
pub use rate::Rate;
pub use slowlog::Slowlog;
pub use stats::Stats;

use crate::collections::pool;
use crate::sys::allocator;

/// All the memory that the server has allocated.
#[inline]
pub fn used_memory() -> u64 {
    allocator::allocated_bytes() + pool::used_bytes() as u64
}
