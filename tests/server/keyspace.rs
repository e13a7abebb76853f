//! Keys and databases.

use std::collections::HashSet;

use crate::support::Server;

#[test]
fn a_key_keeps_its_deadline_when_renamed_moved_or_copied() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.talk(&[
        ("SET a v EX 100", "OK"),
        ("RENAME a b", "OK"),
        ("COPY b c DB 1", "1"),
        ("MOVE b 1", "1"),
        ("DBSIZE", "0"),
        ("SWAPDB 0 1", "OK"),
        ("TTL b", "100"),
        ("TTL c", "100"),
        ("RENAMENX b c", "0"),
        ("EXISTS b c b none", "3"),
        ("UNLINK b c none", "2"),
        ("RANDOMKEY", "nil"),
    ]);
    client.fails("RENAME a b", "no such key");
    client.fails("SELECT 16", "DB index is out of range");
}

#[test]
fn scan_returns_every_key_that_stays_while_the_table_grows_and_shrinks() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.run("DEBUG POPULATE 500 stays");
    let passing: String = (0..3000)
        .map(|number| format!(" passing:{number}"))
        .collect();
    let (mut seen, mut cursor) = (HashSet::new(), "0".to_owned());
    for step in 0.. {
        let reply = client.call(&format!("SCAN {cursor} MATCH stays:* COUNT 50"));
        seen.extend(reply.items()[1].items().iter().map(|key| key.to_string()));
        cursor = reply.items()[0].to_string();
        if cursor == "0" {
            break;
        }
        client.run(&if step % 2 == 0 {
            "DEBUG POPULATE 3000 passing".to_owned()
        } else {
            format!("DEL{passing}")
        });
    }
    assert_eq!(seen.len(), 500);
}

#[test]
fn a_pathological_pattern_gets_an_answer() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.run(&format!("SET {} v", "a".repeat(200)));
    client.check(&format!("KEYS {}b", "a*".repeat(100)), "[]");
}

#[test]
fn reads_count_as_hits_and_misses_and_writes_as_changes() {
    let server = Server::aeon("");
    let mut client = server.client();
    for command in [
        "MSET a 1 b 2",
        "GET a",
        "MGET a none",
        "INCR a",
        "DEL none",
        "TTL none",
        "RENAME a b",
        "MOVE b 1",
    ] {
        client.run(command);
    }
    let counts = [
        "keyspace_hits",
        "keyspace_misses",
        "rdb_changes_since_last_save",
    ]
    .map(|field| client.info_number(field));
    assert_eq!(counts, [2, 2, 5]);
}

#[test]
fn reading_a_key_resets_its_idle_time_and_asking_about_it_does_not() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.run("SET k v");
    let payload = client.call("DUMP k");
    client.call_args(&[
        b"RESTORE",
        b"old",
        b"0",
        payload.bytes(),
        b"IDLETIME",
        b"1000",
    ]);
    client.talk(&[
        ("TYPE old", "string"),
        ("CLIENT NO-TOUCH ON", "OK"),
        ("GET old", "v"),
    ]);
    assert!(client.call("OBJECT IDLETIME old").integer() >= 1000);
    client.run("TOUCH old");
    assert!(client.call("OBJECT IDLETIME old").integer() < 100);
}

#[test]
fn a_flush_gives_the_memory_back() {
    let server = Server::aeon("");
    let mut client = server.client();
    let before = client.info_number("used_memory_rss");
    client.talk(&[("DEBUG POPULATE 100000 key 1000", "OK")]);
    assert!(client.info_number("used_memory_rss") > before + (90 << 20));
    client.check("FLUSHALL", "OK");
    assert!(client.info_number("used_memory") < 5 << 20);
    crate::support::wait_until("the pages are returned", || {
        client.info_number("used_memory_rss") < before + (20 << 20)
    });
}

#[test]
fn key_sizes_follow_every_kind_of_change() {
    let server = Server::aeon("");
    let mut client = server.client();
    for command in [
        "SET a xx",
        "SET b xxxxx",
        "APPEND a xxx",
        "RPUSH l 1 2 3",
        "RPOP l 2",
        "SET gone v",
        "DEL gone",
    ] {
        client.run(command);
    }
    assert_eq!(
        [
            client.info("db0_distrib_strings_sizes"),
            client.info("db0_distrib_lists_items")
        ],
        ["4=2", "1=1"]
    );
}

#[test]
fn a_restore_whose_time_overflows_leaves_the_old_value() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.check("SET k v", "OK");
    let (payload, longest) = (client.call("DUMP k"), i64::MAX.to_string());
    let reply = client.call_args(&[
        b"RESTORE",
        b"k",
        longest.as_bytes(),
        payload.bytes(),
        b"REPLACE",
    ]);
    assert_eq!(
        reply.to_string(),
        "-ERR invalid expire time in 'restore' command"
    );
    client.check("GET k", "v");
}
