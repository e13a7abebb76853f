//! BACKUP, and starting from the files that it makes.

use std::fs;

use super::{FIRST_INCREMENT, crash, file_names};
use crate::support::{Client, Program, Server, wait_until};

fn wait_for_state(client: &mut Client, state: &str) {
    wait_until(state, || {
        client.call("BACKUP STATUS").items()[1].to_string() == state
    });
}

/// Returns the path of the manifest.
fn back_up(client: &mut Client) -> String {
    client.talk(&[
        ("SET before 1", "OK"),
        ("BACKUP START", "OK"),
        ("INCR counter", "1"),
    ]);
    wait_for_state(client, "incrementing");
    assert_eq!(client.call("BACKUP LIST").items().len(), 1);
    client.talk(&[
        ("INCR counter", "2"),
        ("BACKUP SEAL", "OK"),
        ("SET after 1", "OK"),
    ]);
    client
        .call("BACKUP LIST")
        .items()
        .last()
        .unwrap()
        .to_string()
}

fn restore(program: Program, manifest: &str) {
    let restored = Server::running(program, &format!("--preload-file aof:{manifest}"));
    restored
        .client()
        .check("MGET before counter after", "[1, 2, nil]");
}

#[test]
fn a_backup_holds_the_data_as_it_was_sealed() {
    for appendonly in ["yes", "no"] {
        let server = Server::aeon(&format!("--appendonly {appendonly}"));
        let mut client = server.client();
        let manifest = back_up(&mut client);
        assert_eq!(client.info("aof_enabled") == "1", appendonly == "yes");
        assert_eq!(server.path("appendonlydir").exists(), appendonly == "yes");
        client.run_in_background("BGREWRITEAOF");
        restore(Program::Aeon, &manifest);
        client.fails("BACKUP START", "CLEANUP it first");
        client.talk(&[("BACKUP CLEANUP", "OK"), ("BACKUP LIST", "[]")]);
        assert_eq!(file_names(&server.path("backupdir")), [""; 0]);
    }
}

#[test]
#[ignore = "needs the peers"]
fn backups_pass_between_aeon_and_redis() {
    for (from, to) in [
        (Program::Aeon, Program::Redis810),
        (Program::Redis810, Program::Aeon),
    ] {
        let server = Server::running(from, "");
        restore(to, &back_up(&mut server.client()));
    }
}

#[test]
fn a_rewrite_waits_for_the_backup_to_end() {
    let mut server = Server::aeon("--appendonly yes");
    let mut client = server.client();
    client.talk(&[("BACKUP START", "OK"), ("SET k v", "OK")]);
    wait_for_state(&mut client, "incrementing");
    client.check(
        "BGREWRITEAOF",
        "Background append only file rewriting scheduled",
    );
    client.fails("BACKUP CLEANUP", "in progress");
    client.talk(&[("BACKUP ABORT", "OK"), ("BACKUP LIST", "[]")]);
    client.wait_for_info("aof_rewrites", "2");
    crash(&mut server);
    server.client().check("GET k", "v");
}

#[test]
fn a_change_of_appendonly_ends_the_backup_and_takes_effect() {
    let mut server = Server::aeon("--rdb-key-save-delay 100000");
    let mut client = server.client();
    client.talk(&[
        ("SET k v", "OK"),
        ("BACKUP START", "OK"),
        ("CONFIG SET hz 20", "OK"),
    ]);
    wait_for_state(&mut client, "incrementing");
    client.check("CONFIG SET appendonly yes", "OK");
    wait_for_state(&mut client, "failed");
    assert_eq!(file_names(&server.path("backupdir")), [""; 0]);
    client.wait_for_children();
    client.talk(&[("BACKUP START", "OK"), ("CONFIG SET appendonly no", "OK")]);
    wait_for_state(&mut client, "failed");
    server.flags += " --appendonly yes";
    crash(&mut server);
    server.client().check("GET k", "v");
}

#[test]
fn a_sealed_backup_is_kept_for_as_long_as_the_setting_says() {
    let server = Server::aeon("--backup-sealed-ttl 1");
    let mut client = server.client();
    back_up(&mut client);
    wait_for_state(&mut client, "idle");
    assert_eq!(file_names(&server.path("backupdir")), [""; 0]);
}

#[test]
fn cleaning_up_never_empties_a_folder_that_has_other_uses() {
    for name in [".", "..", "appendonlydir"] {
        let server = Server::aeon(&format!("--backupdirname {name}"));
        server
            .client()
            .fails("BACKUP CLEANUP", "a folder of its own");
    }
}

#[test]
fn a_preloaded_file_takes_the_place_of_the_servers_own_aof() {
    let source = Server::aeon("");
    source
        .client()
        .talk(&[("SET theirs 1", "OK"), ("SAVE", "OK")]);
    let mut server = Server::aeon("--appendonly yes");
    server.client().check("SET own 1", "OK");
    let flags = server.flags.clone();
    server.flags += &format!(" --preload-file rdb:{}", source.path("dump.rdb").display());
    server.restart();
    server.client().check("SET later 1", "OK");
    server.flags = flags;
    crash(&mut server);
    server
        .client()
        .check("MGET own theirs later", "[nil, 1, 1]");
    server.stop();
    server.flags += " --preload-file rdb:/nowhere/dump.rdb";
    assert!(server.refuses_to_start().contains("/nowhere/dump.rdb"));
}

#[test]
fn a_damaged_end_of_the_aof_is_cut_off_only_if_it_is_short_enough() {
    let mut server = Server::aeon("--appendonly yes");
    server.client().check("SET k v", "OK");
    server.stop();
    let (path, flags) = (server.path(FIRST_INCREMENT), server.flags.clone());
    let sound = fs::read(&path).unwrap();
    fs::write(&path, [&sound[..], b"corruption\r\n"].concat()).unwrap();
    server.flags = format!("{flags} --aof-load-corrupt-tail-max-size 4");
    assert!(server.refuses_to_start().contains("Bad file format"));
    server.flags = format!("{flags} --aof-load-corrupt-tail-max-size 64");
    server.start();
    server.client().check("GET k", "v");
    assert_eq!(fs::read(&path).unwrap(), sound);
}
