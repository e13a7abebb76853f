//! The life of the server: start-up, the cron and the jobs, loading, changes of settings and of
//! role, and the end. This is where work that spans several parts is put in order.

mod check;
mod cluster;
mod cron;
mod full_sync;
mod host;
mod info;
mod jobs;
mod loading;
mod memory;
mod migration;
mod reconfigure;
mod replay;
mod roles;
mod saving;
mod shutdown;
mod startup;

pub use check::check;
pub use loading::Merging;
pub use memory::MemoryUse;
pub use startup::run;

use crate::sys::signals::Signals;

/// The loop's own state.
pub struct Life {
    signals: Signals,
    cron: cron::Cron,
    jobs: jobs::Scheduler,
    memory: memory::Peak,
    shutdown: Option<shutdown::Shutdown>,
    /// A transaction or script of this turn has run FLUSHALL.
    flush_is_unsaved: bool,
    /// Something has come since the last look that may mean the end of the background job.
    job_may_have_ended: bool,
    /// Under `--check`, the files may be those of a running server: loading must change none.
    only_checks: bool,
}
