//! Snapshots without fork.

use std::fs;

use super::file_names;
use crate::support::dataset::{
    State, add_field_deadlines, add_newer_data, assert_holds, fill, state,
};
use crate::support::replicas::{assert_converges, replica_of};
use crate::support::{Client, Faults, Program, Server, wait_until};

const INCREMENTAL: &str = "--snapshot-method incremental";

/// Runs commands while a BGSAVE takes its smallest steps, and checks the file against its start.
#[track_caller]
fn assert_unaffected_by(server: &Server, commands: &[&str]) {
    let (mut client, before): (_, State) = (server.client(), state(server));
    client.run("DEBUG SNAPSHOT-IN-STEPS 1");
    client.check("BGSAVE", "Background saving started");
    assert_eq!(client.info("rdb_bgsave_in_progress"), "1");
    commands.iter().for_each(|command| _ = client.run(command));
    client.run("DEBUG SNAPSHOT-IN-STEPS 0");
    client.wait_for_children();
    assert_holds(&server.copy(Program::Aeon, "").started(), &before);
}

fn filled() -> Server {
    let server = Server::aeon(INCREMENTAL);
    let mut client = server.client();
    fill(&mut client);
    add_field_deadlines(&mut client);
    add_newer_data(&mut client);
    client.run("SELECT 0");
    client.run("DEBUG POPULATE 2000");
    server
}

#[test]
fn whole_databases_may_be_swapped_flushed_and_evicted_meanwhile() {
    let server = filled();
    assert_unaffected_by(
        &server,
        &[
            "SWAPDB 0 5",
            "SET key:1 new",
            "SELECT 5",
            "SET key:2 new",
            "MOVE key:3 0",
            "FLUSHDB",
            "SET key:4 new",
        ],
    );
    let server = filled();
    assert_unaffected_by(
        &server,
        &[
            "CONFIG SET maxmemory 1 maxmemory-policy allkeys-random maxmemory-eviction-tenacity 100",
            "PING",
            "CONFIG SET maxmemory 0",
        ],
    );
    server.client().check("DBSIZE", "0");
}

#[test]
fn the_table_may_grow_and_shrink_tenfold_and_be_compacted_meanwhile() {
    let server = filled();
    let thin_out =
        "EVAL \"for i = 0, 19999 do if i % 10 > 0 then redis.call('DEL', 'key:' .. i) end end\" 0";
    assert_unaffected_by(
        &server,
        &["DEBUG COMPACT-EVERYTHING 1", "DEBUG POPULATE 20000", "PING"],
    );
    assert_unaffected_by(
        &server,
        &[&["PING"; 300][..], &[thin_out, "FUNCTION FLUSH"]].concat(),
    );
}

fn add_large_hash(client: &mut Client) {
    client.run("EVAL \"for i = 1, 3000 do redis.call('HSET', 'large', i, i) end\" 0");
}

#[test]
fn a_large_value_may_be_changed_in_the_middle_of_being_written() {
    for change in [
        "HSET large 1 changed",
        "DEL large",
        "SET large string",
        "RENAME large other",
        "EVAL \"return redis.call('HDEL', 'large', 1, 2, 3)\" 0",
    ] {
        let server = Server::aeon(INCREMENTAL);
        add_large_hash(&mut server.client());
        assert_unaffected_by(&server, &[&["PING"; 20][..], &[change]].concat());
    }
}

#[test]
fn a_writer_of_a_large_value_waits_and_readers_do_not() {
    let server = Server::aeon(&format!("{INCREMENTAL} --rdb-key-save-delay 100000000"));
    let (mut client, mut writer) = (server.client(), server.client());
    client.run("SELECT 1");
    add_large_hash(&mut client);
    writer.run("SET first key");
    writer.run("SELECT 1");
    client.run("BGSAVE");
    client.wait_for_info("current_save_keys_processed", "1");
    writer.send("HSET large 1 changed");
    client.wait_for_info("blocked_clients", "1");
    client.check("HGET large 1", "1");
    client.check("SET small value", "OK");
    // A snapshot that is cancelled lets it go on too.
    client.run("FLUSHALL");
    writer.receives("1");
    assert_eq!(file_names(&server.path("")), [""; 0]);
}

#[test]
fn a_replica_that_reads_nothing_holds_up_no_writer() {
    let server = Server::aeon(&format!(
        "{INCREMENTAL} --repl-diskless-sync-delay 0 --rdbcompression no"
    ));
    let (mut client, mut stuck) = (server.client(), server.client());
    client.run("DEBUG POPULATE 3000 key 10000");
    add_large_hash(&mut client);
    stuck.run("REPLCONF capa eof");
    stuck.send("PSYNC ? -1");
    client.wait_for_info("rdb_bgsave_in_progress", "1");
    client.check("HSET large 1 changed", "0");
    (0..3000).for_each(|number| _ = client.run(&format!("APPEND key:{number} more")));
    assert_eq!(client.info("rdb_bgsave_in_progress"), "1");
    drop(stuck);
    assert_converges(&server, &replica_of(&server, Program::Aeon, ""));
}

#[test]
fn a_failed_write_keeps_the_old_file_and_the_next_snapshot_is_whole() {
    let (server, faults) = Faults::aeon(INCREMENTAL);
    let mut client = server.client();
    client.run("SAVE");
    let old = fs::read(server.path("dump.rdb")).unwrap();
    fill(&mut client);
    for fault in ["sync", "full"] {
        faults.begin(fault);
        client.run_in_background("BGSAVE");
        faults.end(fault);
        assert_eq!(client.info("rdb_last_bgsave_status"), "err");
        assert_eq!(fs::read(server.path("dump.rdb")).unwrap(), old);
        assert_eq!(file_names(&server.path("")), ["dump.rdb"]);
    }
    assert!(
        server.log().contains("No space left on device")
            && server.log().contains("Background saving error")
    );
    assert_unaffected_by(&server, &["FLUSHDB"]);
    assert!(client.info_number("rdb_changes_since_last_save") > 0);
}

#[test]
fn auto_forks_a_small_server_and_does_without_when_that_fails() {
    let (server, faults) = Faults::aeon("--snapshot-method auto");
    let mut client = server.client();
    client.run_in_background("BGSAVE");
    faults.begin("fork");
    client.run("SET key value");
    client.run_in_background("BGSAVE");
    assert_eq!(
        [
            client.info("total_forks"),
            client.info("rdb_last_bgsave_status"),
            client.info("rdb_changes_since_last_save")
        ],
        ["1", "ok", "0"]
    );
    wait_until("both are logged", || {
        server.log().matches("DB saved on disk").count() == 2
    });
}

#[test]
fn compatibility_drops_bookkeeping_and_never_data() {
    let server = Server::aeon("");
    let mut client = server.client();
    let mut version_for = |compatibility: &str, commands: &[&str]| {
        commands.iter().for_each(|command| _ = client.run(command));
        client.run(&format!("CONFIG SET rdb-compatibility {compatibility}"));
        client.run("SAVE");
        server
            .copy(Program::Aeon, "")
            .started()
            .client()
            .check("XLEN stream", "1");
        String::from_utf8_lossy(&fs::read(server.path("dump.rdb")).unwrap()[..9]).into_owned()
    };
    let poll = [
        "XADD stream 1 a b",
        "XGROUP CREATE stream group $",
        "XREADGROUP GROUP group poller STREAMS stream >",
    ];
    assert_eq!(version_for("any", &poll), "REDIS0011");
    assert!(
        server
            .log()
            .contains("Writing RDB version 11, for a stream consumer's")
    );
    assert_eq!(version_for("redis-7.0", &[]), "REDIS0010");
    assert_eq!(
        version_for("any", &["XCFGSET stream IDMP-DURATION 5"]),
        "REDIS0013"
    );
    assert_eq!(version_for("redis-8.2", &[]), "REDIS0011");
    assert_eq!(
        version_for("valkey-9", &["HSETEX hash EX 1000 FIELDS 1 a b"]),
        "VALKEY080"
    );
    assert_eq!(version_for("redis-7.0", &[]), "REDIS0013");
    assert!(
        server
            .log()
            .contains("which redis-7.0 cannot open, since there is a hash field with a TTL")
    );
}
