//! The operating system fails: the disk, fork, descriptors, the clock.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

use super::{crash, file_names};
use crate::support::replicas::{assert_converges, follow, node, replica_of, syncs, under_load};
use crate::support::{Client, Faults, Program, Reply, Server, copy_folder, wait_until, words};

const SAVING: &str = r#"--save "3600 1""#;

/// Sets a soft limit, such as `fsize=1000`.
fn limit(server: &Server, limit: &str) {
    let args = [format!("--pid={}", server.pid()), format!("--{limit}:")];
    assert!(
        Command::new("prlimit")
            .args(args)
            .status()
            .unwrap()
            .success()
    );
}

/// A server whose folder is a 2 MB file system, half of it ballast, where mounting is allowed.
/// Elsewhere its files may not pass 1 MB.
struct SmallDisk {
    server: Server,
    is_mounted: bool,
}

impl SmallDisk {
    fn new(flags: &str) -> Self {
        let mount = r#"mount -t tmpfs -o size=2m tmpfs "$PWD" && cd "$PWD" && head -c 1M /dev/zero >ballast && exec "$@""#;
        let wrapper = ["unshare", "-rm", "sh", "-c", mount, "sh"].map(String::from);
        let mut server = Server::stopped(Program::Aeon, flags);
        let trial = Command::new(&wrapper[0])
            .args(&wrapper[1..])
            .arg("true")
            .current_dir(server.path(""))
            .output();
        let is_mounted = trial.is_ok_and(|trial| trial.status.success());
        if is_mounted {
            server.wrapper = wrapper.into();
        }
        server.start();
        if !is_mounted {
            limit(&server, "fsize=1000000");
        }
        Self { server, is_mounted }
    }

    fn folder(&self) -> PathBuf {
        format!("/proc/{}/cwd", self.server.pid()).into()
    }

    fn make_room(&self) {
        match self.is_mounted {
            true => fs::remove_file(self.folder().join("ballast")).unwrap(),
            false => limit(&self.server, "fsize=unlimited"),
        }
    }

    /// What a start on the files would give now.
    fn reopened(&self) -> Server {
        let copy = Server::stopped(Program::Aeon, &self.server.flags);
        copy_folder(&self.folder(), &copy.path(""));
        copy.started()
    }
}

/// Returns the number of writes that were acknowledged before one was refused or broken off.
fn write_until_refused(mut client: Client) -> i64 {
    let push = words(&format!("RPUSH list {}", "x".repeat(10_000)));
    let pushes = (0..1000).take_while(|_| matches!(client.try_call(&push), Ok(Reply::Integer(_))));
    pushes.count() as i64
}

#[test]
fn a_full_disk_refuses_writes_to_the_aof_until_there_is_room() {
    for policy in ["always", "everysec"] {
        let disk = SmallDisk::new(&format!("--appendonly yes --appendfsync {policy}"));
        let acknowledged = write_until_refused(disk.server.client());
        let mut client = disk.server.client();
        client.fails("SET key 1", "MISCONF");
        client.call("BGREWRITEAOF");
        client.wait_for_children();
        // Without a reservation, `everysec` answers the write that finds the disk full.
        let unwritten = i64::from(!disk.is_mounted && policy == "everysec");
        assert!(disk.reopened().client().run("LLEN list").integer() >= acknowledged - unwritten);
        disk.make_room();
        client.wait_for("SET key 1", "OK");
        assert_eq!(disk.reopened().client().contents(), client.contents());
    }
}

#[test]
fn a_full_disk_leaves_the_old_snapshot() {
    let disk = SmallDisk::new(&format!("{SAVING} --rdbcompression no"));
    let mut client = disk.server.client();
    client.talk(&[
        ("SET old 1", "OK"),
        ("SAVE", "OK"),
        ("SETRANGE big 1500000 x", "1500001"),
    ]);
    client.fails("SAVE", "ERR");
    client.run_in_background("BGSAVE");
    client.fails("SET new 1", "MISCONF");
    disk.reopened().client().check("KEYS *", "[old]");
    disk.make_room();
    client.run_in_background("BGSAVE");
    client.check("SET new 1", "OK");
    assert_eq!(file_names(&disk.folder()), ["dump.rdb"]);
}

#[test]
fn writes_that_the_aof_could_not_take_are_kept_for_it_or_their_loss_is_logged() {
    let mut server = Server::aeon("--appendonly yes");
    let mut client = server.client();
    limit(&server, "fsize=100000");
    let acknowledged = write_until_refused(server.client());
    client.fails("BGREWRITEAOF", "ERR");
    client.fails("SHUTDOWN", "Errors trying to SHUTDOWN");
    client.run("CONFIG SET appendonly no");
    server.wait_for_log("closed without its last writes");
    limit(&server, "fsize=unlimited");
    client.run_in_background("CONFIG SET appendonly yes");
    crash(&mut server);
    server
        .client()
        .check("LLEN list", &acknowledged.to_string());
}

#[test]
fn after_a_failed_fsync_nothing_is_acknowledged_until_the_aof_is_rewritten() {
    let (mut server, faults) = Faults::aeon("--appendonly yes --appendfsync always");
    let mut client = server.client();
    client.run("SET before 1");
    faults.begin("sync");
    assert!(
        server
            .client()
            .try_call(&["SET", "unanswered", "1"])
            .is_err()
    );
    client.fails("SET refused 1", "MISCONF");
    wait_until("the quick retries are used up", || {
        client.info_number("aof_rewrites_consecutive_failures") >= 3
    });
    faults.end("sync");
    client.wait_for("SET after 1", "OK");
    assert!(!server.path(super::FIRST_INCREMENT).exists());
    crash(&mut server);
    server
        .client()
        .check("MGET before refused after", "[1, nil, 1]");
}

#[test]
fn a_replica_recovers_from_a_failed_fsync_while_the_stream_goes_on() {
    let primary = node(Program::Aeon, "");
    let (replica, faults) = Faults::aeon(
        "--appendonly yes --appendfsync always --rdb-key-save-delay 10000 --replica-ignore-disk-write-errors yes",
    );
    follow(&replica, primary.port);
    assert_converges(&primary, &replica);
    let mut client = replica.client();
    client.wait_for_children();
    under_load(&primary, || {
        faults.begin("sync");
        replica.wait_for_log("Fail to fsync");
        faults.end("sync");
        client.wait_for("PING", "PONG");
    });
    assert_converges(&primary, &replica);
    let reopened = replica.copy(Program::Aeon, "--appendonly yes").started();
    assert_eq!(
        reopened.client().run("DEBUG DIGEST"),
        client.run("DEBUG DIGEST")
    );
}

/// A primary, and a replica whose AOF cannot grow.
fn replica_with_a_full_disk(flags: &str) -> (Server, Server) {
    let primary = node(Program::Aeon, "");
    let replica = replica_of(
        &primary,
        Program::Aeon,
        &format!("--appendonly yes {flags}"),
    );
    replica.client().wait_for_children();
    limit(&replica, "fsize=100000");
    primary
        .client()
        .run(&format!("SET big {}", "x".repeat(200_000)));
    (primary, replica)
}

#[test]
fn a_replica_with_a_full_disk_stops_following_until_there_is_room() {
    let (primary, replica) = replica_with_a_full_disk("");
    replica.client().wait_for_info("master_link_status", "down");
    primary.client().run("SET later 1");
    limit(&replica, "fsize=unlimited");
    assert_converges(&primary, &replica);
    assert_eq!(syncs(&primary), [1, 1]);
}

#[test]
fn a_replica_told_to_ignore_a_full_disk_does_not_hoard_the_stream() {
    let (primary, replica) = replica_with_a_full_disk("--replica-ignore-disk-write-errors yes");
    let (mut client, value) = (primary.client(), vec![b'x'; 1 << 20]);
    for _ in 0..65 {
        client.call_args(&[b"SET", b"big", &value]);
    }
    replica.wait_for_log("fallen too far behind");
    wait_until("the buffer is freed", || {
        replica.client().info_number("mem_aof_buffer") < 8 << 20
    });
}

#[test]
fn a_failing_fork_is_reported_and_loses_nothing() {
    let (mut server, faults) = Faults::aeon(&format!(
        "{SAVING} --appendonly yes --repl-diskless-sync-delay 0 --snapshot-method fork"
    ));
    let mut client = server.client();
    client.run("INCR n");
    faults.begin("fork");
    for _ in 0..20 {
        client.fails("BGREWRITEAOF", "ERR");
    }
    // The base, the manifest, and no more than eight increments.
    assert_eq!(file_names(&server.path("appendonlydir")).len(), 10);
    client.check("INCR n", "2");
    let replica = node(Program::Aeon, "");
    follow(&replica, server.port);
    replica.wait_for_log("BGSAVE failed");
    client.fails("BGSAVE", "ERR");
    client.fails("INCR n", "MISCONF");
    faults.end("fork");
    client.run_in_background("BGSAVE");
    client.check("INCR n", "3");
    assert_converges(&server, &replica);
    crash(&mut server);
    server.client().check("GET n", "3");
}

#[test]
fn a_killed_child_leaves_the_old_files_and_no_others() {
    let mut server = Server::aeon("--appendonly yes --rdb-key-save-delay 30000000");
    let mut client = server.client();
    for (command, status) in [
        ("BGSAVE", "rdb_last_bgsave_status"),
        ("BGREWRITEAOF", "aof_last_bgrewrite_status"),
    ] {
        client.run("INCR n");
        client.run(command);
        client.run("INCR n");
        server.kill_child();
        client.wait_for_info(status, "err");
    }
    assert_eq!(file_names(&server.path("")), ["appendonlydir"]);
    assert!(
        file_names(&server.path("appendonlydir"))
            .iter()
            .all(|name| name.starts_with("appendonly"))
    );
    crash(&mut server);
    server.client().check("GET n", "4");
}

/// Saving must fail cleanly between the two changes, and work after the second.
fn saving_fails_between(mut server: Server, spoil: impl Fn(&Server), mend: impl Fn(&Server)) {
    let mut client = server.client();
    client.talk(&[("SET key 1", "OK"), ("SAVE", "OK"), ("SET key 2", "OK")]);
    spoil(&server);
    for command in ["SAVE", "CONFIG SET appendonly yes", "SHUTDOWN"] {
        client.fails(command, "ERR");
    }
    client.check("CONFIG GET appendonly", "[appendonly, no]");
    client.run("BGSAVE");
    client.wait_for_info("rdb_last_bgsave_status", "err");
    client.fails("SET key 3", "MISCONF");
    mend(&server);
    server
        .copy(Program::Aeon, "")
        .started()
        .client()
        .check("GET key", "1");
    server.restart();
    server.client().check("GET key", "2");
}

#[test]
fn a_read_only_folder_fails_saves_cleanly() {
    let mut server = Server::stopped(Program::Aeon, SAVING);
    // SAFETY: `geteuid` has no preconditions.
    if unsafe { libc::geteuid() } == 0 {
        server.wrapper = [
            "setpriv",
            "--bounding-set=-dac_override",
            "--inh-caps=-dac_override",
        ]
        .map(String::from)
        .into();
    }
    let chmod = |mode| {
        move |server: &Server| {
            fs::set_permissions(server.path(""), Permissions::from_mode(mode)).unwrap()
        }
    };
    saving_fails_between(server.started(), chmod(0o555), chmod(0o755));
}

#[test]
fn running_out_of_descriptors_fails_saves_cleanly() {
    let set = |count| move |server: &Server| limit(server, &format!("nofile={count}"));
    saving_fails_between(Server::aeon(SAVING), set(3), set(1024));
}

#[test]
fn a_clock_that_jumps_moves_deadlines_and_nothing_else() {
    let (mut server, faults) = Faults::aeon(&format!(
        "{SAVING} --appendonly yes --repl-diskless-sync-delay 0 --snapshot-method fork"
    ));
    let replica = replica_of(&server, Program::Aeon, "");
    let (mut client, mut waiter) = (server.client(), server.client());
    client.talk(&[("SET hour x EX 3600", "OK"), ("SET week x EX 604800", "OK")]);
    waiter.send("BLPOP list 1000");
    client.wait_for_info("blocked_clients", "1");

    faults.begin("day-ahead");
    client.wait_for("DBSIZE", "1");
    assert_eq!(client.info("blocked_clients"), "1");
    assert_eq!(client.info("rdb_saves"), "0");

    faults.end("day-ahead");
    faults.begin("day-behind");
    wait_until("the clock is back", || {
        client.run("TTL week").integer() > 604_800
    });
    client.talk(&[
        ("BLPOP other 0.05", "nil"),
        ("RPUSH list x", "1"),
        ("WAITAOF 1 0 0", "[1, 0]"),
    ]);
    waiter.receives("[list, x]");
    client.run(r#"CONFIG SET save "1 1""#);
    client.wait_for_info("rdb_changes_since_last_save", "0");
    assert_converges(&server, &replica);
    assert_eq!(syncs(&server), [1, 0]);
    crash(&mut server);
    server.client().check("KEYS *", "[week]");
}
