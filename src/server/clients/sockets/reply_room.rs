//! The room for replies under `maxmemory`.
//!
//! No key is evicted for a reply's sake, so replies must keep within a bound of their own. When they
//! fill it, a read that has a large reply waits, and so does a client with much still to take.
//!
//! Shared strings count as if they were copies, since their keys may let go of them at any time.

use std::time::Duration;

use log::warn;

use super::{ClientId, Clients};
use crate::resp::Reply;
use crate::server::clients::{Class, Client};
use crate::server::env::Env;

/// A client may have this much waiting for it, however short the room is.
pub const SMALL_REPLY_BYTES: usize = 32 << 10;
const ROOM_PERCENT: u64 = 5;
const MIN_ROOM_BYTES: u64 = 4 << 20;
/// A client that takes nothing for this long, while others wait for its room, is disconnected.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct ReplyRoom {
    /// The buffers of ordinary clients, as of their last turns.
    held_bytes: usize,
    held_string_bytes: usize,
    /// The buffer of the client whose requests are running.
    lent_bytes: usize,
    lent_string_bytes: usize,
    /// The uptime since which someone has been waiting.
    wanted_since: Option<Duration>,
}

impl ReplyRoom {
    pub fn bytes(&self) -> usize {
        self.held_bytes + self.lent_bytes
    }

    /// Without the strings that are shared.
    pub fn own_bytes(&self) -> usize {
        self.bytes() - self.held_string_bytes - self.lent_string_bytes
    }

    pub fn end_loan(&mut self) {
        (self.lent_bytes, self.lent_string_bytes) = (0, 0);
    }

    fn recount(&mut self, client: &mut Client) {
        self.forget(client);
        let (is_ordinary, output) = (client.class() == Class::Normal, &mut client.output);
        (output.counted_bytes, output.counted_string_bytes) = match is_ordinary {
            true => (
                output.allocated_bytes() + output.string_bytes(),
                output.string_bytes(),
            ),
            false => (0, 0),
        };
        self.held_bytes += output.counted_bytes;
        self.held_string_bytes += output.counted_string_bytes;
    }

    pub fn forget(&mut self, client: &Client) {
        self.held_bytes -= client.output.counted_bytes;
        self.held_string_bytes -= client.output.counted_string_bytes;
    }
}

impl Clients {
    #[inline]
    pub(super) fn count_reply_room(&mut self, id: ClientId, env: &Env) {
        let client = Self::in_slot(&mut self.slots, id);
        if env.config.maxmemory > 0 || client.output.counted_bytes > 0 {
            self.reply_room.recount(client);
        }
    }

    #[inline]
    pub fn note_lent_reply(&mut self, reply: &Reply) {
        self.reply_room.lent_bytes = reply.capacity() / 4 * 5 + reply.shared_bytes();
        self.reply_room.lent_string_bytes = reply.shared_bytes();
    }

    #[inline]
    pub fn is_short_of_reply_room(&self, env: &Env) -> bool {
        let (limit, bytes) = (env.config.maxmemory, self.reply_room.bytes() as u64);
        limit > 0 && bytes > MIN_ROOM_BYTES && bytes > limit / 100 * ROOM_PERCENT
    }

    pub fn want_reply_room(&mut self, env: &Env) {
        self.reply_room
            .wanted_since
            .get_or_insert(env.clock.uptime());
    }

    /// Whether those who waited for room may now try again.
    #[inline]
    pub fn has_regained_reply_room(&mut self, env: &Env) -> bool {
        self.reply_room.wanted_since.is_some()
            && !self.is_short_of_reply_room(env)
            && self.reply_room.wanted_since.take().is_some()
    }

    /// For the cron.
    pub(super) fn close_if_hoarding(&mut self, id: ClientId, env: &Env) {
        let (client, wanted_since) = (&self[id], self.reply_room.wanted_since);
        let stuck_since = wanted_since.map(|since| since.max(client.output.last_taken));
        if client.output.counted_bytes > 4 * SMALL_REPLY_BYTES
            && !client.no_evict
            && stuck_since.is_some_and(|since| env.clock.uptime() - since > PATIENCE)
        {
            warn!(
                "Closing client {}: it does not read its replies, and others wait for their memory.",
                client.describe_for_log(env)
            );
            self.stats.evicted_clients += 1;
            self.close(id);
        }
    }
}
