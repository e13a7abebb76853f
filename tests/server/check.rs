//! `aeon-server --check`, mostly on the files of a server that is running.

use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use super::shell;
use crate::support::cluster::{Cluster, id_of};
use crate::support::{Program, Server, dataset, encode, wait_until};

const INCREMENT: &str = "appendonlydir/appendonly.aof.1.incr.aof";

/// Every name, time and byte under a folder.
fn fingerprint(folder: &Path) -> String {
    shell(
        folder,
        "find . -printf '%p %i %m %T@\\n' | sort; find . -type f -exec cksum {} + | sort",
    )
    .unwrap()
}

/// The report, as an error if the status is 1. It must leave the folder as it was.
#[track_caller]
fn check(server: &Server, options: &str) -> Result<String, String> {
    let (folder, aeon) = (server.path(""), Program::Aeon.path());
    let before = fingerprint(&folder);
    let report = shell(
        &folder,
        &format!(
            "{} --check {options} --port {}",
            aeon.display(),
            server.port
        ),
    );
    assert_eq!(fingerprint(&folder), before);
    report
}

#[track_caller]
fn assert_says(report: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(report.contains(phrase), "no {phrase:?} in:\n{report}");
    }
}

fn append(server: &Server, name: &str, bytes: &[u8]) {
    let file = fs::File::options()
        .append(true)
        .create(true)
        .open(server.path(name));
    file.unwrap().write_all(bytes).unwrap();
}

#[test]
fn it_loads_a_running_servers_data_and_leaves_its_port_socket_and_files_alone() {
    let flags = "--appendonly yes --unixsocket socket --pidfile pid";
    let server = Server::aeon(flags);
    let mut client = server.client();
    client.run("MSET a 1 b 2");
    let report = check(
        &server,
        &format!("{flags} --daemonize yes --logfile new.log"),
    )
    .unwrap();
    assert_says(
        &report,
        &[
            "appendonlydir loads: 2 keys",
            "version 10, which opens in Redis 7.0",
            "would start",
        ],
    );

    dataset::add_field_deadlines(&mut client);
    client.run("JSON.SET doc $ 1");
    let report = check(
        &server,
        "--appendonly yes --maxmemory 1 --rdb-compatibility redis-7.0",
    )
    .unwrap();
    assert_says(
        &report,
        &[
            "version 12",
            "Redis 7.4",
            "too new",
            "needs a JSON module",
            "over maxmemory",
        ],
    );
    assert_says(&check(&server, "").unwrap(), &["would start empty"]);
}

#[test]
fn it_names_every_refused_line_and_the_settings_without_effect() {
    let server = Server::stopped(Program::Aeon, "");
    let settings = "maxmemroy 1\nio-threads 4\nactiverehashing yes\nloadmodule a.so\nloadmodule redisearch.so\n\
                    aclfile users.acl\ntls-port 1\ntls-cert-file no.crt\ntls-key-file no.key\nunixsocket users.acl";
    append(&server, "redis.conf", settings.as_bytes());
    append(&server, "users.acl", b"user ann on +nonsense\n");
    append(&server, "dump.rdb", b"REDIS0010 and then nonsense");
    assert_says(
        &check(&server, "redis.conf").unwrap_err(),
        &[
            "Line 1 of the configuration file redis.conf",
            "Line 4",
            "no effect in Aeon: io-threads\n",
            "does not support search",
            "users.acl:1",
            "Failed to configure TLS",
            "is no socket",
            "loading the DB dump.rdb",
            "would not work",
        ],
    );
    assert_says(
        &check(&server, "--bind ''").unwrap_err(),
        &["listen on no address"],
    );
}

#[test]
fn it_says_what_a_start_would_cut_or_move_and_does_neither() {
    let mut server = Server::aeon("--appendonly yes");
    server.client().run("SET a 1");
    server.stop();
    append(&server, INCREMENT, b"*3\r\n$3\r\nSET");
    let report = check(&server, "--appendonly yes").unwrap();
    assert_says(&report, &["would cut 11 bytes", "1 keys"]);
    let report = check(&server, "--appendonly yes --aof-load-truncated no").unwrap_err();
    assert_says(&report, &["Unexpected end of file"]);

    let old = Server::stopped(Program::Aeon, "");
    append(&old, "appendonly.aof", &encode(&["SET", "a", "1"]));
    assert_says(
        &check(&old, "--appendonly yes").unwrap(),
        &["appendonly.aof loads: 1 keys"],
    );
}

#[test]
fn commands_in_the_aof_cannot_make_it_write() {
    let server = Server::stopped(Program::Aeon, "");
    for command in [
        "SET a 1",
        "FLUSHALL",
        "SET b 1",
        "SAVE",
        "BGSAVE",
        "BGREWRITEAOF",
        "SHUTDOWN SAVE",
    ] {
        append(
            &server,
            "appendonly.aof",
            &encode(&Vec::from_iter(command.split(' '))),
        );
    }
    assert_says(&check(&server, "--appendonly yes").unwrap(), &["1 keys"]);
}

#[test]
fn a_signal_ends_it_without_a_shutdown() {
    let server = Server::aeon("");
    server
        .client()
        .talk(&[("DEBUG POPULATE 1000", "OK"), ("SAVE", "OK")]);
    let before = fingerprint(&server.path(""));
    let mut checking = Command::new(Program::Aeon.path())
        .args("--check --key-load-delay 100000 --shutdown-on-sigterm save".split(' '))
        .current_dir(server.path(""))
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let score = format!("/proc/{}/oom_score_adj", checking.id());
    wait_until("it loads", || {
        fs::read_to_string(&score).unwrap() == "1000\n"
    });
    shell(&server.path(""), &format!("kill {}", checking.id())).unwrap();
    assert_eq!(checking.wait().unwrap().code(), None);
    assert_eq!(fingerprint(&server.path("")), before);
}

#[test]
fn it_reads_the_locked_file_of_a_cluster_node() {
    let mut cluster = Cluster::aeon(1, 0, "--appendonly yes");
    cluster[0].client().run("SET a 1");
    let (flags, id) = (cluster[0].flags.clone(), id_of(&cluster[0]));
    let report = check(&cluster[0], &flags).unwrap();
    assert_says(&report, &[&id, "a primary for 16384 slots", "1 keys"]);
    let report = check(&cluster[0], &format!("{flags} --replicaof 127.0.0.1 1")).unwrap_err();
    assert_says(&report, &["not allowed in cluster mode"]);

    cluster[0].stop();
    let node = &cluster[0];
    shell(&node.path(""), "sed -i 's/ 0-16383//' nodes.conf").unwrap();
    let other = format!(
        "{} 127.0.0.1:1@2 master - 0 0 9 connected 0-16383\n",
        "a".repeat(40)
    );
    append(node, "nodes.conf", other.as_bytes());
    assert_says(&check(node, &flags).unwrap(), &["would drop 1 keys"]);
    append(node, "nodes.conf", b"nonsense\n");
    assert_says(
        &check(node, &flags).unwrap_err(),
        &["corrupted cluster config file"],
    );
    fs::remove_file(node.path("nodes.conf")).unwrap();
    assert_says(&check(node, &flags).unwrap(), &["a new node"]);
}

#[test]
fn it_fails_where_the_user_may_not_write() {
    const NOBODY: u32 = 65534;
    let folder = tempfile::tempdir().unwrap();
    let (folder, aeon) = (folder.path(), Program::Aeon.path());
    shell(
        folder,
        &format!("cp {} aeon && mkdir -m 555 data", aeon.display()),
    )
    .unwrap();
    fs::set_permissions(folder, fs::Permissions::from_mode(0o755)).unwrap();
    let check = |options: &[&str]| {
        let mut command = Command::new(folder.join("aeon"));
        if shell(folder, "id -u").unwrap() == "0\n" {
            command.uid(NOBODY).gid(NOBODY);
        }
        let output = command
            .arg("--check")
            .args(options)
            .current_dir(folder.join("data"))
            .output()
            .unwrap();
        (
            output.status.code(),
            String::from_utf8(output.stdout).unwrap(),
        )
    };
    let (status, report) = check(&["--logfile", "log", "--appendonly", "yes"]);
    assert_says(
        &report,
        &[
            "Can't write dir: Permission denied",
            "Can't write logfile",
            "Can't write appenddirname",
        ],
    );
    assert_eq!(status, Some(1));
    let (status, report) = check(&["--save", "", "--pidfile", "pid"]);
    assert_says(&report, &["SAVE would fail", "Writing pidfile would fail"]);
    assert_eq!(status, Some(0));
}

#[test]
#[ignore = "needs strace"]
fn it_makes_no_system_call_that_binds_locks_or_writes() {
    let cluster = Cluster::aeon(1, 0, "--appendonly yes --unixsocket socket --pidfile pid");
    let (node, aeon) = (&cluster[0], Program::Aeon.path());
    node.client().run("SET a 1");
    let line = format!(
        "strace -f -qq -e trace=%file,%network,flock,ftruncate {} --check {} --logfile log --syslog-enabled yes 2>&1 >/dev/null",
        aeon.display(),
        node.flags
    );
    let trace = shell(&node.path(""), &line).unwrap();
    assert_says(&trace, &["nodes.conf", INCREMENT]);
    let acts = [
        "bind(",
        "connect(",
        "listen(",
        "flock(",
        "truncate(",
        "rename",
        "unlink",
        "mkdir",
        "O_WRONLY",
        "O_RDWR",
    ];
    let acted = trace.lines().filter(|call| {
        acts.iter().any(|act| call.contains(act)) && !call.contains("oom_score_adj")
    });
    assert_eq!(Vec::from_iter(acted), [""; 0]);
}
