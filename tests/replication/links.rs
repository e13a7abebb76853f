//! Making the link, and what happens when it or a transfer breaks.
//!
//! `LINK_CUTS` is the number of random cuts, and `LINK_CUTS_SEED` picks the bytes.

use std::fs;
use std::io::Write;
use std::net::TcpListener;

use rand::prelude::*;

use super::relay::{Fate, Relay};
use crate::support::Program::{Aeon, Redis810};
use crate::support::dataset::fill;
use crate::support::replicas::{
    assert_converges, follow, node, pair, replica_of, syncs, under_load, wait_for_sync,
};
use crate::support::{PATIENCE, Server, from_env, wait_until};

/// More than a primary says before the snapshot or the stream.
const GREETING_BYTES: u64 = 200;

fn rng() -> StdRng {
    StdRng::seed_from_u64(from_env("LINK_CUTS_SEED", 1))
}

#[test]
fn a_stream_cut_at_random_bytes_loses_and_repeats_nothing() {
    let (primary, replica) = pair("--repl-backlog-size 100mb");
    let (relay, mut rng, cuts) = (Relay::to(primary.port), rng(), from_env("LINK_CUTS", 100));
    (0..cuts).for_each(|_| relay.next(Fate::Cut(GREETING_BYTES + rng.random_range(0..1500))));
    relay.next(Fate::Spared);
    under_load(&primary, || {
        follow(&replica, relay.port);
        for cut in 0..cuts as i64 {
            wait_until("the replica resumes", || syncs(&primary)[1] > cut + 1);
        }
    });
    assert_converges(&primary, &replica);
    assert_eq!(syncs(&primary)[0], 1);
}

fn survives_damaged_transfers(flags: &str) {
    let (primary, replica) = (
        node(Aeon, flags),
        node(Aeon, &format!("{flags} --repl-timeout 3")),
    );
    fill(&mut primary.client());
    primary.client().run("SAVE");
    let len = fs::metadata(primary.path("dump.rdb")).unwrap().len();
    let (relay, mut rng, mut client) = (Relay::to(primary.port), rng(), replica.client());
    client.talk(&[("SET old data", "OK"), ("SAVE", "OK")]);
    let old_file = fs::read(replica.path("dump.rdb")).unwrap();
    follow(&replica, relay.port);
    for attempt in 1..=from_env("LINK_CUTS", 100).div_ceil(25) {
        let at = rng.random_range(GREETING_BYTES..len);
        relay.next(if attempt % 2 == 0 {
            Fate::Cut(at)
        } else {
            Fate::Altered(at)
        });
        wait_until("the replica tries again", || {
            replica.log().matches("Connecting to MASTER").count() as u64 > attempt
        });
        client.check("KEYS *", "[old]");
        assert_eq!(fs::read(replica.path("dump.rdb")).unwrap(), old_file);
    }
    relay.next(Fate::Spared);
    assert_converges(&primary, &replica);
}

#[test]
fn a_damaged_transfer_to_disk_leaves_the_old_data() {
    survives_damaged_transfers("--repl-diskless-sync no");
}

#[test]
fn a_damaged_transfer_to_memory_leaves_the_old_data() {
    survives_damaged_transfers("--repl-diskless-load swapdb");
}

#[test]
fn replicas_share_a_snapshot_even_if_its_name_changes_meanwhile() {
    let primary = node(
        Aeon,
        "--repl-diskless-sync no --enable-protected-configs yes --dbfilename stale.rdb",
    );
    let mut client = primary.client();
    client.talk(&[
        ("SAVE", "OK"),
        ("SET key 1", "OK"),
        (
            "CONFIG SET dbfilename dump.rdb rdb-key-save-delay 2000000",
            "OK",
        ),
    ]);
    let replicas = [node(Aeon, ""), node(Aeon, "")];
    replicas
        .iter()
        .for_each(|replica| follow(replica, primary.port));
    client.wait_for_info("connected_slaves", "2");
    client.talk(&[
        ("CONFIG SET dbfilename stale.rdb", "OK"),
        ("SET later 1", "OK"),
    ]);
    replicas
        .iter()
        .for_each(|replica| assert_converges(&primary, replica));
    assert_eq!(client.info("total_forks"), "1");
}

#[test]
fn a_replica_that_cannot_keep_the_snapshot_still_has_the_data() {
    let (primary, replica) = (node(Aeon, ""), node(Aeon, ""));
    primary.client().run("SET new 1");
    replica.client().run("SET old 1");
    fs::create_dir(replica.path("dump.rdb")).unwrap();
    follow(&replica, primary.port);
    assert_converges(&primary, &replica);
}

#[test]
fn a_snapshot_loaded_from_the_socket_counts_towards_the_save_points() {
    let primary = node(Aeon, "");
    primary.client().run("SET key 1");
    let replica = replica_of(
        &primary,
        Aeon,
        r#"--repl-diskless-load swapdb --save "1 1""#,
    );
    replica.wait_for_log("DB saved on disk");
    replica
        .copy(Aeon, "")
        .started()
        .client()
        .check("GET key", "1");
}

#[test]
fn a_shutdown_in_the_middle_of_a_load_leaves_the_old_files() {
    let primary = node(Aeon, "");
    primary.client().run("DEBUG POPULATE 5000");
    for flags in [
        "",
        "--repl-diskless-load swapdb",
        "--repl-diskless-load flushdb",
        "--appendonly yes",
    ] {
        let mut replica = Server::aeon(&format!(
            r#"{flags} --save "3600 1" --loading-process-events-interval-bytes 1024"#
        ));
        let mut client = replica.client();
        client.talk(&[
            ("SET old 1", "OK"),
            ("SAVE", "OK"),
            ("CONFIG SET key-load-delay 2000", "OK"),
        ]);
        follow(&replica, primary.port);
        replica.wait_for_log("MASTER <-> REPLICA sync: receiving");
        wait_until("it loads", || {
            ["loading", "async_loading"]
                .iter()
                .any(|field| client.info(field) == "1")
        });
        client.fails("SAVE", "LOADING");
        let download = replica.path(&format!("temp-sync-{}.rdb", replica.pid()));
        replica.stop();
        assert!(!download.exists());
        replica.start();
        replica.client().check("KEYS *", "[old]");
    }
}

#[test]
fn a_replica_logs_in_announces_itself_and_refuses_stale_reads() {
    let primary = node(Aeon, "");
    let mut admin = primary.client();
    admin.run("ACL SETUSER copier on >secret +psync +replconf +ping");
    let replica = node(
        Aeon,
        &format!(
            "--slaveof localhost {} --masteruser copier --masterauth wrong --slave-serve-stale-data no --replica-announce-ip copy.invalid --replica-announce-port 7",
            primary.port
        ),
    );
    let mut client = replica.client();
    replica.wait_for_log("Unable to AUTH");
    client.fails("GET key", "MASTERDOWN");
    client.run("CONFIG SET masterauth secret");
    wait_for_sync(&primary, &replica);
    client.check("GET key", "nil");
    client.fails("SET key 1", "READONLY");
    assert!(admin.info("slave0").starts_with("ip=copy.invalid,port=7,"));
}

#[test]
fn a_replica_that_stops_reading_or_answering_is_dropped_and_comes_back() {
    for (flags, reason) in [
        (
            r#"--client-output-buffer-limit "replica 2mb 0 0""#,
            "output buffer limits",
        ),
        (
            "--repl-timeout 2 --repl-ping-replica-period 1",
            "timedout replica",
        ),
    ] {
        let (primary, replica) = pair(flags);
        replica.signal(libc::SIGSTOP);
        let mut client = primary.client();
        (0..30).for_each(|_| _ = client.call_args(&[b"SET", b"big", &vec![b'x'; 1 << 20]]));
        primary.wait_for_log(reason);
        replica.signal(libc::SIGCONT);
        assert_converges(&primary, &replica);
    }
}

#[test]
fn a_replica_that_asks_for_anything_once_attached_is_dropped() {
    let (primary, replica) = pair("");
    for request in [
        "REPLCONF listening-port 1",
        "REPLCONF rdb-only 1",
        "REPLCONF rdb-filter-only functions",
        "RESET",
        "GET key",
        "SUBSCRIBE news",
        "REPLICAOF 127.0.0.1 0",
    ] {
        let mut impostor = primary.client();
        impostor.send("PSYNC ? -1");
        primary.client().wait_for_info("connected_slaves", "2");
        impostor.send(request);
        impostor.wait_closed();
        primary.client().run("INCR n");
    }
    assert_converges(&primary, &replica);
}

#[test]
fn an_error_in_the_stream_stops_only_a_read_only_replica_that_was_told_to_panic() {
    let (primary, mut replica) = pair("--propagation-error-behavior panic --replica-read-only no");
    let (mut writer, mut client) = (primary.client(), replica.client());
    client.run("SET key text");
    writer.run("INCR key");
    client.wait_for_info("unexpected_error_replies", "1");
    client.run("CONFIG SET replica-read-only yes");
    writer.run("INCR key");
    assert_eq!(replica.wait_for_exit().code(), Some(1));
}

#[test]
fn one_interrupt_does_not_spoil_a_shutdown_that_waits_for_a_replica() {
    let (mut primary, replica) = pair("--shutdown-timeout 1000");
    replica.signal(libc::SIGSTOP);
    let mut client = primary.client();
    client.run("SET key 1");
    client.send("SHUTDOWN SAVE");
    primary.wait_for_log("Waiting for replicas");
    primary.signal(libc::SIGINT);
    primary.wait_for_log("Received SIGINT");
    replica.signal(libc::SIGCONT);
    assert!(primary.wait_for_exit().success());
    primary.start();
    primary.client().check("GET key", "1");
}

#[test]
fn a_flood_of_empty_lines_from_a_primary_does_not_hold_up_its_replica() {
    let (primary, replica) = (TcpListener::bind("127.0.0.1:0").unwrap(), node(Aeon, ""));
    follow(&replica, primary.local_addr().unwrap().port());
    let (mut link, _) = primary.accept().unwrap();
    link.set_write_timeout(Some(PATIENCE)).unwrap();
    link.write_all(&vec![b'\n'; 8 << 20]).unwrap();
    link.write_all(b"-ERR the last line\r\n").unwrap();
    replica.wait_for_log("the last line");
}

#[test]
fn a_writable_replica_that_loads_beside_its_data_runs_scripts_but_no_writes() {
    let (primary, replica) = (node(Aeon, ""), node(Aeon, "--replica-read-only no"));
    primary.client().run("DEBUG POPULATE 5000");
    let mut client = replica.client();
    client.run("SET old 1");
    client.run("CONFIG SET key-load-delay 5000 loading-process-events-interval-bytes 1024");
    follow(&replica, primary.port);
    client.wait_for_info("async_loading", "1");
    let script = |code| format!(r##"EVAL "#!lua\x0areturn redis.call({code})" 0"##);
    client.check(&script("'GET', 'old'"), "1");
    client.fails(&script("'DEL', 'old'"), "LOADING");
    client.fails("DEL old", "LOADING");
    client.check("GET old", "1");
}

#[test]
fn what_waits_for_a_stalled_replica_evicts_nothing() {
    let (primary, replica) = pair(
        "--repl-backlog-size 16kb --maxmemory-policy allkeys-random --latency-tracking no --slowlog-log-slower-than -1",
    );
    let mut client = primary.client();
    let write = format!("SETRANGE key 0 {}", "x".repeat(8000));
    (0..10).for_each(|_| _ = client.run(&write));
    wait_for_sync(&primary, &replica);
    let counted =
        client.info_number("used_memory") - client.info_number("mem_not_counted_for_evict");
    client.run(&format!("CONFIG SET maxmemory {}", counted + (32 << 10)));
    replica.signal(libc::SIGSTOP);
    (0..5000).for_each(|_| _ = client.run(&write));
    assert!(client.info_number("mem_clients_slaves") > 16 << 20);
    assert_eq!(client.info("evicted_keys"), "0");
}

#[test]
#[ignore = "needs the peers"]
fn a_replica_tells_of_its_link_as_redis_does() {
    let primary = node(Aeon, "");
    let [ours, theirs] = [Aeon, Redis810].map(|program| {
        let replica = replica_of(&primary, program, "");
        let mut client = replica.client();
        client.run("CLIENT KILL TYPE master");
        client.wait_for_info("master_link_status", "up");
        let attempts =
            ["current", "total"].map(|kind| client.info(&format!("master_{kind}_sync_attempts")));
        let info = client.call("INFO replication").to_string();
        let fields: Vec<_> = info
            .lines()
            .map(|line| line.split(':').next().unwrap().to_owned())
            .collect();
        (attempts, fields)
    });
    assert_eq!(ours, theirs);
}
