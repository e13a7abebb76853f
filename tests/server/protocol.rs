//! The wire: framing, both protocols, and what bad input gets.

use std::io::{Read, Write};
use std::net::TcpStream;

use socket2::SockRef;

use crate::support::{PATIENCE, Server};

#[test]
fn a_pipeline_sent_a_byte_at_a_time_is_answered_in_order() {
    let server = Server::aeon("");
    let (mut client, mut other) = (server.client(), server.client());
    for byte in
        b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$2\r\nv\n\r\nSTRLEN k\r\n\r\n*0\r\nECHO \"a\\x41 b\"\n"
    {
        client.send_raw(&[*byte]);
        other.check("PING", "PONG");
    }
    ["OK", "2", "aA b"]
        .iter()
        .for_each(|reply| client.receives(reply));
}

#[test]
fn requests_behind_urgent_data_are_answered() {
    let server = Server::aeon("");
    let mut socket = TcpStream::connect(("127.0.0.1", server.port)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    // Corked, the three parts arrive as one event.
    SockRef::from(&socket).set_tcp_cork(true).unwrap();
    socket.write_all(b"ECHO a\r\n").unwrap();
    SockRef::from(&socket)
        .send_with_flags(b"!", libc::MSG_OOB | libc::MSG_MORE)
        .unwrap();
    socket.write_all(b"ECHO b\r\n").unwrap();
    SockRef::from(&socket).set_tcp_cork(false).unwrap();
    let mut replies = [0; 14];
    socket.read_exact(&mut replies).unwrap();
    assert_eq!(&replies, b"$1\r\na\r\n$1\r\nb\r\n");
}

#[test]
fn a_long_pipeline_written_before_any_read_is_answered_whole() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.send_raw("INCR n\r\n".repeat(200_000).as_bytes());
    assert!((1..=200_000).all(|count| client.read().integer() == count));
}

#[test]
fn values_larger_than_any_buffer_come_back_whole() {
    let server = Server::aeon("");
    let mut client = server.client();
    for len in [4000, 4096, 65_536, 100_000, 20 << 20] {
        let value: Vec<u8> = (0..len).map(|index| (index % 251) as u8).collect();
        client.call_args(&[b"SET", b"k", &value]);
        assert!(client.call("GET k").bytes() == value, "{len} bytes");
    }
}

#[test]
fn a_protocol_error_closes_that_client_alone_after_its_earlier_replies() {
    let server = Server::aeon("--proto-max-bulk-len 1mb");
    let mut other = server.client();
    let faults = [
        ("*x\r\n", "invalid multibulk length"),
        ("*1\r\n+PING\r\n", "expected '$', got '+'"),
        ("*1\r\n$-5\r\n", "invalid bulk length"),
        ("*1\r\n$1048577\r\n", "invalid bulk length"),
        ("GET \"k\r\n", "unbalanced quotes in request"),
    ];
    for (request, cause) in faults {
        let mut client = server.client();
        client.send_raw(format!("PING\r\n{request}").as_bytes());
        assert_eq!(
            client.wait_closed(),
            format!("+PONG\r\n-ERR Protocol error: {cause}\r\n").as_bytes()
        );
        other.check("PING", "PONG");
    }
}

#[test]
fn a_claimed_length_takes_no_memory() {
    let server = Server::aeon("");
    let (mut claimer, mut observer) = (server.client(), server.client());
    let before = observer.info_number("used_memory");
    claimer.send_raw(b"*2000000000\r\n$500000000\r\nabc");
    crate::support::wait_until("the claim is read", || {
        observer
            .call("CLIENT LIST")
            .to_string()
            .contains("qbuf=28 ")
    });
    assert!(observer.info_number("used_memory") - before < 1 << 20);
}

#[test]
fn limits_are_tight_until_auth_and_wide_right_after_it() {
    let server = Server::aeon("--requirepass secret");
    for (request, cause) in [("*11\r\n", "multibulk"), ("*1\r\n$16385\r\n", "bulk")] {
        let mut client = server.client();
        client.send_raw(request.as_bytes());
        assert_eq!(
            client.wait_closed(),
            format!("-ERR Protocol error: unauthenticated {cause} length\r\n").as_bytes()
        );
    }
    let (mut client, value) = (server.client(), "v".repeat(20_000));
    client.send_raw(
        format!("AUTH secret\r\n*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$20000\r\n{value}\r\n").as_bytes(),
    );
    client.receives("OK");
    client.receives("OK");
}

#[test]
fn hello_switches_the_protocol_and_reset_switches_it_back() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.fails("HELLO 4", "NOPROTO");
    assert_eq!(
        client.call("HELLO 3 SETNAME me").field("proto").integer(),
        3
    );
    client.send_raw(b"GET none\r\nRESET\r\nGET none\r\nQUIT\r\nPING\r\n");
    assert_eq!(client.wait_closed(), b"_\r\n+RESET\r\n$-1\r\n+OK\r\n");
}

#[test]
fn a_clients_text_cannot_break_out_of_an_error_or_a_log_line() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.fails(
        r#""no\x0d\x0a+OK" x"#,
        "unknown command 'no  +OK', with args beginning with: 'x'",
    );
    client.check(r#"DEBUG LOG "one\x0atwo""#, "OK");
    server.wait_for_log(r"DEBUG LOG: one\ntwo");
}

#[test]
fn an_http_request_is_dropped_before_its_body_runs() {
    let server = Server::aeon("");
    let mut browser = server.client();
    browser.send_raw(b"POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET k v\r\n");
    assert_eq!(browser.wait_closed(), b"");
    server.client().check("EXISTS k", "0");
}
