//! `maxmemory`.

use crate::support::{Client, Server};

const VALUE: [u8; 1000] = [b'v'; 1000];

fn fill(client: &mut Client, prefix: &str, count: usize, options: &[&[u8]]) {
    for number in 0..count {
        let key = format!("{prefix}{number}");
        assert_eq!(
            client
                .call_args(&[&[b"SET", key.as_bytes(), &VALUE], options].concat())
                .to_string(),
            "OK"
        );
    }
}

fn count(client: &mut Client, prefix: &str) -> usize {
    client.call(&format!("KEYS {prefix}*")).items().len()
}

/// Leaves room for about this many more keys.
fn limit(client: &mut Client, keys: i64) -> i64 {
    let bytes = client.info_number("used_memory") + keys * 1000;
    client.run(&format!("CONFIG SET maxmemory {bytes}"));
    bytes
}

#[test]
fn with_nothing_to_evict_growth_is_refused_and_the_rest_goes_on() {
    for policy in [
        "noeviction",
        "volatile-lru",
        "volatile-lfu",
        "volatile-random",
        "volatile-ttl",
    ] {
        let server = Server::aeon(&format!("--maxmemory-policy {policy}"));
        let mut client = server.client();
        client.talk(&[("SET k v", "OK"), ("CONFIG SET maxmemory 1", "OK")]);
        client.fails("SET other v", "OOM command not allowed");
        client.talk(&[("GET k", "v"), ("DEL k", "1")]);
    }
}

#[test]
fn every_policy_keeps_within_the_limit_and_volatile_ones_spare_lasting_keys() {
    for policy in [
        "allkeys-lru",
        "allkeys-lfu",
        "allkeys-random",
        "volatile-lru",
        "volatile-lfu",
        "volatile-random",
        "volatile-ttl",
    ] {
        let server = Server::aeon(&format!("--maxmemory-policy {policy}"));
        let mut client = server.client();
        fill(&mut client, "lasting", 200, &[]);
        let limit = limit(&mut client, 500);
        fill(&mut client, "brief", 2000, &[b"EX", b"1000"]);
        assert!(
            client.info_number("used_memory") - client.info_number("mem_not_counted_for_evict")
                < limit + 100_000,
            "{policy}"
        );
        assert_eq!(
            client.info_number("evicted_keys") + client.call("DBSIZE").integer(),
            2200
        );
        assert!(client.info_number("evicted_keys") > 1300);
        assert_eq!(
            count(&mut client, "lasting") == 200,
            policy.starts_with("volatile"),
            "{policy}"
        );
    }
}

#[test]
fn lru_and_lfu_keep_the_keys_in_use() {
    for (policy, coldness) in [
        ("allkeys-lru", ["IDLETIME", "5000"]),
        ("allkeys-lfu", ["FREQ", "0"]),
    ] {
        let server = Server::aeon(&format!("--maxmemory-policy {policy}"));
        let mut client = server.client();
        fill(&mut client, "hot", 500, &[]);
        client.run("CONFIG SET rdbcompression no");
        let payload = client.call("DUMP hot0");
        for key in (0..2000).map(|number| format!("cold{number}")) {
            client.call_args(&[
                b"RESTORE",
                key.as_bytes(),
                b"0",
                payload.bytes(),
                coldness[0].as_bytes(),
                coldness[1].as_bytes(),
            ]);
        }
        limit(&mut client, -1000);
        client.wait_for_info("current_eviction_exceeded_time", "0");
        assert!(
            count(&mut client, "hot") > 490 && count(&mut client, "cold") < 1500,
            "{policy}"
        );
    }
}

#[test]
fn volatile_ttl_takes_exactly_the_soonest_and_says_so() {
    let server = Server::aeon("--maxmemory-policy volatile-ttl --notify-keyspace-events Ee");
    let (mut client, mut listener) = (server.client(), server.client());
    listener.run("SUBSCRIBE __keyevent@0__:evicted");
    fill(&mut client, "late", 1000, &[b"EX", b"2000"]);
    client.talk(&[
        ("SET second v EX 1500", "OK"),
        ("SET first v EX 1000", "OK"),
    ]);
    limit(&mut client, -500);
    ["first", "second"]
        .iter()
        .for_each(|key| listener.receives(&format!("[message, __keyevent@0__:evicted, {key}]")));
}

#[test]
fn under_lrm_only_a_change_counts_as_a_use() {
    let server = Server::aeon("--maxmemory-policy allkeys-lrm");
    let mut client = server.client();
    client.run("MSET read 1 written 1");
    client.run("SADD unchanged a");
    client.wait_for("OBJECT IDLETIME unchanged", "2");
    client.talk(&[
        ("GET read", "1"),
        ("SADD unchanged a", "0"),
        ("INCR written", "2"),
    ]);
    let mut idle = |key| client.call(&format!("OBJECT IDLETIME {key}")).integer();
    assert!(idle("read") >= 2 && idle("unchanged") >= 2 && idle("written") < 2);
}
