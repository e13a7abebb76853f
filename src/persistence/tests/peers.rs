//! Redis and Valkey load what is written here, and what they then save is read back as the same.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use super::*;
use crate::persistence::aof;

/// Starts a peer on one file, and returns the snapshot that it saves on shutting down.
fn through(peer: &str, name: &str, file: &[u8]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(name), file).unwrap();
    let peers = PathBuf::from(std::env::var_os("PEERS_DIR").expect("run `make interop`"));
    let appendonly = if name.ends_with(".aof") { "yes" } else { "no" };
    let mut process = Command::new(peers.join(peer))
        .args([
            "--port",
            "0",
            "--unixsocket",
            "socket",
            "--sanitize-dump-payload",
            "yes",
            "--appendonly",
            appendonly,
        ])
        .current_dir(&folder)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let start = Instant::now();
    while process.try_wait().unwrap().is_none() && start.elapsed() < Duration::from_secs(30) {
        if let Ok(mut socket) = UnixStream::connect(folder.path().join("socket")) {
            // SAVE is refused until loading is over.
            let mut reply = [0; 3];
            let _ = socket
                .write_all(b"SAVE\r\n")
                .and_then(|()| socket.read_exact(&mut reply));
            if reply == *b"+OK" {
                break;
            }
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    let _ = process.kill();
    let log = String::from_utf8(process.wait_with_output().unwrap().stdout).unwrap();
    assert!(
        log.contains("DB saved on disk") && !log.contains("CRITICAL"),
        "{peer}: {log}"
    );
    fs::read(folder.path().join("dump.rdb")).unwrap()
}

#[test]
#[ignore = "needs the peers"]
fn files_go_to_every_peer_and_come_back() {
    for (peer, dialect) in [
        ("redis-7.0", None),
        ("redis-8.2", Some(Dialect::Redis)),
        ("redis-8.10", Some(Dialect::Redis)),
        ("valkey-9.1", Some(Dialect::Valkey)),
    ] {
        let mut dbs = sample(&[3, 2000]);
        if dialect.is_some() {
            put(&mut dbs[1], "few timed", timed_hash(3), None);
            put(&mut dbs[1], "many timed", timed_hash(1000), None);
        }
        let functions =
            [&b"#!lua name=mine\nredis.register_function('one', function() return 1 end)"[..]];
        let snapshot = Snapshot {
            functions: &functions,
            ..snapshot(&dbs)
        };
        let as_rdb = save(
            snapshot,
            SaveOptions {
                dialect: dialect.unwrap_or_default(),
                ..PLAIN
            },
        );
        let mut as_commands = Vec::new();
        aof::rewrite(&mut as_commands, snapshot, || {}).unwrap();
        for (name, file) in [("dump.rdb", as_rdb), ("appendonly.aof", as_commands)] {
            let (theirs, loaded) = load(&through(peer, name, &file), load_options()).unwrap();
            let (theirs, ours) = (describe(&theirs), describe(&dbs));
            assert!(theirs.keys().eq(ours.keys()), "{peer}, {name}");
            for (key, value) in ours {
                assert_eq!(theirs[&key], value, "{peer}, {name}, {key}");
            }
            assert_eq!(loaded.functions, functions);
        }
    }
}
