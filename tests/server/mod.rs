//! The server itself: connections, the keyspace, expiry and the services around them.

mod acl;
mod check;
mod compaction;
mod connections;
mod eviction;
mod expiry;
mod hosts;
mod introspection;
mod keyspace;
mod large_values;
mod limits;
mod modules;
mod monitoring;
mod packaging;
mod polling;
mod process;
mod protocol;
mod pubsub;
mod strings;
mod tls;
mod tools;
mod tracking;
mod transactions;

use std::path::Path;
use std::process::{Command, Stdio};

/// Runs a shell command in a folder. Returns its output, or its complaint if it fails.
fn shell(folder: &Path, line: &str) -> Result<String, String> {
    let output = Command::new("bash")
        .args(["-c", line])
        .current_dir(folder)
        .stdin(Stdio::null())
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    if output.status.success() {
        Ok(text(&output.stdout))
    } else {
        Err(text(&output.stderr) + &text(&output.stdout))
    }
}
