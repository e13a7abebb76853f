//! One database with a table for each slot.

use std::collections::BTreeSet;

use crate::support::cluster::{Cluster, id_of};
use crate::support::replicas::wait_for_sync;
use crate::support::{Client, wait_until};

/// The keys, and the calls that it took.
fn scan(client: &mut Client, options: &str) -> (BTreeSet<String>, usize) {
    let (mut keys, mut cursor) = (BTreeSet::new(), "0".to_owned());
    for calls in 1.. {
        let reply = client.run(&format!("SCAN {cursor} {options}"));
        keys.extend(reply.items()[1].items().iter().map(|key| key.to_string()));
        cursor = reply.items()[0].to_string();
        if cursor == "0" {
            return (keys, calls);
        }
    }
    unreachable!()
}

#[test]
fn keys_are_listed_saved_compacted_expired_and_evicted_across_slots() {
    let cluster = Cluster::aeon(1, 0, "");
    let mut client = cluster[0].client();
    client.run("DEBUG POPULATE 5000");
    client.run("DEBUG POPULATE 50 {bar}");
    assert_eq!(scan(&mut client, "COUNT 100").0.len(), 5050);
    let (tagged, calls) = scan(&mut client, "MATCH {bar}* COUNT 100");
    assert_eq!(
        (tagged.len(), calls, client.run("KEYS {bar}*").items().len()),
        (50, 1, 50)
    );

    let digest = client.run("DEBUG DIGEST").to_string();
    client.run("DEBUG COMPACT-EVERYTHING 1");
    wait_until("every key has been moved", || {
        client.info_number("active_defrag_key_hits") >= 5050
    });
    client.run("DEBUG COMPACT-EVERYTHING 0");
    for method in ["fork", "incremental"] {
        client.run(&format!("CONFIG SET snapshot-method {method}"));
        client.run_in_background("BGSAVE");
        client.talk(&[
            ("FLUSHDB", "OK"),
            ("DEBUG RELOAD NOSAVE", "OK"),
            ("DEBUG DIGEST", &digest),
        ]);
    }

    (0..100).for_each(|number| _ = client.run(&format!("PEXPIRE key:{number} 1")));
    client.run("HSETEX hash PX 1 FIELDS 1 field value");
    client.wait_for("DBSIZE", "4950");
    client.run("EXPIRE key:100 1000");
    client.run("CONFIG SET maxmemory-policy volatile-lru maxmemory 1");
    client.wait_for("DBSIZE", "4949");
    client.run("CONFIG SET maxmemory-policy allkeys-lru");
    client.wait_for("DBSIZE", "0");
}

#[test]
fn the_memory_of_a_slot_follows_every_change_to_its_keys() {
    let cluster = Cluster::aeon(1, 0, "--cluster-slot-stats-enabled yes");
    let mut client = cluster[0].client();
    let mut bytes_after = |command: &str| {
        client.run(command);
        let stats = client.run("CLUSTER SLOT-STATS SLOTSRANGE 5061 5061");
        stats.items()[0].items()[1].field("memory-bytes").integer()
    };
    let small = bytes_after("SET bar value");
    assert!((10..100).contains(&small), "{small}");
    assert!(bytes_after("SETRANGE {bar}long 1000000 x") > 1_000_000);
    for command in [
        "GET {bar}long",
        "APPEND bar more",
        "EXPIRE bar 100",
        "RPUSH {bar}list a b",
        "COPY {bar}list {bar}copy",
        "LPOP {bar}list 2",
    ] {
        assert!(bytes_after(command) > 1_000_000);
    }
    assert_eq!(bytes_after("DEL bar {bar}long {bar}copy"), 0);
}

#[test]
fn a_primary_that_loses_a_slot_drops_its_keys_and_has_its_replica_do_so() {
    let cluster = Cluster::aeon(2, 1, "");
    let (mut loser, mut winner) = (cluster[0].client(), cluster[1].client());
    loser.talk(&[("MSET bar 1 {bar}2 2", "OK"), ("SET baz 3", "OK")]);
    winner.run("CLUSTER BUMPEPOCH");
    winner.run(&format!("CLUSTER SETSLOT 5061 NODE {}", id_of(&cluster[1])));
    wait_until("they are gone", || loser.info("db0").starts_with("keys=1,"));
    wait_for_sync(&cluster[0], &cluster[2]);
    assert!(cluster[2].client().info("db0").starts_with("keys=1,"));
}
