//! What the server tells about itself.

use std::collections::BTreeSet;

use crate::support::{Client, Program, Server};

#[test]
fn config_set_changes_all_of_its_settings_or_none() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.fails(
        "CONFIG SET hz 50 maxmemory lots",
        "possibly related to argument 'maxmemory'",
    );
    client.talk(&[
        ("CONFIG GET hz", "[hz, 10]"),
        ("CONFIG SET hz 9999 maxmemory 1gb", "OK"),
        ("CONFIG GET maxmemory", "[maxmemory, 1073741824]"),
    ]);
    assert_eq!(client.info_number("hz"), 500);
}

#[test]
fn the_cron_speeds_up_with_many_clients() {
    let server = Server::aeon("--hz 1");
    let mut clients: Vec<_> = (0..210).map(|_| server.client()).collect();
    clients[0].wait_for_info("hz", "2");
    clients[0].run("CONFIG SET dynamic-hz no");
    assert_eq!(clients[0].info_number("hz"), 1);
}

#[test]
fn calls_and_errors_are_counted_until_a_reset() {
    let server = Server::aeon("");
    let mut client = server.client();
    ["SET k v", "INCR k", "INCR", "LPOP k"]
        .iter()
        .for_each(|command| _ = client.call(command));
    let info = client.call("INFO everything").to_string();
    let expected = [
        "cmdstat_incr:calls=1,",
        "rejected_calls=1,failed_calls=1",
        "errorstat_ERR:count=2",
        "errorstat_WRONGTYPE:count=1",
        "latency_percentiles_usec_set:p50=",
    ];
    assert!(expected.iter().all(|part| info.contains(part)), "{info}");
    client.run("CONFIG RESETSTAT");
    assert_eq!(client.info_number("total_error_replies"), 0);
}

#[test]
fn a_slow_command_reaches_the_slow_log_and_the_latency_monitor() {
    let server = Server::aeon("--latency-monitor-threshold 200 --slowlog-log-slower-than 200000");
    let mut client = server.client();
    client.run("DEBUG SLEEP 0.25");
    let slow = client.call("SLOWLOG GET 1");
    assert_eq!(
        slow.items()[0].items()[3].to_string(),
        "[DEBUG, SLEEP, 0.25]"
    );
    assert!(
        client
            .call("LATENCY HISTORY command")
            .items()
            .last()
            .unwrap()
            .items()[1]
            .integer()
            >= 250
    );
    client.check("LATENCY RESET command", "1");
}

#[test]
fn a_monitor_sees_commands_quoted_with_their_database() {
    let server = Server::aeon("");
    let (mut monitor, mut client) = (server.client(), server.client());
    client.run("SELECT 2");
    monitor.check("MONITOR", "OK");
    client.run(r#"SET k "a\x0ab""#);
    let line = monitor.read().to_string();
    assert!(
        line.contains(" [2 127.0.0.1:") && line.ends_with(r#"] "SET" "k" "a\nb""#),
        "{line}"
    );
}

#[test]
fn command_finds_keys_wherever_they_stand() {
    let server = Server::aeon("");
    server.client().talk(&[
        ("COMMAND GETKEYS MSET a 1 b 2", "[a, b]"),
        (
            "COMMAND GETKEYS ZUNIONSTORE out 2 a b WEIGHTS 1 2",
            "[out, a, b]",
        ),
        ("COMMAND GETKEYS XREAD COUNT 1 STREAMS a b 0 0", "[a, b]"),
        (
            "COMMAND GETKEYS MIGRATE host 1 \"\" 0 1 AUTH keys KEYS a b",
            "[a, b]",
        ),
        ("COMMAND GETKEYSANDFLAGS SET k v", "[[k, [OW, update]]]"),
    ]);
}

fn strings(client: &mut Client, command: &str, step: usize) -> BTreeSet<String> {
    client
        .call(command)
        .items()
        .iter()
        .step_by(step)
        .map(ToString::to_string)
        .collect()
}

#[test]
#[ignore = "needs the peers"]
fn every_command_of_redis_is_there_with_the_same_row() {
    let (aeon, redis) = (Server::aeon(""), Server::running(Program::Redis810, ""));
    let (mut ours, mut theirs) = (aeon.client(), redis.client());
    let mut names = strings(&mut theirs, "COMMAND LIST", 1);
    let vector_sets = strings(&mut theirs, "COMMAND LIST FILTERBY MODULE vectorset", 1);
    names.retain(|name| !name.starts_with("cluster|") && !vector_sets.contains(name));
    // Redis gives these two containers an arity and a category that their subcommands override.
    names.retain(|name| name != "backup" && name != "himport");
    let row = |client: &mut Client, name: &str| {
        let info = client.call(&format!("COMMAND INFO {name}"));
        // Key specifications are compared by the keys they give, since Redis's carry notes.
        (info.to_string() != "[nil]").then(|| {
            info.items()[0].items()[..8]
                .iter()
                .map(ToString::to_string)
                .collect::<Vec<_>>()
        })
    };
    let different = names
        .iter()
        .map(|name| (row(&mut ours, name), row(&mut theirs, name)))
        .filter(|(ours, theirs)| ours != theirs);
    assert_eq!(different.collect::<Vec<_>>(), []);
}

#[test]
#[ignore = "needs the peers"]
fn every_setting_and_info_field_of_redis_is_there() {
    let (aeon, redis) = (
        Server::aeon("--appendonly yes"),
        Server::running(Program::Redis810, "--appendonly yes"),
    );
    let names = |server: &Server| {
        let mut client = server.client();
        client.run("SET k v");
        let info = String::from_utf8(client.call("INFO default threads").bytes().to_vec()).unwrap();
        let fields = info
            .lines()
            .map(|line| line.split(':').next().unwrap().to_owned());
        let mut names = strings(&mut client, "CONFIG GET *", 2);
        names.extend(fields.filter(|field| field != "module"));
        names
    };
    assert_eq!(
        names(&redis).difference(&names(&aeon)).collect::<Vec<_>>(),
        [""; 0]
    );
}

#[test]
fn what_aeon_lacks_is_refused_by_name() {
    let server = Server::aeon(
        "--enable-module-command yes --user default on nopass +@all -cluster|reset -vadd",
    );
    let mut client = server.client();
    client.fails("CLUSTER SLOTS", "cluster support disabled");
    client.fails("MODULE LOAD search.so", "does not support modules");
    client.fails("VSIM points ELE a", "does not support vector sets");
}

#[test]
fn config_set_while_the_aof_is_loading_leaves_it_whole() {
    let mut server = Server::aeon("--appendonly yes");
    let mut client = server.client();
    (0..2000).for_each(|number| client.check(&format!("SET key:{number} v"), "OK"));
    server.stop();
    server.flags += " --key-load-delay 500 --loading-process-events-interval-bytes 1024";
    server.spawn();
    server.wait_for_log("Server initialized");
    let mut client = server.client();
    client.check("CONFIG SET hz 50", "OK");
    client.wait_for("DBSIZE", "2000");
    assert_eq!(client.info_number("aof_rewrites"), 0);
}
