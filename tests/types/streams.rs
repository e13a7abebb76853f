use super::{blocked, talk};
use crate::support::{Server, wait_until};

#[test]
fn entries_are_added_read_and_trimmed() {
    talk(
        "--stream-node-max-entries 2",
        &[
            ("XADD s 1 a 1", "1-0"),
            ("XADD s 1-* a 2 b 3", "1-1"),
            (
                "XADD s 1-1 a 1",
                "-ERR The ID specified in XADD is equal or smaller than the target stream top item",
            ),
            ("XADD s 2 a 4", "2-0"),
            ("XADD s MAXLEN ~ 1 3 a 5", "3-0"),
            ("XREVRANGE s + (2", "[[3-0, [a, 5]]]"),
            ("XDEL s 2 9", "1"),
            ("XREAD STREAMS s 0", "[[s, [[3-0, [a, 5]]]]]"),
            ("XTRIM s MINID 9", "1"),
            (
                "XSETID s 1",
                "-ERR The ID specified in XSETID is smaller than current max_deleted_entry_id",
            ),
            ("XLEN s", "0"),
        ],
    );
}

#[test]
fn a_group_tracks_entries_until_they_are_acknowledged() {
    talk(
        "",
        &[
            ("XGROUP CREATE s g $ MKSTREAM", "OK"),
            ("XADD s 1 a 1", "1-0"),
            ("XADD s 2 a 2", "2-0"),
            ("XADD s 3 a 3", "3-0"),
            (
                "XREADGROUP GROUP g ann COUNT 2 STREAMS s >",
                "[[s, [[1-0, [a, 1]], [2-0, [a, 2]]]]]",
            ),
            (
                "XINFO GROUPS s",
                "[[name, g, consumers, 1, pending, 2, last-delivered-id, 2-0, entries-read, 2, lag, 1]]",
            ),
            ("XCLAIM s g bob 0 2 JUSTID", "[2-0]"),
            ("XPENDING s g", "[2, 1-0, 2-0, [[ann, 1], [bob, 1]]]"),
            ("XDELEX s ACKED IDS 2 1 3", "[2, 2]"),
            ("XDEL s 1", "1"),
            ("XREADGROUP GROUP g ann STREAMS s 0", "[[s, [[1-0, nil]]]]"),
            ("XAUTOCLAIM s g bob 0 0", "[0-0, [[2-0, [a, 2]]], [1-0]]"),
            ("XACKDEL s g ACKED IDS 2 2 3", "[1, -1]"),
            ("XPENDING s g", "[0, nil, nil, nil]"),
        ],
    );
}

#[test]
fn a_new_entry_wakes_every_reader_but_one_consumer_of_a_group() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.talk(&[("XADD s 1 a old", "1-0"), ("XGROUP CREATE s g $", "OK")]);
    let mut served = [
        "XREAD BLOCK 0 STREAMS s $",
        "XREADGROUP GROUP g ann BLOCK 0 STREAMS s >",
    ]
    .map(|command| blocked(&server, command));
    let mut left_waiting = blocked(&server, "XREADGROUP GROUP g bob BLOCK 0 STREAMS s >");
    client.check("XADD s 2 a new", "2-0");
    for reader in &mut served {
        reader.receives("[[s, [[2-0, [a, new]]]]]");
    }
    client.check("XGROUP DESTROY s g", "1");
    assert!(left_waiting.read().to_string().starts_with("-NOGROUP"));
}

#[test]
fn a_repeated_message_is_added_once_until_it_is_forgotten() {
    let server = Server::aeon("");
    let mut client = server.client();
    let first = client.run("XADD s IDMP shop 1 * item 1").to_string();
    client.check("XADD s IDMP shop 1 * item other", &first);
    client.talk(&[
        ("XCFGSET s IDMP-DURATION 1 IDMP-MAXSIZE 2", "OK"),
        ("XLEN s", "1"),
    ]);
    for (message, len) in [(1, "2"), (2, "3"), (1, "3"), (3, "4"), (1, "5")] {
        client.run(&format!("XADD s IDMP shop {message} * item 1"));
        client.check("XLEN s", len);
    }
    wait_until("the records lapse", || {
        client.run("XINFO STREAM s").field("iids-tracked").integer() == 0
    });
    client.run("XADD s IDMP shop 1 * item 1");
    client.check("XLEN s", "6");
}

#[test]
fn released_entries_are_claimed_first_and_in_their_order() {
    let server = Server::aeon("");
    let mut client = server.client();
    (1..=4).for_each(|id| _ = client.run(&format!("XADD s {id} f v")));
    client.run("XGROUP CREATE s g 0");
    client.run("XREADGROUP GROUP g ann COUNT 3 STREAMS s >");
    client.talk(&[
        ("XNACK s g SILENT IDS 3 3 2 9", "2"),
        ("XPENDING s g - + 1 nobody", "[]"),
    ]);
    let reply = client.run("XREADGROUP GROUP g bob CLAIM 99999999 STREAMS s >");
    let entries = reply.items()[0].items()[1]
        .items()
        .iter()
        .map(|entry| entry.items());
    let deliveries: Vec<_> = entries
        .map(|entry| format!("{} x{}", entry[0], entry[3]))
        .collect();
    assert_eq!(deliveries, ["3-0 x0", "2-0 x0", "4-0 x0"]);
    client.check("XPENDING s g", "[4, 1-0, 4-0, [[ann, 1], [bob, 3]]]");
}
