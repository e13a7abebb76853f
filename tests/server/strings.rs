//! Strings.

use crate::support::Server;

#[test]
fn set_obeys_its_conditions_and_keeps_or_clears_the_deadline() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.talk(&[
        ("SET k a XX", "nil"),
        ("SET k a NX EX 100", "OK"),
        ("SET k b NX GET", "a"),
        ("SET k c KEEPTTL GET", "a"),
        ("TTL k", "100"),
        ("SET k d", "OK"),
        ("TTL k", "-1"),
        ("GETEX k PXAT 9223372036854775807", "d"),
        ("PEXPIRETIME k", "9223372036854775807"),
        ("GETDEL k", "d"),
        ("MSETNX a 1 b 2", "1"),
        ("MSETNX b 3 c 4", "0"),
        ("MGET a b c", "[1, 2, nil]"),
    ]);
    client.fails("SET k v EX 0", "invalid expire time in 'set' command");
    client.fails("SET k v EX 1 PX 1", "syntax error");
}

/// A Valkey primary sends these to its replicas as they came.
#[test]
fn valkeys_conditional_forms_work_and_are_logged_as_plain_sets() {
    let server = Server::aeon("--appendonly yes");
    server.client().talk(&[
        ("MSETEX 2 a 1 b 2 NX EX 100", "1"),
        ("MSETEX 2 b 3 c 4 XX", "0"),
        ("SET a 5 IFEQ 2", "nil"),
        ("SET a 6 IFEQ 1 KEEPTTL", "OK"),
        ("MGET a b c", "[6, 2, nil]"),
        ("TTL a", "100"),
        ("COMMAND GETKEYS MSETEX 2 a 1 b 2 NX", "[a, b]"),
    ]);
    let log =
        std::fs::read_to_string(server.path("appendonlydir/appendonly.aof.1.incr.aof")).unwrap();
    assert!(
        log.matches("\nSET\r").count() == 3 && !log.contains("IFEQ") && !log.contains("MSETEX")
    );
}

#[test]
fn counters_refuse_overflow_and_add_decimals_as_redis_does() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.talk(&[
        ("INCRBY n 9223372036854775806", "9223372036854775806"),
        ("INCR n", "9223372036854775807"),
    ]);
    client.fails("INCR n", "would overflow");
    client.talk(&[
        ("GET n", "9223372036854775807"),
        ("INCRBYFLOAT f 0.1", "0.1"),
        ("INCRBYFLOAT f 0.2", "0.3"),
    ]);
    client.fails("INCR f", "not an integer");
    client.fails("INCRBYFLOAT f inf", "NaN or Infinity");
}

#[test]
fn parts_of_a_string_are_read_and_written() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.talk(&[
        ("APPEND k 12", "2"),
        ("OBJECT ENCODING k", "int"),
        ("APPEND k cd", "4"),
        ("OBJECT ENCODING k", "raw"),
        ("SETRANGE k 3 XY", "5"),
        ("GETRANGE k 1 -2", "2cX"),
        ("SETRANGE none 9 \"\"", "0"),
        ("EXISTS none", "0"),
        ("MSET a ohmytext b mynewtext", "OK"),
        ("LCS a b", "mytext"),
        (
            "LCS a b IDX MINMATCHLEN 4",
            "[matches, [[[4, 7], [5, 8]]], len, 6]",
        ),
    ]);
    client.fails(
        "SETRANGE k 9223372036854775807 x",
        "exceeds maximum allowed size",
    );
}

#[test]
fn a_large_string_that_grows_keeps_little_spare_room() {
    let server = Server::aeon("");
    let mut client = server.client();
    for growth in ["APPEND k x", "SETRANGE k 8000000 x", "SETBIT k 64000000 1"] {
        client.run("DEL k");
        client.check("SETRANGE k 7999999 x", "8000000");
        client.run(growth);
        assert!(
            client.run("MEMORY USAGE k").integer() < 10_000_000,
            "{growth}"
        );
    }
}

#[test]
fn conditions_and_bounds_decide_whether_a_string_changes() {
    Server::aeon("").client().talk(&[
        ("SET k hello IFNE other", "OK"),
        ("DIGEST k", "9555e8555c62dcfd"),
        ("SET k x IFDNE 9555E8555C62DCFD", "nil"),
        ("DELEX k IFEQ x", "0"),
        ("DELIFEQ k x", "0"),
        ("DELIFEQ k hello", "1"),
        ("INCREX n BYINT 7 UBOUND 10 EXAT 4102444800", "[7, 7]"),
        ("INCREX n BYINT 7 UBOUND 10", "[7, 0]"),
        ("INCREX n BYINT 7 UBOUND 10 SATURATE EX 5 ENX", "[10, 3]"),
        ("EXPIRETIME n", "4102444800"),
        ("SET n 1 EXAT 1", "OK"),
        ("DBSIZE", "0"),
        ("HSETEX h XX FIELDS 1 f v", "0"),
        ("HSETEX h FIELDS 1 f v NX", "1"),
        ("HSETEX h NX FIELDS 1 g v", "0"),
    ]);
}
