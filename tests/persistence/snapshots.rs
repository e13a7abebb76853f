//! SAVE, BGSAVE, save points, and loading what they wrote.

use std::fs;

use super::{crash, file_names};
use crate::support::dataset::{add_field_deadlines, assert_holds, fill, state};
use crate::support::{Program, Server, free_port, wait_until};

#[test]
fn every_type_survives_a_restart() {
    for (flags, command) in [
        ("", "SAVE"),
        ("--rdbcompression no --rdbchecksum no", "BGSAVE"),
    ] {
        let mut server = Server::aeon(flags);
        let mut client = server.client();
        fill(&mut client);
        add_field_deadlines(&mut client);
        client.run_in_background(command);
        let expected = state(&server);
        crash(&mut server);
        assert_holds(&server, &expected);
    }
}

#[test]
fn a_save_point_fires_and_writes_made_meanwhile_stay_dirty() {
    let server = Server::aeon(r#"--save "1 3" --rdb-key-save-delay 400000"#);
    let mut client = server.client();
    client.run("MSET a 1 b 2 c 3");
    client.wait_for_info("rdb_bgsave_in_progress", "1");
    client.run("SET d 4");
    client.fails("SAVE", "already in progress");
    client.fails("BGSAVE", "already in progress");
    client.check(
        "BGREWRITEAOF",
        "Background append only file rewriting scheduled",
    );
    client.run("CONFIG SET rdb-key-save-delay 0");
    client.wait_for_children();
    assert_eq!(client.info("rdb_changes_since_last_save"), "1");
    server
        .copy(Program::Aeon, "")
        .started()
        .client()
        .check("EXISTS a b c d", "3");
}

#[test]
fn a_shutdown_saves_first_and_is_refused_if_it_cannot() {
    let mut server = Server::aeon(r#"--save "3600 1""#);
    let mut client = server.client();
    client.run("SET key value");
    fs::create_dir(server.path("dump.rdb")).unwrap();
    server.signal(libc::SIGTERM);
    server.wait_for_log("can't exit");
    client.fails("SHUTDOWN", "Errors trying to SHUTDOWN");
    fs::remove_dir(server.path("dump.rdb")).unwrap();
    server.restart();
    server.client().check("GET key", "value");
}

#[test]
fn a_second_interrupt_gives_up_the_final_snapshot() {
    let mut server = Server::aeon(r#"--save "3600 1" --rdb-key-save-delay 100000"#);
    server.client().run("DEBUG POPULATE 1000");
    let temporary = server.path(&format!("temp-{}.rdb", server.pid()));
    server.signal(libc::SIGINT);
    wait_until("it is saving", || temporary.exists());
    server.signal(libc::SIGINT);
    assert_eq!(server.wait_for_exit().code(), Some(1));
    assert!(file_names(&server.path("")).is_empty());
}

#[test]
fn expiry_is_judged_at_the_fork() {
    let mut server = Server::aeon("--rdb-key-save-delay 600000");
    let mut client = server.client();
    client.run("DEBUG SET-ACTIVE-EXPIRE 0");
    client.run("SET overdue x PX 1");
    client.run("DEBUG SLEEP 0.01");
    for command in [
        "MULTI",
        "SET a x PX 1000",
        "SET b x PX 1000",
        "SET c x PX 1000",
        "EXEC",
    ] {
        client.run(command);
    }
    client.run_in_background("BGSAVE");
    server.flags = format!("--replicaof 127.0.0.1 {}", free_port());
    crash(&mut server);
    server
        .client()
        .talk(&[("DBSIZE", "3"), ("EXISTS a b c", "0")]);
    server.flags.clear();
    crash(&mut server);
    assert_eq!(server.client().info("rdb_last_load_keys_expired"), "3");
}

#[test]
fn a_flush_inside_a_transaction_is_saved_with_the_rest_of_it_before_the_reply() {
    let mut server = Server::aeon(r#"--save "3600 1" --rdb-key-save-delay 200000"#);
    let mut client = server.client();
    for command in [
        "SET old 1",
        "SAVE",
        "MULTI",
        "FLUSHALL",
        "SET new 1",
        "EXEC",
    ] {
        client.run(command);
    }
    crash(&mut server);
    server.client().check("KEYS *", "[new]");
}

#[test]
fn a_reload_that_fails_on_top_of_the_data_loses_none() {
    let server = Server::aeon("");
    let mut client = server.client();
    let mut step = |command: &str, keys: &str| {
        client.run(command);
        client.fails("DEBUG RELOAD NOSAVE NOFLUSH", "Error trying to load");
        client.check("DBSIZE", keys);
    };
    step("SET without-file 1", "1");
    step("SAVE", "1");
    step("SET unsaved 1", "2");
    client.talk(&[("DEBUG RELOAD NOSAVE NOFLUSH MERGE", "OK"), ("DBSIZE", "2")]);
}

#[test]
fn clients_are_told_of_a_load_and_cannot_spoil_it() {
    let mut server = Server::aeon("");
    server
        .client()
        .talk(&[("DEBUG POPULATE 5000", "OK"), ("SAVE", "OK")]);
    let whole = fs::read(server.path("dump.rdb")).unwrap();
    server.kill();
    server.flags =
        r#"--save "3600 1" --key-load-delay 5000 --loading-process-events-interval-bytes 1024"#
            .into();
    server.spawn();
    server.wait_for_log("Server initialized");
    let mut client = server.client();
    for command in [
        "GET key:1",
        "SAVE",
        "DEBUG RELOAD",
        "DEBUG LOADAOF",
        "CONFIG SET repl-diskless-load swapdb",
    ] {
        client.fails(command, "LOADING");
    }
    client.talk(&[("CONFIG SET appendonly yes", "OK")]);
    assert_eq!(client.info("aof_enabled"), "0");
    let loaded = client.info_number("loading_loaded_bytes");
    wait_until("the load advances", || {
        client.info_number("loading_loaded_bytes") > loaded
    });
    assert_eq!(
        client.info_number("loading_total_bytes"),
        whole.len() as i64
    );
    server.stop();
    assert!(fs::read(server.path("dump.rdb")).unwrap() == whole);
}

#[test]
fn a_start_removes_the_temporary_files_of_the_dead_alone() {
    let mut server = Server::aeon("--appendonly yes");
    let of_the_living = format!("temp-{}.rdb", std::process::id());
    for name in [&of_the_living, "temp-backup.rdb"] {
        fs::write(server.path(name), "").unwrap();
    }
    // No process has an id above 2^22.
    for name in [
        "temp-4194305.rdb",
        "temp-sync-4194305.rdb",
        "appendonlydir/temp-rewriteaof-bg-4194305.aof",
        "appendonlydir/temp-4194305-appendonly.aof.manifest",
        "appendonlydir/temp-appendonly.aof.incr",
    ] {
        fs::write(server.path(name), "").unwrap();
    }
    crash(&mut server);
    assert_eq!(
        file_names(&server.path("")),
        ["appendonlydir", &of_the_living, "temp-backup.rdb"]
    );
    assert_eq!(file_names(&server.path("appendonlydir")).len(), 3);
}

#[test]
fn migrate_removes_only_what_the_target_took() {
    let (mut source, target) = (Server::aeon("--appendonly yes"), Server::aeon(""));
    source
        .client()
        .talk(&[("SET a 1 EX 1000", "OK"), ("RPUSH b x", "1")]);
    target.client().run("SET b taken");
    let migrate = format!(r#"MIGRATE 127.0.0.1 {} "" 0 5000 KEYS a b"#, target.port);
    source.client().fails(&migrate, "BUSYKEY");
    crash(&mut source);
    source.client().check("KEYS *", "[b]");
    target
        .client()
        .talk(&[("MGET a b", "[1, taken]"), ("PERSIST a", "1")]);
}
