//! Streams whose counters an old Redis got wrong.

use std::fs;

use crate::support::Server;

#[test]
fn wrong_counters_are_corrected_with_a_warning() {
    let mut server = Server::aeon("--rdbchecksum no --rdbcompression no");
    let mut client = server.client();
    (1..=3).for_each(|seq| _ = client.run(&format!("XADD s 7-{seq} f v")));
    client.run("SAVE");
    server.stop();
    let sound = fs::read(server.path("dump.rdb")).unwrap();
    let find = |bytes: &[u8]| {
        sound
            .windows(bytes.len())
            .position(|found| found == bytes)
            .unwrap()
    };
    // The end of the node, the length, and the last ID; and the node's counts of live and deleted entries.
    let (tail, counts) = (find(&[0xff, 3, 7, 3]), find(&[3, 1, 0, 1, 1, 1]));
    for (at, wrong, warning) in [
        (tail + 1, 5, "a stream's length"),
        (tail + 1, 1, "a stream's length"),
        (tail + 3, 2, "a stream has an entry past its last ID"),
        (counts, 5, "a stream node's count"),
    ] {
        let mut flawed = sound.clone();
        flawed[at] = wrong;
        fs::write(server.path("dump.rdb"), flawed).unwrap();
        server.start();
        assert!(
            server
                .log()
                .contains(&format!("Corrected in the key 's': {warning}"))
        );
        let mut client = server.client();
        client.fails("XADD s 7-3 f v", "equal or smaller");
        client.talk(&[("XLEN s", "3"), ("XTRIM s MAXLEN 0", "3")]);
        server.stop();
    }
}
