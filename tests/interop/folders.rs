//! A folder with every type goes from each peer to Aeon, and back.

use crate::support::dataset::{
    add_field_deadlines, add_newer_data, assert_holds, fill, import_hashes, state, use_newer_data,
};
use crate::support::replicas::write_a_round;
use crate::support::{Program, Server};

/// `compact` is run by each server before its last writes.
fn there_and_back(flags: &str, compact: &str) {
    for peer in Program::PEERS {
        let mut server = Server::running(peer, flags);
        fill(&mut server.client());
        if peer != Program::Redis70 {
            add_field_deadlines(&mut server.client());
        }
        if peer == Program::Redis810 {
            add_newer_data(&mut server.client());
            import_hashes(&mut server.client());
        }
        for next in [Program::Aeon, peer] {
            server.client().run_in_background(compact);
            write_a_round(&server);
            let expected = state(&server);
            server.stop();
            server = server.copy(next, flags).started();
            assert_holds(&server, &expected);
        }
        if peer == Program::Redis810 {
            use_newer_data(&mut server.client());
        }
    }
}

#[test]
#[ignore = "needs the peers"]
fn a_snapshot() {
    there_and_back(r#"--save "3600 1""#, "PING");
}

#[test]
#[ignore = "needs the peers"]
fn an_aof_that_was_never_rewritten() {
    there_and_back("--appendonly yes", "PING");
}

#[test]
#[ignore = "needs the peers"]
fn an_aof_with_a_snapshot_as_its_base() {
    there_and_back("--appendonly yes", "BGREWRITEAOF");
}

#[test]
#[ignore = "needs the peers"]
fn an_aof_with_commands_as_its_base() {
    there_and_back(
        "--appendonly yes --aof-use-rdb-preamble no --aof-timestamp-enabled yes",
        "BGREWRITEAOF",
    );
}

#[test]
#[ignore = "needs the peers"]
fn a_snapshot_from_aeon_opens_in_every_peer() {
    let server = Server::aeon("");
    fill(&mut server.client());
    server.client().run("SAVE");
    for peer in Program::PEERS {
        assert_holds(&server.copy(peer, "").started(), &state(&server));
    }
}
