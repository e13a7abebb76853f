//! Functions and streams move between Aeon and each peer, in snapshots, AOFs and payloads.

use crate::support::{Client, Program, Server};

const LIBRARY: &str = r##"FUNCTION LOAD "#!lua name=shop\x0aredis.register_function{function_name='size', description='entries', flags={'no-writes'}, callback=function(keys) return redis.call('XLEN', keys[1]) end}""##;

fn fill(client: &mut Client) {
    client.run(LIBRARY);
    for number in 1..=250 {
        client.run(&format!(
            "XADD orders {number}-1 item {number} kind{} x",
            number % 3
        ));
    }
    for command in [
        "XDEL orders 7-1",
        "XGROUP CREATE orders packers 0",
        "XREADGROUP GROUP packers ann COUNT 3 STREAMS orders >",
        "XREADGROUP GROUP packers bob COUNT 2 STREAMS orders >",
        "XACK orders packers 2-1",
        "XGROUP CREATE empty idle $ MKSTREAM",
    ] {
        client.run(command);
    }
}

fn check(client: &mut Client) {
    client.talk(&[
        ("FCALL_RO size 1 orders", "249"),
        ("FUNCTION LIST", "[[library_name, shop, engine, LUA, functions, [[name, size, description, entries, flags, [no-writes]]]]]"),
        ("XRANGE orders 6 8", "[[6-1, [item, 6, kind0, x]], [8-1, [item, 8, kind2, x]]]"),
        ("XPENDING orders packers", "[4, 1-1, 5-1, [[ann, 2], [bob, 2]]]"),
        ("XREADGROUP GROUP packers ann COUNT 1 STREAMS orders >", "[[orders, [[6-1, [item, 6, kind0, x]]]]]"),
        ("XPENDING empty idle", "[0, nil, nil, nil]"),
    ]);
}

/// `finish` is run on the writer before it stops.
fn hand_over(writer: Program, reader: Program, flags: &str, finish: &str) {
    let mut from = Server::running(writer, flags);
    let mut client = from.client();
    fill(&mut client);
    client.run(finish);
    client.wait_for_info("aof_rewrite_in_progress", "0");
    from.stop();
    let to = from.copy(reader, flags).started();
    check(&mut to.client());
}

#[test]
#[ignore = "needs the peers"]
fn snapshots_carry_functions_and_streams() {
    for peer in Program::PEERS {
        hand_over(peer, Program::Aeon, "", "SAVE");
    }
    for peer in [Program::Redis810, Program::Redis82, Program::Valkey91] {
        hand_over(Program::Aeon, peer, "", "SAVE");
    }
}

#[test]
#[ignore = "needs the peers"]
fn append_only_files_carry_functions_and_streams() {
    for peer in Program::PEERS {
        for finish in ["PING", "BGREWRITEAOF"] {
            let flags = "--appendonly yes --aof-use-rdb-preamble no";
            hand_over(peer, Program::Aeon, flags, finish);
            hand_over(Program::Aeon, peer, flags, finish);
        }
    }
}

#[test]
#[ignore = "needs the peers"]
fn function_payloads_move_both_ways() {
    for peer in Program::PEERS {
        let servers = [Server::running(peer, ""), Server::aeon("")];
        let [mut theirs, mut ours] = servers.each_ref().map(Server::client);
        theirs.run(LIBRARY);
        let restore = |from: &mut Client, to: &mut Client| {
            let payload = from.run("FUNCTION DUMP");
            let reply = to.call_args(&[b"FUNCTION", b"RESTORE", payload.bytes(), b"FLUSH"]);
            assert_eq!(reply.to_string(), "OK", "{peer:?}");
            assert_eq!(
                to.run("FUNCTION LIST WITHCODE"),
                from.run("FUNCTION LIST WITHCODE")
            );
        };
        restore(&mut theirs, &mut ours);
        restore(&mut ours, &mut theirs);
    }
}
