//! The data types and their commands.

mod arrays;
mod bitmaps;
mod documents;
mod effects;
mod filters;
mod geo;
mod hashes;
mod hyperloglogs;
mod lists;
mod sets;
mod sort;
mod sorted_sets;
mod streams;

use crate::support::{Client, Server};

/// Holds a conversation with a fresh server.
#[track_caller]
fn talk(flags: &str, conversation: &[(&str, &str)]) {
    Server::aeon(flags).client().talk(conversation);
}

/// A client that has sent `command` and is known to be blocked in it.
fn blocked(server: &Server, command: &str) -> Client {
    let (mut client, mut observer) = (server.client(), server.client());
    let already = observer.info_number("blocked_clients");
    client.send(command);
    observer.wait_for_info("blocked_clients", &(already + 1).to_string());
    client
}
