//! Ending the waits of blocked clients: for a key, for the server, or by a timeout.

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::error::{AdminError, Error};
use crate::resp::{Replied, Reply};
use crate::server::Server;
use crate::server::clients::ClientId;
use crate::server::clients::blocking::Wait;

use crate::value::Kind;

impl Server {
    fn wait_of(&self, id: ClientId) -> Option<&Wait> {
        self.clients[id]
            .blocked
            .as_ref()
            .map(|blocked| &blocked.wait)
    }

    fn answer_blocked(&mut self, id: ClientId, answer: impl FnOnce(&mut Reply) -> Replied) {
        self.services
            .blocking
            .answer(id, &mut self.clients, &mut self.stats, &self.env, answer);
    }

    pub fn fail_blocked(&mut self, id: ClientId, error: impl Into<Error>) {
        self.services.blocking.fail(
            id,
            error.into(),
            &mut self.clients,
            &mut self.stats,
            &self.env,
        );
    }

    pub fn time_out_blocked(&mut self, id: ClientId) {
        match self.wait_of(id) {
            Some(&Wait::Acks(wait)) => {
                let acks = self.replication.count_acks(wait, self.durability.aof());
                self.answer_blocked(id, |reply| acks.reply(reply));
            }
            _ => self.answer_blocked(id, Reply::null_array),
        }
    }

    /// Answers those whose wait for the server is over.
    #[inline]
    pub(in crate::server) fn serve_waits_on_server(&mut self) {
        if self.services.blocking.any_on_server() {
            self.review_waits_on_server();
        }
    }

    fn review_waits_on_server(&mut self) {
        let (mut progress, aof) = (DefaultHasher::new(), self.durability.aof());
        let synced = aof.synced().map(|mark| mark.aof);
        (self.keyspace.freer().freed(), aof.is_enabled(), synced).hash(&mut progress);
        self.replication
            .acks()
            .for_each(|acks| acks.hash(&mut progress));
        if !self.services.blocking.note_progress(progress.finish()) {
            return;
        }
        for id in self.services.blocking.on_server() {
            let aof = self.durability.aof();
            match self.wait_of(id) {
                Some(&Wait::Freed(objects)) if self.keyspace.freer().freed() >= objects => {
                    self.answer_blocked(id, Reply::ok)
                }
                Some(&Wait::Acks(wait)) if wait.local_aof == Some(true) && !aof.is_enabled() => {
                    self.fail_blocked(id, AdminError::WaitAofWithoutAof)
                }
                Some(&Wait::Acks(wait)) if self.replication.count_acks(wait, aof).enough => {
                    self.time_out_blocked(id)
                }
                _ => {}
            }
        }
    }

    /// Serves the clients whose keys changed, and those whose keys that changes in turn.
    pub(super) fn serve_signalled_keys(&mut self) {
        while let Some((db, key)) = self.services.blocking.next_signalled() {
            // The request that signalled may have taken long enough for the key to expire.
            let (now, mut next_ticket) = (self.env.clock.now(), 0);
            self.env.execution.now = now;
            loop {
                let kind = self
                    .keyspace
                    .live_entry(db, &key, now)
                    .map(|entry| entry.kind());
                let Some((ticket, id)) =
                    self.services
                        .blocking
                        .next_waiter(db, &key, kind.is_some(), next_ticket)
                else {
                    break;
                };
                next_ticket = ticket + 1;
                self.retry_blocked(id, kind);
            }
        }
    }

    fn retry_blocked(&mut self, id: ClientId, found: Option<Kind>) {
        let client = &self.clients[id];
        let blocked = client.blocked.as_ref().filter(|_| !client.is_closing());
        let Some((command, args)) = blocked.and_then(|blocked| blocked.retry_for(found)) else {
            return;
        };
        // The slot may have left with the very change that signalled the key.
        if let Err(error) = self.route_blocked(id) {
            return self.fail_blocked(id, error);
        }
        let (mut reply, args) = (self.clients.take_reply(id, &self.env), args.to_args());
        self.on_own_slot(id, command, &args, |server| {
            let start = reply.len();
            server
                .run_again(id, server.commands.row_of(command), &args, &mut reply)
                .then(|| {
                    server
                        .services
                        .blocking
                        .unblock(id, &mut server.clients, &server.env);
                    reply.len() - start
                })
        });
        self.clients.restore_reply(id, reply, &self.env);
    }
}
