//! Client-side caching.

use crate::support::{Client, Server};

#[track_caller]
fn hears_of(client: &mut Client, keys: &str) {
    assert_eq!(client.read().items().last().unwrap().to_string(), keys);
}

#[test]
fn a_reader_hears_once_of_each_change_to_what_it_read() {
    let server = Server::aeon("");
    let (mut cache, mut writer) = (server.client().resp3(), server.client());
    cache.run("CLIENT TRACKING ON");
    cache.run("MGET a b");
    for command in [
        "SET unread 1",
        "SET a 1",
        "SET a 2",
        "SET b 1 PX 1",
        "FLUSHALL",
    ] {
        writer.run(command);
    }
    ["[a]", "[b]", "nil"]
        .iter()
        .for_each(|keys| hears_of(&mut cache, keys));
}

#[test]
fn broadcasts_go_by_prefix_to_a_redirected_subscriber_and_skip_its_own_writes() {
    let server = Server::aeon("");
    let (mut cache, mut listener, mut writer) = (server.client(), server.client(), server.client());
    let id = listener.call("CLIENT ID").integer();
    listener.run("SUBSCRIBE __redis__:invalidate");
    cache.run(&format!(
        "CLIENT TRACKING ON REDIRECT {id} BCAST PREFIX user: NOLOOP"
    ));
    cache.fails(
        "CLIENT TRACKING ON BCAST PREFIX us",
        "overlaps with an existing prefix",
    );
    cache.run("SET user:own 1");
    writer.run("MSET user:1 a order:1 b user:2 c");
    hears_of(&mut listener, "[user:1, user:2]");
}

#[test]
fn opt_in_tracks_the_next_command_alone_and_a_full_table_invalidates() {
    let server = Server::aeon("--tracking-table-max-keys 1");
    let mut cache = server.client().resp3();
    for command in [
        "CLIENT TRACKING ON OPTIN",
        "CLIENT CACHING YES",
        "GET a",
        "GET b",
    ] {
        cache.run(command);
    }
    assert_eq!(cache.info_number("tracking_total_keys"), 1);
    cache.run("CLIENT CACHING YES");
    cache.run("GET c");
    assert!(["[a]", "[c]"].contains(&&*cache.read().items()[1].to_string()));
}

#[test]
fn a_key_forgets_readers_that_have_left() {
    let server = Server::aeon("");
    let mut staying = server.client().resp3();
    staying.talk(&[("CLIENT TRACKING ON", "OK"), ("GET k", "nil")]);
    for _ in 0..200 {
        server.client().talk(&[
            ("CLIENT TRACKING ON", "OK"),
            ("GET k", "nil"),
            ("QUIT", "OK"),
        ]);
    }
    assert!(staying.info_number("tracking_total_items") < 40);
    server.client().check("SET k v", "OK");
    assert!(staying.read().to_string().contains("invalidate"));
}
