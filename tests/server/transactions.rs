//! MULTI, EXEC and WATCH.

use crate::support::{Client, Server};

fn exec_is_spoiled(client: &mut Client) -> bool {
    client.talk(&[("MULTI", "OK"), ("PING", "QUEUED")]);
    client.call("EXEC").to_string() != "[PONG]"
}

#[test]
fn an_error_while_queueing_dooms_all_and_one_while_running_only_itself() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.talk(&[("MULTI", "OK"), ("SET k v", "QUEUED")]);
    client.fails("GET", "wrong number of arguments");
    client.fails("EXEC", "EXECABORT");
    client.talk(&[
        ("EXISTS k", "0"),
        ("MULTI", "OK"),
        ("SET k v", "QUEUED"),
        ("INCR k", "QUEUED"),
        ("APPEND k w", "QUEUED"),
    ]);
    let replies = client.call("EXEC");
    assert!(replies.items()[1].to_string().contains("not an integer"));
    assert_eq!(replies.items()[2].integer(), 2);
}

#[test]
fn any_change_to_a_watched_key_spoils_the_transaction() {
    let server = Server::aeon("--maxmemory-policy allkeys-random");
    let (mut watcher, mut other) = (server.client(), server.client());
    let changes = [
        "SET k v",
        "DEL k",
        "EXPIRE k 100",
        "RENAME k j",
        "MOVE k 1",
        "FLUSHDB",
        "FLUSHALL ASYNC",
        "SWAPDB 0 1",
        "CONFIG SET maxmemory 1",
    ];
    for change in changes {
        watcher.talk(&[("FLUSHALL", "OK"), ("SET k v", "OK"), ("WATCH k", "OK")]);
        other.run(change);
        other.run("CONFIG SET maxmemory 0");
        assert!(exec_is_spoiled(&mut watcher), "{change}");
    }
}

#[test]
fn expiry_spoils_it_whether_or_not_the_key_has_been_removed() {
    let server = Server::aeon("");
    let mut client = server.client();
    for active in [0, 1] {
        client.run(&format!("DEBUG SET-ACTIVE-EXPIRE {active}"));
        client.talk(&[("SET k v PX 300", "OK"), ("WATCH k", "OK")]);
        client.wait_for("KEYS *", "[]");
        assert!(exec_is_spoiled(&mut client));
    }
}

#[test]
fn what_changes_nothing_spoils_nothing() {
    let server = Server::aeon("");
    let (mut watcher, mut other) = (server.client(), server.client());
    other.talk(&[
        ("DEBUG SET-ACTIVE-EXPIRE 0", "OK"),
        ("SET k v", "OK"),
        ("SET stale v PXAT 1", "OK"),
    ]);
    watcher.check("WATCH k stale none", "OK");
    for command in [
        "GET k",
        "SETNX k w",
        "GET stale",
        "DEL none",
        "SELECT 1",
        "SET k w",
        "FLUSHDB",
    ] {
        other.run(command);
    }
    assert!(!exec_is_spoiled(&mut watcher));
}

#[test]
fn a_count_spoils_it_only_when_it_rewrites_the_sketch() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.run("PFADD k a");
    for fills_the_cache in [true, false] {
        client.talk(&[("WATCH k", "OK"), ("PFCOUNT k", "1")]);
        assert_eq!(exec_is_spoiled(&mut client), fills_the_cache);
    }
}
