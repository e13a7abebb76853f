//! Deadlines, and the removal of keys that pass them.

use crate::support::{Server, free_port, wait_until};

#[test]
fn conditions_compare_with_the_deadline_there_is() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.talk(&[
        ("SET k v", "OK"),
        ("EXPIRE k 100 XX", "0"),
        ("EXPIRE k 100 GT", "0"),
        ("EXPIRE k 100 LT", "1"),
        ("EXPIRE k 200 NX", "0"),
        ("PEXPIRE k 200000 GT", "1"),
        ("TTL k", "200"),
        ("PERSIST k", "1"),
        ("EXPIRETIME k", "-1"),
        ("EXPIREAT k 1", "1"),
        ("PTTL k", "-2"),
    ]);
    client.fails(
        "EXPIRE k 9223372036854775807",
        "invalid expire time in 'expire' command",
    );
}

#[test]
fn an_expired_key_is_gone_for_every_door_before_it_is_removed() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.run("DEBUG SET-ACTIVE-EXPIRE 0");
    let doors = [
        ("GET k", "nil"),
        ("TYPE k", "none"),
        ("APPEND k x", "1"),
        ("RPUSH k x", "1"),
        ("DEL k", "0"),
        ("SCAN 0", "[0, []]"),
        ("RANDOMKEY", "nil"),
    ];
    for (count, (command, reply)) in (1..).zip(doors) {
        client.run("SET k old PX 1");
        client.wait_for("KEYS *", "[]");
        client.talk(&[("DBSIZE", "1"), (command, reply)]);
        assert_eq!(client.info_number("expired_keys"), count, "{command}");
    }
}

#[test]
fn a_few_due_keys_among_many_go_unread_and_without_the_cron() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.run("DEBUG PAUSE-CRON 1");
    let sets = (0..20_000).map(|n| {
        format!(
            "SELECT {}\r\nSET k{n} v PX {}\r\n",
            n % 3,
            if n % 1000 == 0 { 50 } else { 3_600_000 }
        )
    });
    client.send_raw(sets.collect::<String>().as_bytes());
    (0..40_000).for_each(|_| client.receives("OK"));
    client.wait_for_info("expired_keys", "20");
    assert!(client.info("db0").starts_with("keys=6660,expires=6660,"));
}

#[test]
fn the_loop_wakes_for_a_deadline_that_arrives_by_swap_or_replaces_a_later_one() {
    let server = Server::aeon("--notify-keyspace-events Ex");
    let (mut client, mut listener) = (server.client(), server.client());
    listener.run("SUBSCRIBE __keyevent@1__:expired");
    client.send_raw(
        b"DEBUG PAUSE-CRON 1\r\nMULTI\r\nSET k v EX 1000\r\nPEXPIRE k 30\r\nSWAPDB 0 1\r\nEXEC\r\n",
    );
    listener.receives("[message, __keyevent@1__:expired, k]");
}

#[test]
fn an_extended_deadline_outlives_the_old_one() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.send_raw(
        b"MULTI\r\nSET kept v PX 20\r\nEXPIRE kept 1000\r\nSET witness v PX 40\r\nEXEC\r\n",
    );
    (0..5).for_each(|_| _ = client.read());
    client.wait_for("DBSIZE", "1");
    client.check("GET kept", "v");
}

#[test]
fn time_stands_still_in_a_transaction() {
    let server = Server::aeon("");
    let mut client = server.client();
    for command in ["MULTI", "SET k v PX 1", "DEBUG SLEEP 0.02", "GET k"] {
        client.run(command);
    }
    client.talk(&[("EXEC", "[OK, OK, v]"), ("GET k", "nil")]);
    assert!(client.info_number("expired_lag_max_ms") >= 15);
}

#[test]
fn the_cron_estimates_the_average_ttl() {
    let server = Server::aeon("--hz 100");
    let mut client = server.client();
    client.run("SET k v EX 1000");
    wait_until("there is an estimate", || {
        client.info("db0").contains("avg_ttl=99")
    });
}

#[test]
fn a_writable_replica_expires_its_own_keys_and_keeps_few_notes_of_them() {
    let server = Server::aeon(&format!(
        "--replicaof 127.0.0.1 {} --replica-read-only no",
        free_port()
    ));
    let mut client = server.client();
    (0..3000).for_each(|n| client.check(&format!("SET k v EX {}", 1000 + n), "OK"));
    assert!(client.info_number("slave_expires_tracked_keys") < 1100);
    client.run("PEXPIRE k 10");
    client.wait_for("DBSIZE", "0");
}
