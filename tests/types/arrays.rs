//! Arrays.

use crate::support::Server;

#[test]
fn positions_are_set_read_and_emptied() {
    Server::aeon("").client().talk(&[
        ("ARSET a 1 x y", "2"),
        ("ARMSET a 2 z 5000 far", "1"),
        ("ARGETRANGE a 3 0", "[nil, z, x, nil]"),
        ("ARSCAN a 0 9999 LIMIT 9", "[[1, x], [2, z], [5000, far]]"),
        ("ARLEN a", "5001"),
        ("ARDEL a 5000 7", "1"),
        ("ARLEN a", "3"),
        ("ARDELRANGE a 9 0", "2"),
        ("EXISTS a", "0"),
    ]);
}

#[test]
fn a_write_past_the_last_index_changes_nothing() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.fails("ARSET a 18446744073709551614 x y", "index overflow");
    client.fails("ARMSET a 1 x -1 y", "invalid array index");
    client.talk(&[
        ("EXISTS a", "0"),
        ("ARSET a 18446744073709551614 x", "1"),
        ("ARSEEK a 18446744073709551615", "1"),
        ("ARNEXT a", "nil"),
    ]);
    client.fails("ARINSERT a y", "insert index overflow");
    assert!(client.run("MEMORY USAGE a").integer() < 300);
    assert_eq!(client.run("DEBUG DIGEST").to_string().len(), 40);
}

#[test]
fn a_ring_keeps_its_newest_elements_when_it_changes_size() {
    Server::aeon("").client().talk(&[
        ("ARRING r 3 a b c d", "0"),
        ("ARLASTITEMS r 9", "[b, c, d]"),
        ("ARRING r 5 e", "3"),
        ("ARGETRANGE r 0 4", "[b, c, d, e, nil]"),
        ("ARRING r 2 f", "0"),
        ("ARLASTITEMS r 9 REV", "[f, e]"),
    ]);
}

#[test]
fn elements_are_searched_and_reduced() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.talk(&[
        ("ARSET a 0 6 0.5 Error-42 3 1e20", "5"),
        ("AROP a 0 3 SUM", "9.5"),
        ("AROP a 0 9 MAX", "1e+20"),
        ("AROP a 0 3 XOR", "5"),
        ("ARGREP a + - RE ^[[:digit:]]$", "[3, 0]"),
        (
            r"ARGREP a - + MATCH error RE \d{2}$ AND NOCASE WITHVALUES",
            "[[2, Error-42]]",
        ),
    ]);
    client.fails("ARGREP a - + RE ((a{255}){255}){255}", "Too large");
}
