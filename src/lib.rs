//! Aeon, a drop-in replacement for `redis-server`.
//!
//! Each layer uses only those below it:
//!
//! ```text
//! commands      handlers and their table rows
//! scripting     the Lua engine and its libraries
//! server        the loop, clients, dispatch, the key doors and the services
//! persistence   RDB and AOF formats
//! db            the keyspace
//! value         the data types
//! collections   containers
//! config, error, resp, reactor, slot, sys, text, atomic_file
//! ```

mod atomic_file;
mod collections;
mod commands;
mod config;
mod db;
mod error;
#[cfg(feature = "fuzzing")]
mod fuzzing;
mod persistence;
mod reactor;
mod resp;
mod scripting;
mod server;
mod shared_bytes;
mod slot;
mod sys;
mod text;
mod value;

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use config::Invocation;

/// Runs the program with these arguments, its own name first. Under the name of a file checker,
/// it is that checker.
pub fn main(mut args: Vec<OsString>) -> ExitCode {
    let program = args.drain(..args.len().min(1)).next().unwrap_or_default();
    match Path::new(&program).file_name().and_then(OsStr::to_str) {
        Some("aeon-check-rdb" | "redis-check-rdb") => return persistence::check_rdb(args),
        Some("aeon-check-aof" | "redis-check-aof") => return persistence::check_aof(args),
        _ => {}
    }
    let failure = match config::from_command_line(args) {
        Ok(Invocation::Print(text)) => match writeln!(io::stdout(), "{text}") {
            Ok(()) => return ExitCode::SUCCESS,
            Err(error) => error.to_string(),
        },
        Ok(Invocation::Check(config, refused)) => {
            let engine = Box::<scripting::Engine>::default();
            return server::check(*config, &refused, commands::table(), engine);
        }
        Ok(Invocation::Serve(config)) => {
            let Err(error) = server::run(
                *config,
                commands::table(),
                Box::<scripting::Engine>::default(),
            );
            error.to_string()
        }
        Err(error) => error.to_string(),
    };
    _ = writeln!(io::stderr(), "{failure}");
    ExitCode::FAILURE
}

/// Compares a generated page of the manual with its file, or rewrites it if `UPDATE_DOCS` is set.
#[cfg(test)]
fn assert_page_is_current(name: &str, page: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("docs")
        .join(name);
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(&path, page).unwrap();
    }
    let is_current = std::fs::read_to_string(path).unwrap() == page;
    assert!(is_current, "run: UPDATE_DOCS=1 cargo test --lib reference");
}
