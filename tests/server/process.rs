//! The process: its signals, its files, its supervisor, and its last words.

use std::fs;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use crate::support::{Client, PATIENCE, Program, Server, free_port, wait_until};

#[test]
fn both_signals_and_the_command_end_it_cleanly() {
    for signal in [Some(libc::SIGTERM), Some(libc::SIGINT), None] {
        let mut server = Server::aeon("--pidfile aeon.pid");
        assert_eq!(
            fs::read_to_string(server.path("aeon.pid")).unwrap(),
            format!("{}\n", server.pid())
        );
        match signal {
            Some(signal) => server.signal(signal),
            None => server.client().send("SHUTDOWN"),
        }
        assert!(server.wait_for_exit().success());
        assert!(
            server.log().contains("ready to exit, bye bye") && !server.path("aeon.pid").exists()
        );
    }
}

#[test]
fn a_daemon_logs_to_its_file_in_redis_format_and_follows_a_rotation() {
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let flags =
        format!("--bind 127.0.0.1 --port {port} --daemonize yes --pidfile pid --logfile log");
    let started = Command::new(Program::Aeon.path())
        .args(flags.split(' '))
        .current_dir(&folder)
        .status();
    assert!(started.unwrap().success());
    let log = || fs::read_to_string(folder.path().join("log")).unwrap_or_default();
    wait_until("it is ready", || {
        log().contains("Ready to accept connections tcp")
    });
    let (pid, ready) = (
        fs::read_to_string(folder.path().join("pid")).unwrap(),
        log(),
    );
    fs::remove_file(folder.path().join("log")).unwrap();
    Client::connect(port).unwrap().send("SHUTDOWN NOSAVE");
    wait_until("it has left", || log().contains("bye bye"));

    let words: Vec<_> = ready.lines().last().unwrap().split(' ').collect();
    assert_eq!(words[0], format!("{}:M", pid.trim()));
    assert_eq!(
        words[1..6]
            .iter()
            .map(|word| word.len())
            .collect::<Vec<_>>(),
        [2, 3, 4, 12, 1]
    );
}

#[test]
fn the_log_level_changes_live() {
    let server = Server::aeon("--loglevel verbose");
    let mut client = server.client();
    client.check("CONFIG SET loglevel nothing", "OK");
    client.talk(&[
        ("DEBUG LOG unseen", "OK"),
        ("CONFIG SET loglevel warning", "OK"),
        ("DEBUG LOG seen", "OK"),
    ]);
    let log = server.log();
    assert!(
        log.contains(" - Accepted 127.0.0.1")
            && log.contains("# DEBUG LOG: seen")
            && !log.contains("unseen")
    );
}

#[test]
#[ignore = "needs user namespaces"]
fn syslog_gets_each_line_with_its_facility_level_and_name() {
    // In the server's own mount namespace, this folder is /dev.
    let dev = tempfile::tempdir().unwrap();
    let syslog = UnixDatagram::bind(dev.path().join("log")).unwrap();
    syslog.set_read_timeout(Some(PATIENCE)).unwrap();
    let flags = "--syslog-enabled yes --syslog-ident shop --syslog-facility local3";
    let mut server = Server::stopped(Program::Aeon, flags);
    let (mount, dev) = (
        r#"mount --bind "$0" /dev && exec "$@""#,
        dev.path().to_str().unwrap(),
    );
    server.wrapper = ["unshare", "-rm", "sh", "-c", mount, dev]
        .map(String::from)
        .into();
    server.spawn();
    let hear = |priority: i32, text: &str| {
        let (mut buffer, mut line) = ([0; 1024], String::new());
        while !line.contains(text) {
            let len = syslog.recv(&mut buffer).unwrap();
            line = String::from_utf8_lossy(&buffer[..len]).into_owned();
        }
        assert!(
            line.starts_with(&format!("<{}>", libc::LOG_LOCAL3 | priority)),
            "{line}"
        );
        assert!(
            line.contains(&format!(" shop[{}]: {text}", server.pid())),
            "{line}"
        );
    };
    hear(libc::LOG_NOTICE, "Ready to accept connections");
    server.client().check(r#"DEBUG LOG "%s\x0aforged""#, "OK");
    hear(libc::LOG_WARNING, r"DEBUG LOG: %s\nforged");
}

#[test]
fn a_taken_port_stops_the_start_and_says_so() {
    let occupant = Server::aeon("");
    let mut server = Server::stopped(Program::Aeon, "");
    server.port = occupant.port;
    let output = server.refuses_to_start();
    assert!(
        output.contains("Address already in use") && output.contains("Failed listening on port"),
        "{output}"
    );
}

#[test]
fn systemd_hears_ready_and_stopping() {
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let name = format!("aeon-test-{port}");
    let supervisor =
        UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    supervisor.set_read_timeout(Some(PATIENCE)).unwrap();
    let flags = format!(
        "--bind 127.0.0.1 --port {port} --supervised auto --daemonize yes --loglevel nothing"
    );
    let mut command = Command::new(Program::Aeon.path());
    command
        .args(flags.split(' '))
        .current_dir(&folder)
        .env("NOTIFY_SOCKET", format!("@{name}"));
    let mut process = command.spawn().unwrap();
    let hear = |state: &str| {
        let mut message = [0; 256];
        while !String::from_utf8_lossy(&message).contains(state) {
            supervisor.recv(&mut message).unwrap();
        }
    };
    hear("READY=1");
    let mut client = Client::connect(port).unwrap();
    assert_eq!(
        client.info_number("process_id"),
        process.id().into(),
        "a supervised server does not detach"
    );
    client.send("SHUTDOWN NOSAVE");
    hear("STOPPING=1");
    assert!(process.wait().unwrap().success());
}

#[test]
fn a_crash_leaves_one_report_with_a_backtrace() {
    let mut server = Server::aeon("");
    server.client().send("DEBUG SEGFAULT");
    assert_eq!(server.wait_for_exit().signal(), Some(libc::SIGSEGV));
    assert!(
        server.log().contains("crashed by signal: 11")
            && server.log().contains("request::dispatch")
    );

    server.start();
    server.client().send("DEBUG PANIC");
    assert!(!server.wait_for_exit().success());
    assert_eq!(server.log().matches("BUG REPORT START").count(), 1);
    assert!(server.log().contains("DEBUG PANIC") && server.log().contains("request::dispatch"));
}
