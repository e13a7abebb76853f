//! Bloom filters. The comparison with RedisBloom is in `differential`; here is what it cannot show.

use super::talk;
use crate::support::Server;

#[test]
fn a_filter_scales_unless_it_is_told_not_to() {
    talk(
        "",
        &[
            ("BF.INSERT k CAPACITY 2 ITEMS a b a c", "[1, 1, 0, 1]"),
            ("TYPE k", "MBbloom--"),
            ("COPY k copy", "1"),
            ("BF.MEXISTS copy a c d", "[1, 1, 0]"),
            (
                "BF.INFO k",
                "[Capacity, 6, Size, 176, Number of filters, 2, Number of items inserted, 3, Expansion rate, 2]",
            ),
            ("BF.RESERVE fixed 0.01 1 NONSCALING", "OK"),
            (
                "BF.MADD fixed a b c",
                "[1, -ERR non scaling filter is full]",
            ),
        ],
    );
}

#[test]
fn the_settings_size_a_new_filter_and_the_log_keeps_that_size() {
    let mut server = Server::aeon("--appendonly yes");
    let mut client = server.client();
    client.talk(&[
        (
            "CONFIG SET bf-error-rate 0.5 bf-initial-size 1000 bf-expansion-factor 0",
            "OK",
        ),
        ("BF.ADD added a", "1"),
        (
            "BF.DEBUG added",
            "[size:1, bytes:368 bits:2944 hashes:3 hashwidth:64 capacity:1000 size:1 ratio:0.25]",
        ),
        ("BF.INFO added EXPANSION", "[nil]"),
        ("CONFIG SET bf-expansion-factor 7", "OK"),
        ("BF.RESERVE reserved 0.1 5", "OK"),
        ("BF.INFO reserved EXPANSION", "[7]"),
    ]);
    client.fails("CONFIG SET bf-error-rate 1", "above 0 and below 1");
    let before = client.contents();
    server.restart();
    assert_eq!(server.client().contents(), before);
}

#[test]
fn a_size_that_is_only_claimed_takes_no_memory() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.fails(
        "BF.RESERVE k 0.01 9223372036854775807",
        "Insufficient memory",
    );
    client.run("BF.INSERT k CAPACITY 9 EXPANSION 4000000000 ITEMS 1 2 3 4 5 6 7 8 9");
    client.fails("BF.ADD k new", "problem inserting");
    let header = client.run("BF.SCANDUMP k 0").items()[1].bytes().to_vec();
    // The offsets of the count of layers, and of a layer's bytes, bits, hashes and capacity.
    for (claims, error) in [
        (&[(8, 1 << 31)][..], "bad data"),
        (&[(20, 1 << 40)], "bad data"),
        (&[(20, 1 << 40), (28, 1 << 43)], "Insufficient memory"),
        (&[(60, 9 << 32 | 1 << 31)], "bad data"),
        (&[(64, 1u64 << 40)], "bad data"),
    ] {
        let mut header = header.clone();
        for &(at, claim) in claims {
            header[at..at + 8].copy_from_slice(&claim.to_le_bytes());
        }
        let reply = client.call_args(&[b"BF.LOADCHUNK", b"copy", b"1", &header]);
        assert!(reply.to_string().contains(error), "{claims:?}: {reply}");
    }
    client.run("CONFIG SET maxmemory 50mb");
    client.fails("BF.RESERVE copy 0.01 100000000", "Insufficient memory");
    client.check("KEYS *", "[k]");
}

#[test]
fn only_a_new_item_spoils_a_watch() {
    let server = Server::aeon("");
    let (mut client, mut watcher) = (server.client(), server.client());
    for (item, outcome) in [("a", "nil"), ("a", "[]"), ("b", "nil")] {
        watcher.run("WATCH k");
        client.run(&format!("BF.ADD k {item}"));
        watcher.talk(&[("MULTI", "OK"), ("EXEC", outcome)]);
    }
}
