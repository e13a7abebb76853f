//! Installing Aeon, and running it in the place of Debian's Redis.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use super::shell;
use crate::support::{Client, PATIENCE, Program, Server, free_port};

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

fn install(root: &Path, options: &str) -> Result<String, String> {
    let binary = Program::Aeon.path();
    shell(
        root,
        &format!(
            "DESTDIR=$PWD {options} {PROJECT}/tools/install {}",
            binary.display()
        ),
    )
}

#[test]
fn installing_and_removing_leave_the_users_files_alone() {
    let root = tempfile::tempdir().unwrap();
    let (root, conf) = (root.path(), root.path().join("etc/aeon/aeon.conf"));
    install(root, "PREFIX=/opt").unwrap();
    assert!(
        shell(root, "opt/bin/aeon-server --version")
            .unwrap()
            .contains("aeon")
    );
    assert!(
        shell(root, "cat opt/lib/systemd/system/aeon.service")
            .unwrap()
            .contains("ExecStart=/opt/bin/aeon-server /etc/aeon/aeon.conf")
    );
    fs::write(&conf, "port 1234\n").unwrap();
    fs::write(root.join("opt/bin/redis-server"), "the real one").unwrap();
    assert!(
        install(root, "PREFIX=/opt REDIS_NAMES=yes")
            .unwrap_err()
            .contains("redis-server is another program")
    );
    shell(root, "mv opt/bin/redis-server opt/bin/redis-server.old").unwrap();
    install(root, "PREFIX=/opt REDIS_NAMES=yes").unwrap();
    assert!(
        shell(root, "opt/bin/redis-server --version")
            .unwrap()
            .contains("aeon")
    );
    shell(
        root,
        &format!("DESTDIR=$PWD PREFIX=/opt {PROJECT}/tools/install --remove"),
    )
    .unwrap();
    assert_eq!(
        shell(root, "find . ! -type d | sort").unwrap(),
        "./etc/aeon/aeon.conf\n./opt/bin/redis-server.old\n"
    );
    assert_eq!(fs::read_to_string(conf).unwrap(), "port 1234\n");
}

#[test]
#[ignore = "needs dpkg and systemd's tools"]
fn the_package_holds_a_server_that_runs_and_a_unit_that_verifies() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    shell(
        folder,
        &format!(
            "dpkg -x $(DEBFULLNAME=Test DEBEMAIL=test@example.org {PROJECT}/tools/deb {} .) root",
            Program::Aeon.path().display()
        ),
    )
    .unwrap();
    assert_eq!(
        shell(folder, "dpkg-deb -I aeon-server_*.deb conffiles").unwrap(),
        "/etc/aeon/aeon.conf\n"
    );
    let notices = shell(folder, "zcat root/usr/share/doc/aeon-server/NOTICES.gz").unwrap();
    for holder in ["PUC-Rio", "Jason Evans", "Brian Smith", "Rust Project"] {
        assert!(notices.contains(holder), "{holder}");
    }
    let unit = "sed \"s|=/usr/bin|=$PWD/root/usr/bin|\" root/usr/lib/systemd/system/aeon.service > aeon.service";
    assert_eq!(
        shell(
            folder,
            &format!("{unit} && systemd-analyze verify --man=no ./aeon.service 2>&1")
        )
        .unwrap(),
        ""
    );

    let port = free_port();
    shell(folder, &format!("root/usr/bin/aeon-server root/etc/aeon/aeon.conf --port {port} --daemonize yes --pidfile pid")).unwrap();
    crate::support::wait_until("it listens", || Client::connect(port).is_ok());
    let mut client = Client::connect(port).unwrap();
    client.wait_for("PING", "PONG");
    client.send("SHUTDOWN NOSAVE");
    assert_eq!(client.wait_closed(), b"");
}

/// The system calls in one of systemd's groups.
fn calls_in(group: &str) -> BTreeSet<String> {
    let listing = shell(
        Path::new("/"),
        &format!("systemd-analyze syscall-filter {group}"),
    )
    .unwrap();
    let names = listing
        .lines()
        .skip(1)
        .map(str::trim)
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    names
        .flat_map(|name| {
            if name.starts_with('@') {
                calls_in(name)
            } else {
                [name.to_owned()].into()
            }
        })
        .collect()
}

/// Only the paths and the port of Debian's file are changed, by options after it.
#[test]
#[ignore = "needs Debian's redis-server package, strace and systemd's tools"]
fn debians_file_and_command_work_unprivileged_within_its_system_call_filter() {
    const NOBODY: u32 = 65534;
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let folder = folder.path();
    let binary = Program::Aeon.path();
    let unpack = "apt-get download -qq redis-server 2>/dev/null && dpkg -x redis-server*.deb root";
    shell(
        folder,
        &format!(
            "{unpack} && strip -o redis-server {} && chmod -R a+rwX .",
            binary.display()
        ),
    )
    .unwrap();
    let conf = fs::read_to_string(folder.join("root/etc/redis/redis.conf")).unwrap();
    fs::write(
        folder.join("redis.conf"),
        conf.replace("dir /var/lib/redis", "dir ."),
    )
    .unwrap();
    let start = shell(
        folder,
        "sed -n 's/^ExecStart=.*redis.conf //p' root/lib/systemd/system/redis-server.service",
    )
    .unwrap();
    let supervisor = UnixDatagram::bind(folder.join("notify")).unwrap();
    supervisor.set_read_timeout(Some(PATIENCE)).unwrap();
    shell(folder, "chmod a+rw notify redis.conf").unwrap();

    let line = format!(
        "-f -qq -o trace ./redis-server redis.conf {start} --port {port} --logfile log --pidfile pid"
    );
    let mut command = Command::new("strace");
    command
        .args(line.split_whitespace())
        .current_dir(folder)
        .env("NOTIFY_SOCKET", folder.join("notify"));
    if shell(folder, "id -u").unwrap() == "0\n" {
        command.uid(NOBODY).gid(NOBODY);
    }
    let mut process = command.spawn().unwrap();
    let mut message = [0; 256];
    while !String::from_utf8_lossy(&message).contains("READY=1") {
        supervisor.recv(&mut message).unwrap();
    }
    let (mut client, replica) = (Client::connect(port).unwrap(), Server::aeon(""));
    client.talk(&[
        (
            "CONFIG SET appendonly yes repl-diskless-sync-delay 0 maxclients 500",
            "OK",
        ),
        ("EVAL \"return redis.call('incr', 'n')\" 0", "1"),
    ]);
    replica.client().run(&format!("REPLICAOF localhost {port}"));
    replica.client().wait_for("GET n", "1");
    client.talk(&[
        ("WAITAOF 1 0 0", "[1, 0]"),
        ("CONFIG REWRITE", "OK"),
        ("MEMORY PURGE", "OK"),
        ("FLUSHALL ASYNC", "OK"),
    ]);
    client.run("INFO everything");
    client.send("SHUTDOWN");
    assert!(process.wait().unwrap().success());

    let trace = fs::read_to_string(folder.join("trace")).unwrap();
    let made: BTreeSet<_> = trace
        .lines()
        .filter_map(|line| {
            Some(
                line.split_once('(')?
                    .0
                    .split_whitespace()
                    .nth(1)?
                    .to_owned(),
            )
        })
        .collect();
    let allowed =
        &(&calls_in("@system-service") - &calls_in("@privileged")) - &calls_in("@resources");
    assert!(
        made.contains("fdatasync") && made.contains("rename"),
        "{made:?}"
    );
    let refused: Vec<_> = made
        .difference(&allowed)
        .filter(|name| name.starts_with(char::is_alphabetic))
        .collect();
    assert_eq!(refused, [""; 0]);
    assert_eq!(
        trace.matches("execve(").count(),
        1,
        "it runs no other program"
    );
    assert!(
        !trace.contains("PROT_WRITE|PROT_EXEC"),
        "it makes no writable code"
    );
}
