//! Snapshots and the append-only file, in good times and bad.

mod aof;
mod backups;
mod damage;
mod faults;
mod fixtures;
mod incremental;
mod kills;
mod old_streams;
mod power_cuts;
mod snapshots;
mod system_calls;

use std::fs;
use std::net::TcpListener;
use std::path::Path;

use crate::support::{Server, wait_until};

const FIRST_INCREMENT: &str = "appendonlydir/appendonly.aof.1.incr.aof";

fn file_names(folder: &Path) -> Vec<String> {
    let files = fs::read_dir(folder).unwrap().map(Result::unwrap);
    let mut names: Vec<_> = files
        .map(|file| file.file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

/// `kill -9`, and a new start.
#[track_caller]
fn crash(server: &mut Server) {
    server.kill();
    // A child that had only just been forked holds the port until it has died too.
    wait_until("the port is free", || {
        TcpListener::bind(("127.0.0.1", server.port)).is_ok()
    });
    server.start();
}
