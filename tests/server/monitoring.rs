//! Hot keys, the logs of commands, and the layouts of the server's log.

use crate::support::Server;

#[test]
fn hot_keys_are_ranked_by_their_traffic() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.talk(&[
        ("HOTKEYS GET", "nil"),
        ("HOTKEYS START METRICS 1 NET COUNT 2", "OK"),
    ]);
    for command in [
        "SET cold v",
        "SET hot v",
        "GET hot",
        "GET hot",
        "MGET hot warm",
        "GET warm",
        "GET warm",
    ] {
        client.run(command);
    }
    client.fails("HOTKEYS RESET", "stop tracking first");
    client.talk(&[
        ("HOTKEYS STOP", "OK"),
        ("GET cold", "v"),
        ("HOTKEYS STOP", "nil"),
    ]);
    let report = client.call("HOTKEYS GET");
    assert_eq!(
        report.items()[0].items().last().unwrap().to_string(),
        "[hot, 116, warm, 80]"
    );
}

#[test]
fn large_requests_and_replies_have_logs_of_their_own() {
    let server = Server::aeon(
        "--commandlog-request-larger-than 100 --commandlog-reply-larger-than 1000 --slowlog-entry-max-string-len 8",
    );
    let mut client = server.client();
    client.run(&format!("SET key {}", "v".repeat(1000)));
    client.run("GET key");
    let mut last = |log: &str| {
        client.call(&format!("COMMANDLOG GET 1 {log}")).items()[0].items()[2..4]
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>()
    };
    assert_eq!(
        last("large-request"),
        ["1031", "[SET, key, vvvvvvvv... (992 more bytes)]"]
    );
    assert_eq!(last("large-reply"), ["1009", "[GET, key]"]);
    client.talk(&[
        ("COMMANDLOG RESET large-reply", "OK"),
        ("COMMANDLOG LEN large-reply", "0"),
        ("COMMANDLOG LEN large-request", "1"),
    ]);
    client.fails("COMMANDLOG LEN fast", "type should be one of");
}

#[test]
fn the_log_can_be_json_or_logfmt() {
    let server = Server::aeon("--log-format json --log-timestamp-format iso8601");
    let mut client = server.client();
    client.call_args(&[b"DEBUG", b"LOG", br#"a "b" \"#]);
    client.run("CONFIG SET log-format logfmt log-timestamp-format milliseconds");
    client.run("DEBUG LOG plain");
    let log = server.log();
    let line = |text| log.lines().find(|line| line.contains(text)).unwrap();
    let head = format!(
        r#"{{"pid":{},"role":"primary","timestamp":"2"#,
        server.pid()
    );
    assert!(line("LOG: a").starts_with(&head), "{log}");
    assert!(
        line("LOG: a").ends_with(r#"","level":"warning","message":"DEBUG LOG: a \"b\" \\"}"#),
        "{log}"
    );
    assert!(
        line("plain").starts_with(&format!(
            r#"pid={} role=primary timestamp="1"#,
            server.pid()
        )),
        "{log}"
    );
    assert!(
        line("plain").ends_with(r#"" level=warning message="DEBUG LOG: plain""#),
        "{log}"
    );
}

#[test]
fn the_memory_of_keys_is_estimated_from_a_sample() {
    let server = Server::aeon("--key-memory-histograms yes");
    let mut client = server.client();
    client
        .run("EVAL \"for i=10000,29999 do redis.call(i%2==0 and 'SADD' or 'RPUSH',i,'a') end\" 0");
    let bin = client.info("db0_distrib_sets_sizes");
    let keys: u32 = bin.split_once('=').unwrap().1.parse().unwrap();
    assert!((9000..11_000).contains(&keys), "{bin}");
}

#[test]
fn clients_are_told_the_zone() {
    let server = Server::aeon("--availability-zone north");
    let mut client = server.client();
    assert_eq!(client.info("availability_zone"), "north");
    assert!(
        client
            .call("HELLO")
            .to_string()
            .ends_with("availability_zone, north]")
    );
}
