//! Warnings about settings of the kernel that will hurt, in the words that Redis's users search for.

use log::warn;

use crate::config::{Config, SnapshotMethod};
use crate::sys::process::kernel_setting;

/// Values of `vm.overcommit_memory`.
const OVERCOMMIT_ALWAYS: u64 = 1;
const OVERCOMMIT_NEVER: u64 = 2;

pub fn warn_of_kernel_settings(config: &Config) {
    if let Some(most) =
        kernel_setting("net.core.somaxconn").filter(|&most| most < config.tcp_backlog)
    {
        warn!(
            "WARNING: The TCP backlog setting of {} cannot be enforced because /proc/sys/net/core/somaxconn is set to the lower value of {most}.",
            config.tcp_backlog
        );
    }
    if let Some(mode) =
        kernel_setting("vm.overcommit_memory").filter(|&mode| hurts(mode, config.snapshot_method))
    {
        warn!(
            "WARNING Memory overcommit must be enabled! With vm.overcommit_memory = {mode}, a snapshot by fork may fail although there is memory for it. Run 'sysctl vm.overcommit_memory=1' and add it to /etc/sysctl.conf, or set 'snapshot-method incremental'."
        );
    }
}

/// `auto` forks only a small process, which the kernel's default rule never refuses. Under strict
/// accounting, even that child can use up what the server may allocate.
fn hurts(overcommit: u64, method: SnapshotMethod) -> bool {
    match method {
        SnapshotMethod::Fork => overcommit != OVERCOMMIT_ALWAYS,
        SnapshotMethod::Auto => overcommit == OVERCOMMIT_NEVER,
        SnapshotMethod::Incremental => false,
    }
}
