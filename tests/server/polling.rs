//! Polling before sleep: `busy-poll-us`.

use std::fs;

use crate::support::{Client, Program, Server, wait_until};

fn polls(client: &mut Client) -> i64 {
    let info = client.run("INFO cpu").to_string();
    let counts = info.lines().filter_map(|line| {
        line.strip_prefix("busy_poll_hits:")
            .or(line.strip_prefix("busy_poll_misses:"))
    });
    counts.map(|count| count.parse::<i64>().unwrap()).sum()
}

#[test]
fn polling_is_timed_and_can_be_turned_off() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.check("CONFIG GET busy-poll-us", "[busy-poll-us, 50]");
    client.fails("CONFIG SET busy-poll-us 1001", "between 0 and 1000");
    if client.info("busy_poll_enabled") == "1" {
        wait_until("it polls", || polls(&mut client) > 3);
        assert!(client.info("used_cpu_busy_poll").parse::<f64>().unwrap() > 0.0);
    } else {
        server.wait_for_log("busy-poll-us has no effect");
    }
    client.run("CONFIG SET busy-poll-us 0");
    client.run("CONFIG RESETSTAT");
    (0..100).for_each(|_| client.check("PING", "PONG"));
    assert_eq!(client.info("busy_poll_enabled"), "0");
    assert_eq!(client.info("used_cpu_busy_poll"), "0.000000");
    assert_eq!(polls(&mut client), 0);
}

#[test]
fn an_idle_server_does_not_poll() {
    let server = Server::aeon("--hz 500");
    let mut client = server.client();
    client.run("CONFIG RESETSTAT");
    client.run("BLPOP nothing 0.2");
    // Once after each of the two requests, and never after the hundred ticks.
    assert!(polls(&mut client) <= 2);
}

#[test]
#[ignore = "needs user namespaces"]
fn a_cpu_quota_of_one_core_turns_polling_off() {
    // In the server's own mount namespace, this folder is the root of the cgroups.
    let groups = tempfile::tempdir().unwrap();
    let quota = groups.path().join("cpu.max");
    fs::write(&quota, "100000 100000\n").unwrap();
    let mut server = Server::stopped(Program::Aeon, "");
    let mount = r#"mount --bind "$0" /sys/fs/cgroup && exec "$@""#;
    server.wrapper = [
        "unshare",
        "-rm",
        "sh",
        "-c",
        mount,
        groups.path().to_str().unwrap(),
    ]
    .map(String::from)
    .into();
    server.start();
    server.wait_for_log("busy-poll-us has no effect");
    let mut client = server.client();
    assert_eq!(
        (client.info_number("busy_poll_enabled"), polls(&mut client)),
        (0, 0)
    );
    fs::write(&quota, "150000 100000\n").unwrap();
    client.run("CONFIG SET busy-poll-us 50");
    wait_until("it polls", || polls(&mut client) > 0);
}
