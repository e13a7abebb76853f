//! Compaction, and memory under `maxmemory`.

use std::collections::BTreeSet;

use crate::support::dataset::{add_field_deadlines, add_newer_data, assert_holds, fill, state};
use crate::support::{Client, Server, encode, wait_until};

/// Leaves one key in five on each page.
fn strand_memory(client: &mut Client) {
    client.run("DEBUG POPULATE 100000 key 300");
    let script = "for i = 0, 99999 do if i % 5 > 0 then redis.call('DEL', 'key:' .. i) end end";
    client.call_args(&[b"EVAL", script.as_bytes(), b"0"]);
}

fn stranded_bytes(client: &mut Client) -> i64 {
    client.info_number("allocator_frag_bytes")
}

#[test]
fn stranded_pages_are_emptied_unless_the_setting_is_off() {
    let server = Server::aeon("--activedefrag no");
    let mut client = server.client();
    strand_memory(&mut client);
    client.run("MEMORY PURGE");
    assert!(stranded_bytes(&mut client) > 20 << 20);
    assert!(
        client
            .run("MEMORY DOCTOR")
            .to_string()
            .contains("activedefrag yes")
    );
    assert_eq!(client.info("active_defrag_hits"), "0");

    let digest = client.run("DEBUG DIGEST").to_string();
    client.run("CONFIG SET activedefrag yes");
    wait_until("the pages are emptied", || {
        stranded_bytes(&mut client) < 3 << 20
    });
    client.wait_for_info("active_defrag_running", "0");
    assert!(client.info_number("active_defrag_key_hits") > 10_000);
    client.check("DEBUG DIGEST", &digest);
}

#[test]
fn nothing_is_walked_when_there_is_no_waste() {
    let server = Server::aeon("--hz 100");
    let mut client = server.client();
    client.run("DEBUG POPULATE 100000 key 300");
    let cycles = client.info_number("eventloop_cycles");
    wait_until("the cron has had its chances", || {
        client.info_number("eventloop_cycles") > cycles + 100
    });
    assert_eq!(client.info("active_defrag_misses"), "0");
    client.run("MEMORY PURGE");
    wait_until("a pass has seen every key", || {
        client.info_number("active_defrag_key_misses") > 90_000
    });
}

#[test]
fn a_scan_a_blocked_client_and_a_script_see_no_difference() {
    let server = Server::aeon("");
    let (mut client, mut blocked) = (server.client(), server.client());
    fill(&mut client);
    add_field_deadlines(&mut client);
    add_newer_data(&mut client);
    let before = state(&server);
    client.run("DEBUG COMPACT-EVERYTHING 1");
    blocked.send("BLPOP queue 0");

    let (mut cursor, mut scanned) = ("0".to_owned(), Vec::new());
    while {
        let reply = client.run(&format!("SCAN {cursor} COUNT 1"));
        scanned.extend(
            reply.items()[1]
                .items()
                .iter()
                .map(|key| key.bytes().to_vec()),
        );
        cursor = reply.items()[0].to_string();
        cursor != "0"
    } {}
    assert_eq!(scanned.len() as i64, client.run("DBSIZE").integer());
    assert_eq!(scanned.iter().collect::<BTreeSet<_>>().len(), scanned.len());

    client.check("EVAL \"return redis.call('RPUSH', 'queue', 'job')\" 0", "1");
    blocked.receives("[queue, job]");
    assert!(client.info_number("active_defrag_hits") > scanned.len() as i64);
    assert_holds(&server, &before);
}

#[test]
fn slow_readers_wait_and_cost_no_key() {
    let server = Server::aeon("--maxmemory 30mb --maxmemory-policy allkeys-lru");
    let mut client = server.client();
    client.run("DEBUG POPULATE 20000 key 1000");
    let keys = (0..15_000).map(|number| format!("key:{number}"));
    let mget: Vec<_> = ["MGET".to_owned()].into_iter().chain(keys).collect();
    let mut readers: Vec<_> = (0..5).map(|_| server.client()).collect();
    readers
        .iter_mut()
        .for_each(|reader| reader.send_raw(&encode(&mget)));

    client.wait_for_info("blocked_clients", "4");
    client.check("SET small write", "OK");
    client.check("GET small", "write");
    assert!(client.info_number("used_memory_peak") < 55 << 20);
    std::thread::scope(|scope| {
        for reader in &mut readers {
            scope.spawn(|| assert_eq!(reader.read().items()[14_999].bytes().len(), 1000));
        }
    });
    assert_eq!(client.info("evicted_keys"), "0");
}

#[test]
fn segments_ask_for_huge_pages_again_after_a_flush_and_a_refill() {
    let server = Server::aeon("--disable-thp no");
    let advised_kb = || {
        let maps = std::fs::read_to_string(format!("/proc/{}/smaps", server.pid())).unwrap();
        let (mut size_kb, mut total_kb) = (0, 0);
        for line in maps.lines() {
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                ["Size:", size, _] => size_kb = size.parse().unwrap(),
                ["VmFlags:", ref flags @ ..] if flags.contains(&"hg") => total_kb += size_kb,
                _ => {}
            }
        }
        total_kb
    };
    let mut client = server.client();
    client.run("DEBUG POPULATE 20000 key 1000");
    // Zero on a kernel without them, and then all three are.
    let filled: u64 = advised_kb();
    client.run("FLUSHALL SYNC");
    client.run("MEMORY PURGE");
    assert!(advised_kb() <= filled / 4);
    client.run("DEBUG POPULATE 20000 key 1000");
    assert_eq!(advised_kb(), filled);
}
