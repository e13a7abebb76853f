//! Starts servers and talks to them.
//!
//! ```text
//! let server = Server::aeon("--maxmemory 1gb");
//! let mut client = server.client();
//! client.check("RPUSH list a \"b c\"", "2");
//! client.check("LRANGE list 0 -1", "[a, b c]");
//! client.fails("GET list", "WRONGTYPE");
//! ```

mod client;
pub mod cluster;
pub mod dataset;
mod faults;
pub mod replicas;
mod reply;
mod server;

use std::time::{Duration, Instant};

pub use client::{Client, encode};
pub use faults::Faults;
pub use reply::Reply;
pub use server::{Program, Server, copy_folder, free_port, peer_tool};

/// How long a test waits for anything before it fails.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// The size or seed of a run, which an environment variable can change.
pub fn from_env(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

/// Polls until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Splits on spaces. Double quotes keep a word together, and may hold `\"`, `\\` and `\xff`.
pub fn words(line: &str) -> Vec<Vec<u8>> {
    let mut words = Vec::new();
    let mut bytes = line.bytes();
    while let Some(first) = bytes.find(|&byte| byte != b' ') {
        let mut word = Vec::new();
        if first != b'"' {
            word.push(first);
            word.extend(bytes.by_ref().take_while(|&byte| byte != b' '));
        } else {
            let mut next = || bytes.next().expect("an unclosed quote");
            loop {
                let byte = match next() {
                    b'"' => break,
                    b'\\' => match next() {
                        b'x' => u8::from_str_radix(str::from_utf8(&[next(), next()]).unwrap(), 16)
                            .unwrap(),
                        other => other,
                    },
                    other => other,
                };
                word.push(byte);
            }
        }
        words.push(word);
    }
    words
}
