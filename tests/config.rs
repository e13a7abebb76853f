//! The command line, configuration files and CONFIG.

use std::fs;
use std::process::Command;

use crate::support::{Program, Server};

fn with_file(contents: impl AsRef<[u8]>, flags: &str) -> Server {
    let mut server = Server::stopped(Program::Aeon, flags);
    fs::write(server.path("aeon.conf"), contents).unwrap();
    server.config_file = Some("aeon.conf".into());
    server
}

#[test]
fn version_and_help_print_and_exit() {
    for (flag, expected) in [("--version", "v=8.10."), ("--help", "Usage: aeon-server")] {
        let output = Command::new(Program::Aeon.path())
            .arg(flag)
            .output()
            .unwrap();
        assert!(output.status.success());
        assert!(String::from_utf8_lossy(&output.stdout).contains(expected));
    }
}

#[test]
fn the_shipped_file_starts_the_server() {
    let mut server = with_file(include_str!("../conf/aeon.conf"), "");
    server.start();
    server
        .client()
        .check("CONFIG GET save", "[save, 900 1 300 10 60 10000]");
}

#[test]
fn options_override_a_file_saved_on_windows() {
    let text = "\u{feff}MaxMemory 1GB # roomy\r\nhz\t20\r\n";
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mut server = with_file(utf16, "--hz 30");
    server.start();
    server.client().talk(&[
        ("CONFIG GET maxmemory", "[maxmemory, 1073741824]"),
        ("CONFIG GET hz", "[hz, 30]"),
    ]);
}

#[test]
fn a_misspelt_setting_stops_the_start_and_suggests_the_right_one() {
    let log = with_file("hz 10\nrequirepas secret\n", "").refuses_to_start();
    assert!(log.contains("aeon.conf, at line 2") && log.contains("Did you mean 'requirepass'?"));
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    for (flags, name) in [
        (
            "--cluster-enabled yes --cluster-databases 2",
            "cluster-databases",
        ),
        ("--loadmodule a.so", "module"),
        ("--sentinel", "Sentinel"),
    ] {
        let log = Server::stopped(Program::Aeon, flags).refuses_to_start();
        assert!(log.contains(&format!("{name} is not supported")));
    }
}

#[test]
fn config_set_changes_all_of_its_settings_or_none() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.fails(
        "CONFIG SET hz 20 timeout soon",
        "couldn't be parsed into an integer",
    );
    client.fails("CONFIG SET hz 20 databases 1", "can't set immutable config");
    client.fails("CONFIG SET hz 20 dir /", "can't set protected config");
    client.check("CONFIG GET hz", "[hz, 10]");
}

#[test]
fn rewritten_settings_survive_a_restart() {
    let mut server = with_file("# Mine\nhz 20\n", "");
    server.start();
    server.client().talk(&[
        ("CONFIG SET hz 30 save \"\" slave-priority 7", "OK"),
        ("CONFIG REWRITE", "OK"),
    ]);
    server.restart();
    server.client().talk(&[
        ("CONFIG GET save", "[save, ]"),
        ("CONFIG GET replica-priority", "[replica-priority, 7]"),
    ]);
    assert!(
        fs::read_to_string(server.path("aeon.conf"))
            .unwrap()
            .starts_with("# Mine\nhz 30\n")
    );
}

#[test]
#[ignore = "needs the peers"]
fn the_defaults_are_those_of_redis() {
    // Compaction alone is on where Redis has it off. `bf-*` comes with a module there.
    let [aeon, redis] = [
        (Program::Aeon, "--activedefrag no"),
        (Program::Redis810, ""),
    ]
    .map(|(program, flags)| {
        let settings = Server::running(program, flags)
            .client()
            .run("CONFIG GET *")
            .sorted(2);
        let pairs = settings
            .items()
            .chunks(2)
            .map(|pair| format!("{} {}", pair[0], pair[1]));
        pairs
            .filter(|line| {
                !["dir ", "port ", "bf-"]
                    .iter()
                    .any(|own| line.starts_with(own))
            })
            .collect::<Vec<_>>()
    });
    assert_eq!(aeon, redis);
}

#[test]
#[ignore = "needs the peers"]
fn every_setting_of_every_peer_is_accepted_at_its_default() {
    for peer in Program::PEERS {
        let settings = Server::running(peer, "").client().run("CONFIG GET *");
        let pairs = settings
            .items()
            .chunks(2)
            .filter(|pair| pair[0].to_string() != "dir");
        let file: String = pairs
            .map(|pair| format!("{} \"{}\"\n", pair[0], pair[1]))
            .collect();
        let mut server = with_file(file, "");
        server.start();
        server.client().check("PING", "PONG");
    }
}
