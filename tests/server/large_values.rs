//! Large strings, which are kept where they were received and sent from where they lie.

use crate::support::replicas::{assert_converges, pair};
use crate::support::{Client, Reply, Server, encode, wait_until};

const MB: i64 = 1 << 20;
/// More than the sockets between a client and the server hold.
const HUGE: usize = 24_000_000;

fn pattern(len: usize) -> Vec<u8> {
    let mut bytes = (0..251).collect::<Vec<u8>>().repeat(len / 251 + 1);
    bytes.truncate(len);
    bytes
}

/// Without printing megabytes if it fails.
#[track_caller]
fn assert_is(reply: &Reply, expected: &[u8]) {
    assert!(reply.bytes() == expected, "{} bytes", reply.bytes().len());
}

/// A client whose GET has run, and that has read nothing.
fn slow_reader(server: &Server, observer: &mut Client) -> Client {
    let (mut reader, before) = (server.client(), observer.info_number("keyspace_hits"));
    reader.send("GET big");
    observer.wait_for_info("keyspace_hits", &(before + 1).to_string());
    reader
}

#[test]
fn every_command_sends_the_same_bytes_at_every_size() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.run("XGROUP CREATE s g 0 MKSTREAM");
    for len in [16_383, 16_384, 100_000, 300_000, 1 << 20, 3_000_000] {
        let value = pattern(len);
        let mut requests = encode(&[b"SET", &b"k"[..], &value, b"EX", b"1000"]);
        requests.extend(encode(&[b"SET", &b"other"[..], &value[1..]]));
        client.send_raw(&[requests, encode(&["TYPE", "k"])].concat());
        for reply in ["OK", "OK", "string"] {
            client.receives(reply);
        }
        assert_is(&client.call("GETRANGE k 5 -3"), &value[5..len - 2]);
        assert_is(&client.call("GETEX k PERSIST"), &value);
        client.fails("GETEX k EX 0", "invalid expire time");
        assert_is(
            &client.call("EVAL \"return redis.call('GET', 'k')\" 0"),
            &value,
        );
        for command in [
            "MULTI",
            "MGET k none other",
            "XAUTOCLAIM s g c 0 0",
            "COPY k copy",
            "GETSET k new",
            "GETDEL copy",
        ] {
            client.run(command);
        }
        let replies = client.run("EXEC");
        let [several, claimed, _, replaced, deleted] = replies.items() else {
            panic!("not five replies")
        };
        assert_is(&several.items()[0], &value);
        assert_is(&several.items()[2], &value[1..]);
        assert_eq!(claimed.to_string(), "[0-0, [], []]");
        assert_is(replaced, &value);
        assert_is(deleted, &value);
        for command in ["CLIENT REPLY SKIP", "GET other"] {
            client.send(command);
        }
        client.check("APPEND other !", &len.to_string());
        assert_is(&client.call("GET other"), &[&value[1..], b"!"].concat());
    }
}

#[test]
fn a_reply_on_its_way_is_not_changed_by_what_happens_to_its_key() {
    let server = Server::aeon("--snapshot-method incremental --rdbcompression no");
    let (mut client, value) = (server.client(), pattern(HUGE));
    let zeroes = vec![0; HUGE];
    let changes: &[&[&[u8]]] = &[
        &[b"SET", b"big", &zeroes],
        &[b"SETRANGE", b"big", b"23999990", b"changed"],
        &[b"APPEND", b"big", &zeroes],
        &[b"UNLINK", b"big"],
        &[b"FLUSHALL"],
        &[b"DEBUG", b"COMPACT-EVERYTHING", b"1"],
        &[b"BGSAVE"],
    ];
    for change in changes {
        client.call_args(&[b"SET", b"big", &value]);
        let mut reader = slow_reader(&server, &mut client);
        assert!(!matches!(client.call_args(change), Reply::Error(_)));
        client.wait_for_children();
        assert_is(&reader.read(), &value);
    }
}

#[test]
fn a_huge_value_is_in_memory_once_and_a_reply_that_outlives_it_evicts_nothing() {
    let server = Server::aeon("");
    let (mut client, value) = (server.client(), pattern(HUGE));
    let empty = client.info_number("used_memory");
    client.call_args(&[b"SET", b"big", &value]);
    let mut readers = [(); 2].map(|()| slow_reader(&server, &mut client));
    assert!(client.info_number("used_memory_peak") - empty < HUGE as i64 + MB);
    assert_eq!(
        client.info_number("mem_clients_normal_shared"),
        2 * HUGE as i64
    );
    assert_eq!(client.info_number("mem_clients_normal_unshared"), 0);

    client.run("MSET big small kept 1");
    let clients = client.run("CLIENT LIST").to_string();
    assert!(
        clients.contains(&format!("omem-shared={HUGE} omem-unshared={HUGE}")),
        "{clients}"
    );
    let orphaned = client.info_number("mem_clients_normal_unshared");
    assert!((0..MB).contains(&(orphaned - HUGE as i64)));
    client.run(&format!(
        "CONFIG SET maxmemory-policy allkeys-lru maxmemory {}",
        empty + 4 * MB
    ));
    client.talk(&[("SET another 1", "OK"), ("DBSIZE", "3")]);

    readers
        .iter_mut()
        .for_each(|reader| assert_is(&reader.read(), &value));
    client.wait_for_info("mem_clients_normal_unshared", "0");
    assert!(client.info_number("used_memory") - empty < MB);
}

#[test]
fn a_shared_string_counts_towards_the_limits_on_clients() {
    for (flags, counter) in [
        (
            "client-output-buffer-limit \"normal 10mb 0 0\"",
            "client_output_buffer_limit_disconnections",
        ),
        ("maxmemory-clients 10mb", "evicted_clients"),
    ] {
        let server = Server::aeon("");
        let mut client = server.client();
        client.run(&format!("SETRANGE big {HUGE} x"));
        client.run(&format!("CONFIG SET {flags}"));
        let _reader = slow_reader(&server, &mut client);
        client.wait_for_info(counter, "1");
    }
}

#[test]
fn a_read_that_waits_for_room_is_counted_and_shown_once() {
    let server = Server::aeon("--maxmemory 100mb");
    let (mut client, mut waiter, mut monitor) = (server.client(), server.client(), server.client());
    client.run(&format!("SETRANGE big {HUGE} x"));
    let mut reader = slow_reader(&server, &mut client);
    monitor.run("MONITOR");
    waiter.send("GETRANGE big 0 999999");
    wait_until("it has tried", || {
        client
            .run("CLIENT LIST")
            .to_string()
            .contains("cmd=getrange")
    });
    assert_eq!(client.info("cmdstat_getrange"), "");
    reader.read();
    assert_eq!(waiter.read().bytes().len(), 1_000_000);
    assert!(client.info("cmdstat_getrange").starts_with("calls=1,"));
    assert_eq!(client.info_number("keyspace_hits"), 2);
    client.run("ECHO end");
    let lines = std::iter::repeat_with(|| monitor.read().to_string());
    let lines = lines.take_while(|line| !line.contains("ECHO"));
    assert_eq!(lines.filter(|line| line.contains("GETRANGE")).count(), 1);
}

#[test]
fn replicas_and_files_get_the_whole_value() {
    let (mut primary, replica) = pair("--appendonly yes");
    let (mut client, value) = (primary.client(), pattern(1_000_000));
    for key in [&b"edited"[..], b"kept"] {
        client.call_args(&[b"SET", key, &value, b"EX", b"1000"]);
    }
    client.run("APPEND edited !");
    assert_converges(&primary, &replica);
    assert_is(&replica.client().call("GET kept"), &value);
    for rewrites in [false, true] {
        if rewrites {
            primary.client().run_in_background("BGREWRITEAOF");
        }
        primary.restart();
        assert_is(&primary.client().call("GET kept"), &value);
    }
}
