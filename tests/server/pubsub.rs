//! Channels, and keyspace notifications.

use crate::support::Server;

#[test]
fn channels_patterns_and_shard_channels_each_get_their_own_messages() {
    let server = Server::aeon("");
    let (mut listener, mut publisher) = (server.client(), server.client());
    listener.talk(&[
        ("SUBSCRIBE news", "[subscribe, news, 1]"),
        ("PSUBSCRIBE n*", "[psubscribe, n*, 2]"),
        ("SSUBSCRIBE news", "[ssubscribe, news, 1]"),
    ]);
    listener.fails("GET k", "only (P|S)SUBSCRIBE");
    publisher.talk(&[
        ("PUBLISH news a", "2"),
        ("SPUBLISH news b", "1"),
        ("PUBSUB NUMSUB news", "[news, 1]"),
    ]);
    [
        "[message, news, a]",
        "[pmessage, n*, news, a]",
        "[smessage, news, b]",
    ]
    .iter()
    .for_each(|message| listener.receives(message));
    drop(listener);
    publisher.wait_for("PUBLISH news c", "0");
    publisher.talk(&[("PUBSUB CHANNELS", "[]"), ("PUBSUB NUMPAT", "0")]);
}

#[test]
fn a_message_to_oneself_follows_the_reply() {
    let server = Server::aeon("");
    let mut client = server.client().resp3();
    client.run("SUBSCRIBE news");
    client.talk(&[
        ("MULTI", "OK"),
        ("PUBLISH news a", "QUEUED"),
        ("PING", "QUEUED"),
        ("EXEC", "[1, PONG]"),
    ]);
    assert_eq!(client.read().items()[2].bytes(), b"a");
}

#[test]
fn a_slow_subscriber_meets_its_limit() {
    let server = Server::aeon("--client-output-buffer-limit pubsub 1mb 0 0");
    let (mut slow, mut publisher) = (server.client(), server.client());
    slow.run("SUBSCRIBE news");
    let message = vec![b'm'; 100_000];
    assert!((0..1000).any(|_| {
        publisher
            .call_args(&[b"PUBLISH", b"news", &message])
            .integer()
            == 0
    }));
    assert_eq!(
        publisher.info_number("client_output_buffer_limit_disconnections"),
        1
    );
}

#[test]
fn each_class_of_event_is_sent_in_order_and_none_without_k_or_e() {
    let server = Server::aeon("--notify-keyspace-events Amnoc");
    let (mut listener, mut client) = (server.client(), server.client());
    listener.run("SUBSCRIBE __keyspace@0__:k");
    client.talk(&[
        ("SET k unheard", "OK"),
        ("DEL k", "1"),
        ("CONFIG SET notify-keyspace-events KAmnoc", "OK"),
    ]);
    let story = [
        ("GET k", "keymiss"),
        ("RPUSH k a", "new rpush"),
        ("SET k v EX 100", "overwritten type_changed set expire"),
        ("RENAME k j", "rename_from"),
        ("SADD k a", "new sadd"),
        ("COPY j k REPLACE", "new copy_to overwritten type_changed"),
        ("RENAME j k", "new rename_to overwritten"),
        ("MOVE k 1", "move_from"),
        ("SADD k a", "new sadd"),
        ("SPOP k", "spop del"),
        ("SET k v PX 1", "new set expire expired"),
    ];
    for (command, events) in story {
        client.run(command);
        events
            .split(' ')
            .for_each(|event| listener.receives(&format!("[message, __keyspace@0__:k, {event}]")));
    }
}

#[test]
fn events_about_a_hash_name_its_fields() {
    let server = Server::aeon("--notify-keyspace-events hSTIV");
    let (mut listener, mut client) = (server.client(), server.client());
    listener.run("PSUBSCRIBE *");
    client.run("HSET h a 1 bb 2");
    for event in [
        "__subkeyspace@0__:h, hset|1:a,2:bb",
        "__subkeyevent@0__:hset, 1:h|1:a,2:bb",
        "__subkeyspaceitem@0__:h\na, hset",
        "__subkeyspaceitem@0__:h\nbb, hset",
        "__subkeyspaceevent@0__:hset|h, 1:a,2:bb",
    ] {
        listener.receives(&format!("[pmessage, *, {event}]"));
    }
    client.run("CONFIG SET notify-keyspace-events hS");
    client.run("HDEL h a missing");
    client.run("HPEXPIRE h 1 FIELDS 2 bb missing");
    for event in ["hdel|1:a", "hexpire|2:bb", "hexpired|2:bb"] {
        listener.receives(&format!("[pmessage, *, __subkeyspace@0__:h, {event}]"));
    }
}
