//! What a host can do to a server: containers, shared paths, unread logs, slow disks, a clock that is set.

use std::fs;
use std::io::Read;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};

use super::shell;
use crate::support::{Client, Faults, Program, Server, wait_until};

#[test]
fn children_that_it_did_not_start_are_reaped() {
    let mut server = Server::stopped(Program::Aeon, "");
    let script = "sleep 0.3 & echo $! > orphan; exec \"$@\"";
    server.wrapper = ["sh", "-c", script, "sh"].map(String::from).into();
    server.start();
    let orphan = fs::read_to_string(server.path("orphan")).unwrap();
    wait_until("the zombie is gone", || {
        fs::metadata(format!("/proc/{}", orphan.trim())).is_err()
    });
    let mut client = server.client();
    client.run_in_background("BGSAVE");
    assert_eq!(client.info("rdb_last_bgsave_status"), "ok");
}

#[test]
fn files_that_are_mounted_by_themselves_are_rewritten_in_place() {
    let (mut server, faults) = Faults::aeon("");
    server.stop();
    let (settings, users) = (server.path("aeon.conf"), server.path("users.acl"));
    let old = "aclfile users.acl\nmaxmemory 123456789012\n";
    fs::write(&settings, old).unwrap();
    fs::write(&users, "").unwrap();
    server.config_file = Some(settings.clone());
    server.start();
    let mut client = server.client();
    client.run("CONFIG SET maxmemory 0");
    client.run("ACL SETUSER ann");
    faults.begin("mounted");
    faults.begin("sync");
    client.fails("CONFIG REWRITE", "aeon.conf");
    assert_eq!(fs::read_to_string(&settings).unwrap(), old);
    faults.end("sync");
    client.talk(&[("CONFIG REWRITE", "OK"), ("ACL SAVE", "OK")]);
    assert!(!fs::read_to_string(&settings).unwrap().contains("123456"));
    assert!(fs::read_to_string(&users).unwrap().contains("user ann"));
    assert_eq!(fs::read_dir(server.path("")).unwrap().count(), 2);
}

#[test]
fn a_dir_that_cannot_be_written_is_named_at_start_and_by_a_save() {
    let server = Server::aeon("--dir /proc --save \"3600 1\"");
    assert!(server.log().contains("Can't create files in dir '/proc'"));
    server.client().fails("SAVE", "ERR");
    server.wait_for_log("(/proc/dump.rdb)");
    assert!(
        !Server::aeon("--save \"3600 1\"")
            .log()
            .contains("Can't create")
    );
}

#[test]
fn a_second_server_leaves_a_live_ones_socket_and_pid_file_alone() {
    let mut first = Server::aeon("--unixsocket s --pidfile pid");
    let (socket, pid) = (first.path("s"), first.path("pid"));
    let shares_pid = format!("--pidfile {}", pid.display());
    let mut second = Server::stopped(
        Program::Aeon,
        &format!("{shares_pid} --unixsocket {}", socket.display()),
    );
    assert!(second.refuses_to_start().contains(&format!(
        "another server is listening on it ({})",
        socket.display()
    )));
    Server::aeon(&shares_pid).stop();
    assert_eq!(
        fs::read_to_string(&pid).unwrap().trim(),
        first.pid().to_string()
    );
    Client::connect_unix(&socket).unwrap().check("PING", "PONG");

    first.kill();
    second.start();
    assert_eq!(
        fs::read_to_string(&pid).unwrap().trim(),
        second.pid().to_string()
    );
    second.stop();
    assert!(!socket.exists() && !pid.exists());
}

#[test]
fn the_socket_gets_its_group() {
    // Only root may choose a group that it is not in.
    let own = fs::metadata("/proc/self").unwrap();
    let group = if own.uid() == 0 { 4321 } else { own.gid() };
    let server = Server::aeon(&format!("--unixsocket s --unixsocketgroup {group}"));
    assert_eq!(fs::metadata(server.path("s")).unwrap().gid(), group);
    let mut server = Server::stopped(
        Program::Aeon,
        "--unixsocket s --unixsocketgroup no-such-group",
    );
    assert!(
        server
            .refuses_to_start()
            .contains("there is no group 'no-such-group'")
    );
}

#[test]
fn a_log_that_nobody_reads_loses_lines_and_holds_up_nothing() {
    for flags in ["", "--logfile pipe"] {
        let mut server = Server::stopped(Program::Aeon, &format!("--loglevel verbose {flags}"));
        shell(&server.path(""), "mkfifo pipe").unwrap();
        let mut pipe = fs::File::options()
            .read(true)
            .custom_flags(libc::O_NONBLOCK)
            .open(server.path("pipe"))
            .unwrap();
        server.wrapper = ["sh", "-c", "exec \"$@\" > pipe", "sh"]
            .map(String::from)
            .into();
        server.spawn();
        wait_until("it listens", || Client::connect(server.port).is_ok());
        (0..600).for_each(|_| server.client().check("PING", "PONG"));
        assert!(server.client().info_number("log_lines_dropped") > 0);
        let mut log = Vec::new();
        wait_until("the loss is reported", || {
            server.client().check("PING", "PONG");
            _ = pipe.read_to_end(&mut log);
            String::from_utf8_lossy(&log).contains("log lines were dropped")
        });
    }
}

#[test]
fn idle_times_and_frequencies_do_not_follow_the_wall_clock() {
    for step in ["day-behind", "day-ahead"] {
        let (server, faults) = Faults::aeon("");
        let mut client = server.client();
        client.run("SET recent 1");
        faults.begin(step);
        assert!(client.run("OBJECT IDLETIME recent").integer() < 600);
        client.run("CONFIG SET maxmemory-policy allkeys-lfu lfu-decay-time 60");
        client.run("SET frequent 1");
        faults.end(step);
        assert!(client.run("OBJECT FREQ frequent").integer() >= 4);
    }
}

#[test]
fn a_slow_fsync_is_counted() {
    let (server, faults) = Faults::aeon("--appendonly yes");
    let mut client = server.client();
    assert_eq!(client.info_number("aof_delayed_fsync"), 0);
    faults.begin("slow-sync");
    wait_until("a delay is counted", || {
        client.run("INCR n");
        client.info_number("aof_delayed_fsync") > 0
    });
}

#[test]
fn an_acl_file_reads_the_same_however_it_was_saved() {
    let text = "user ann on nopass +ping\r\nuser bob on nopass +ping\r\n";
    let wide = format!("\u{feff}{text}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for file in [wide, text.replace('\n', "").into_bytes()] {
        let server = Server::stopped(Program::Aeon, "--aclfile users.acl");
        fs::write(server.path("users.acl"), file).unwrap();
        server
            .started()
            .client()
            .talk(&[("AUTH ann x", "OK"), ("AUTH bob x", "OK")]);
    }
}

#[test]
fn randomkey_never_names_an_expired_key_that_cannot_be_removed() {
    for live in [0, 1, 10] {
        let server = Server::aeon("");
        let mut client = server.client();
        client.run("DEBUG SET-ACTIVE-EXPIRE 0");
        client.run("EVAL \"for n = 1, 3000 do redis.call('SET', 'gone' .. n, 1, 'PX', 1) end\" 0");
        (0..live).for_each(|n| _ = client.run(&format!("SET live{n} 1")));
        client.run("CLIENT PAUSE 60000 WRITE");
        client.wait_for("EXISTS gone3000", "0");
        for _ in 0..30 {
            match live {
                0 => client.check("RANDOMKEY", "nil"),
                _ => assert!(client.run("RANDOMKEY").bytes().starts_with(b"live")),
            }
        }
    }
}

#[test]
fn kernel_settings_that_will_hurt_are_named_at_start() {
    let setting = |name| {
        fs::read_to_string(format!("/proc/sys/{name}"))
            .unwrap()
            .trim()
            .to_owned()
    };
    let most: u64 = setting("net/core/somaxconn").parse().unwrap();
    let log = Server::aeon(&format!(
        "--tcp-backlog {} --snapshot-method fork",
        most + 1
    ))
    .log();
    assert!(log.contains(&format!("somaxconn is set to the lower value of {most}")));
    assert_eq!(
        log.contains("overcommit"),
        setting("vm/overcommit_memory") != "1"
    );
    let log = Server::aeon(&format!(
        "--tcp-backlog {most} --snapshot-method incremental"
    ))
    .log();
    assert!(!log.contains("somaxconn") && !log.contains("overcommit"));
}

#[test]
fn the_environment_gives_defaults_that_a_file_overrides() {
    let mut server = Server::stopped(Program::Aeon, "");
    server.wrapper = ["env", "AEON_DEFAULTS=protected-mode no\nhz 20\nsave 1 1"]
        .map(String::from)
        .into();
    fs::write(server.path("aeon.conf"), "hz 30\nsave 900 5").unwrap();
    server.config_file = Some(server.path("aeon.conf"));
    server.start();
    server.client().talk(&[
        ("CONFIG GET protected-mode", "[protected-mode, no]"),
        ("CONFIG GET hz", "[hz, 30]"),
        ("CONFIG GET save", "[save, 900 5]"),
    ]);
}
