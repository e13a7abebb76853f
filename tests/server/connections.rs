//! Who may connect, for how long, and how much a client may make the server hold.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::os::unix::fs::PermissionsExt;

use crate::support::{Client, Program, Server, free_port, wait_until};

#[test]
fn a_unix_socket_serves_with_its_permissions_and_leaves_at_shutdown() {
    let mut server = Server::aeon("--unixsocket aeon.sock --unixsocketperm 700");
    let path = server.path("aeon.sock");
    Client::connect_unix(&path).unwrap().check("PING", "PONG");
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o700);
    server.stop();
    assert!(!path.exists());
}

#[test]
fn a_file_in_the_place_of_the_unix_socket_is_not_removed() {
    let mut server = Server::stopped(Program::Aeon, "--unixsocket notes");
    std::fs::write(server.path("notes"), "mine").unwrap();
    assert!(
        server
            .refuses_to_start()
            .contains("Failed opening Unix socket")
    );
    assert_eq!(std::fs::read(server.path("notes")).unwrap(), b"mine");
}

#[test]
fn the_port_moves_live_and_stays_if_the_new_one_is_taken() {
    let (server, occupant) = (Server::aeon(""), Server::aeon(""));
    let mut client = server.client();
    client.fails(
        &format!("CONFIG SET port {}", occupant.port),
        "Unable to listen on this port",
    );
    server.client().check("PING", "PONG");
    let port = free_port();
    client.check(&format!("CONFIG SET port {port}"), "OK");
    Client::connect(port).unwrap().check("PING", "PONG");
    assert!(Client::connect(server.port).is_err());
}

#[test]
fn clients_beyond_maxclients_are_told_so() {
    let server = Server::aeon("");
    let mut first = server.client();
    first.wait_for_info("connected_clients", "1");
    first.check("CONFIG SET maxclients 1", "OK");
    assert_eq!(
        server.client().wait_closed(),
        b"-ERR max number of clients reached\r\n"
    );
    assert_eq!(first.info_number("rejected_connections"), 1);
}

#[test]
fn an_idle_client_is_closed_but_not_one_that_waits() {
    let server = Server::aeon("--timeout 1");
    let (mut blocked, mut subscribed, mut idle) =
        (server.client(), server.client(), server.client());
    blocked.send("BLPOP list 0");
    subscribed.run("SUBSCRIBE news");
    assert_eq!(idle.wait_closed(), b"");
    server
        .client()
        .talk(&[("RPUSH list a", "1"), ("PUBLISH news b", "1")]);
    blocked.receives("[list, a]");
}

#[test]
fn a_client_that_closes_its_sending_side_still_gets_its_replies() {
    let server = Server::aeon("");
    let mut socket = TcpStream::connect(("127.0.0.1", server.port)).unwrap();
    socket
        .write_all(b"SETRANGE k 5000000 x\r\nGET k\r\nPING\r\n")
        .unwrap();
    socket.shutdown(Shutdown::Write).unwrap();
    let mut replies = Vec::new();
    socket.read_to_end(&mut replies).unwrap();
    assert!(replies.len() > 5_000_000 && replies.ends_with(b"x\r\n+PONG\r\n"));
}

#[test]
fn a_client_that_never_reads_is_held_back_and_goes_on_when_it_does() {
    let server = Server::aeon("");
    let (mut greedy, mut other) = (server.client(), server.client());
    other.run("SETRANGE big 9999999 x");
    greedy.send_raw("GET big\r\nINCR served\r\n".repeat(60).as_bytes());
    other.wait_for("GET served", "13");
    assert!(other.info_number("used_memory") < 300 << 20);
    for count in 1..=60 {
        assert_eq!(greedy.read().bytes().len(), 10_000_000);
        assert_eq!(greedy.read().integer(), count);
    }
}

#[test]
fn the_output_limit_closes_a_client_in_the_middle_of_one_huge_reply() {
    let server = Server::aeon("--client-output-buffer-limit normal 5mb 0 0");
    let (mut greedy, mut other) = (server.client(), server.client());
    other.run("SETRANGE big 999999 x");
    greedy.send(&format!("MGET{}", " big".repeat(5000)));
    assert_eq!(greedy.wait_closed(), b"");
    assert_eq!(
        other.info_number("client_output_buffer_limit_disconnections"),
        1
    );
    assert!(other.info_number("used_memory_peak") < 50 << 20);
}

#[test]
fn the_query_limit_covers_a_request_and_a_transactions_queue() {
    let server = Server::aeon("--client-query-buffer-limit 1mb");
    let value = vec![b'v'; 600_000];
    assert!(
        server
            .client()
            .try_call(&[b"MSET", &b"a"[..], &value, b"b", &value])
            .is_err()
    );
    let mut client = server.client();
    client.run("MULTI");
    assert!(client.try_call(&[b"SET", &b"a"[..], &value]).is_ok());
    assert!(client.try_call(&[b"SET", &b"b"[..], &value]).is_err());
    server.client().check("DBSIZE", "0");
}

#[test]
fn maxmemory_clients_closes_the_largest_client_unless_it_is_exempt() {
    let server = Server::aeon("--maxmemory-clients 1mb");
    let (mut exempt, mut small) = (server.client(), server.client());
    let value = vec![b'v'; 3 << 20];
    exempt.run("CLIENT NO-EVICT ON");
    assert!(exempt.try_call(&[&b"ECHO"[..], &value]).is_ok());
    assert!(server.client().try_call(&[&b"ECHO"[..], &value]).is_err());
    assert_eq!(small.info_number("evicted_clients"), 1);
}

#[test]
fn clients_are_named_listed_and_killed() {
    let server = Server::aeon("");
    let (mut admin, mut victim) = (server.client(), server.client());
    victim.fails("CLIENT SETNAME \"a b\"", "cannot contain spaces");
    victim.talk(&[
        ("CLIENT SETNAME worker", "OK"),
        ("SELECT 3", "OK"),
        ("CLIENT GETNAME", "worker"),
    ]);
    let id = victim.call("CLIENT ID").integer();
    let line = admin.call(&format!("CLIENT LIST ID {id}")).to_string();
    assert!(
        line.contains("name=worker") && line.contains("db=3") && line.contains("cmd=client|id"),
        "{line}"
    );
    admin.check(&format!("CLIENT KILL ID {id}"), "1");
    assert_eq!(victim.wait_closed(), b"");
}

#[test]
fn client_reply_silences_one_command_or_all() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.send_raw(b"CLIENT REPLY SKIP\r\nINCR n\r\nINCR n\r\nCLIENT REPLY OFF\r\nINCR n\r\nCLIENT REPLY ON\r\nINCR n\r\n");
    ["2", "OK", "4"]
        .iter()
        .for_each(|reply| client.receives(reply));
    client.send_raw(b"CLIENT REPLY SKIP\r\nBLPOP none 0.01\r\nCLIENT REPLY OFF\r\nBLPOP none 0.01\r\nCLIENT REPLY ON\r\n");
    client.receives("OK");
}

#[test]
fn a_pause_of_writes_lets_reads_through_and_keeps_expired_keys() {
    let server = Server::aeon("");
    let (mut admin, mut writer) = (server.client(), server.client());
    admin.send_raw(b"MULTI\r\nSET brief v PX 1\r\nCLIENT PAUSE 60000 WRITE\r\nEXEC\r\n");
    (0..4).for_each(|_| _ = admin.read());
    writer.send("SET k v");
    admin.wait_for_info("blocked_clients", "1");
    wait_until("the key is past its deadline", || {
        admin.call("EXISTS brief").integer() == 0
    });
    admin.talk(&[("DBSIZE", "1"), ("EXISTS k", "0"), ("CLIENT UNPAUSE", "OK")]);
    writer.receives("OK");
    admin.wait_for_info("expired_keys", "1");
}

#[test]
fn a_borrowed_buffer_does_not_count_against_a_client() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.call_args(&[b"SET", b"big", &[b'v'; 200_000]]);
    client.talk(&[
        ("CONFIG SET maxmemory-clients 128kb", "OK"),
        ("PING", "PONG"),
    ]);
    assert_eq!(client.info_number("evicted_clients"), 0);
}

#[test]
fn a_client_may_leave_while_it_is_paused() {
    let server = Server::aeon("");
    let (mut admin, mut leaving, mut staying) = (server.client(), server.client(), server.client());
    admin.check("CLIENT PAUSE 100000 WRITE", "OK");
    leaving.send("INCR n");
    staying.send("INCR n");
    admin.wait_for_info("blocked_clients", "2");
    drop(leaving);
    admin.wait_for_info("connected_clients", "2");
    admin.check("CLIENT UNPAUSE", "OK");
    staying.receives("1");
}

#[test]
fn a_request_larger_than_the_memory_for_all_clients_is_not_waited_for() {
    let server = Server::aeon("--maxmemory-clients 1mb");
    let (mut client, mut exempt) = (server.client(), server.client());
    client.send_raw(b"*2\r\n$4\r\nECHO\r\n$2000000\r\n");
    assert_eq!(client.wait_closed(), b"");
    exempt.check("CLIENT NO-EVICT ON", "OK");
    assert_eq!(
        exempt
            .call_args(&[b"APPEND", b"k", &vec![0; 2_000_000]])
            .integer(),
        2_000_000
    );
    assert_eq!(exempt.info("evicted_clients"), "1");
}

#[test]
fn fieldsets_belong_to_one_connection() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.talk(&[
        ("HIMPORT PREPARE user name age", "OK"),
        ("HIMPORT SET h user Ada 36", "OK"),
        ("HGETALL h", "[name, Ada, age, 36]"),
    ]);
    server
        .client()
        .fails("HIMPORT SET h user Bo 7", "no such fieldset");
    client.run("EVAL \"return redis.call('HIMPORT','PREPARE','own','a')\" 0");
    client.fails(
        "EVAL \"return redis.call('HIMPORT','SET','h','own',1)\" 0",
        "no such fieldset",
    );
    client.run("RESET");
    client.fails("HIMPORT SET h user Bo 7", "no such fieldset");
}

#[test]
fn a_replica_sends_clients_that_ask_for_it_to_its_primary() {
    let primary = Server::aeon("");
    let replica = Server::aeon(&format!("--replicaof 127.0.0.1 {}", primary.port));
    let (mut client, redirect) = (
        replica.client(),
        format!("REDIRECT 127.0.0.1:{}", primary.port),
    );
    client.talk(&[
        ("GET k", "nil"),
        ("CLIENT CAPA later redirect", "OK"),
        ("PING", "PONG"),
    ]);
    client.fails("GET k", &redirect);
    client.talk(&[("READONLY", "OK"), ("GET k", "nil")]);
    client.fails("SET k v", &redirect);
}

#[test]
fn a_blocked_reader_claims_an_entry_once_it_has_been_idle_for_long_enough() {
    let server = Server::aeon("");
    let (mut first, mut second) = (server.client(), server.client());
    for command in [
        "XADD s 1 f v",
        "XGROUP CREATE s g 0",
        "XREADGROUP GROUP g first STREAMS s >",
    ] {
        first.run(command);
    }
    let claim = |idle_ms| format!("XREADGROUP GROUP g second BLOCK 0 CLAIM {idle_ms} STREAMS s >");
    assert!(
        second
            .call(&claim(200))
            .to_string()
            .starts_with("[[s, [[1-0, [f, v], ")
    );
    second.send(&claim(3_600_000));
    first.wait_for_info("blocked_clients", "1");
    first.run("XCLAIM s g first 0 1 IDLE 3599900");
    assert!(
        second
            .read()
            .to_string()
            .starts_with("[[s, [[1-0, [f, v], 36")
    );
}
