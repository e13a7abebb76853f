//! What a handler is given: its arguments, the reply writer and the doors to the keyspace.

use std::time::Duration;

use super::blocking::{KeyWait, Wait};
use super::command::Command;
use super::{Args, Client, ClientId, Doors, Server};
use crate::config::Config;
use crate::db::MAX_KEY_BYTES;
use crate::error::{Error, echo};
use crate::resp::{Protocol, Replied, Reply};
use crate::sys::UnixMs;
use crate::value::Limits;

/// On an error, whatever the handler wrote is dropped and the error is the reply.
pub type Outcome = Result<Replied, Error>;

pub struct Call<'a> {
    pub command: &'static Command,
    pub args: Args<'a>,
    pub reply: &'a mut Reply,
    pub db: Doors<'a>,
    pub id: ClientId,
    /// The handler said what to propagate, so the request itself is not.
    pub(super) rewritten: bool,
    pub(super) wait: Option<Box<(Wait, Option<Duration>)>>,
}

impl Call<'_> {
    /// For commands about the server. Keys are reached through `db`.
    #[inline]
    pub fn server(&mut self) -> &mut Server {
        self.db.server
    }

    /// The server and the reply at once.
    #[inline]
    pub fn parts(&mut self) -> (&mut Server, &mut Reply) {
        (self.db.server, self.reply)
    }

    #[inline]
    pub fn client(&mut self) -> &mut Client {
        &mut self.db.server.clients[self.id]
    }

    #[inline]
    pub fn config(&self) -> &Config {
        &self.db.server.config
    }

    /// Where collections change their encoding.
    #[inline]
    pub fn limits(&self) -> Limits {
        Limits::from(self.config())
    }

    /// It stands still through a command, a transaction and a script.
    #[inline]
    pub fn now(&self) -> UnixMs {
        self.db.now()
    }

    /// Whether the command comes from the AOF or a primary, and so must succeed as it did there.
    pub fn is_replayed(&self) -> bool {
        self.db.replayed
    }

    /// The longest that a command may make a string.
    pub fn max_string_bytes(&self) -> u64 {
        if self.is_replayed() {
            MAX_KEY_BYTES as u64
        } else {
            self.config().proto_max_bulk_len.min(MAX_KEY_BYTES as u64)
        }
    }

    /// Whether the user may read every key, as patterns that name keys (SORT BY) require.
    pub fn may_read_all_keys(&self) -> bool {
        let user = self.db.server.clients[self.id].user.as_ref();
        user.is_none_or(|user| user.borrow().may_read_all_keys(self.command, self.args))
    }

    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.reply.protocol = protocol;
        self.client().output.reply.protocol = protocol;
    }

    /// Whether anything receives effects. If not, building them can be skipped.
    #[inline]
    pub fn is_propagating(&self) -> bool {
        self.db.server.propagation.is_on()
    }

    /// Adds a deterministic effect for the AOF and replicas, in place of the request.
    ///
    /// A command that never calls this is propagated as it came, if it changed anything.
    #[inline]
    pub fn propagate(&mut self, effect: Args) {
        self.rewritten = true;
        let (db, server) = (self.db.index(), &mut *self.db.server);
        if std::ptr::eq(effect[0], self.args[0]) {
            server.propagate_request(db, self.command, effect);
        } else {
            server.propagate(db, effect);
        }
    }

    /// Sends the request to replicas and not to the AOF.
    pub fn propagate_to_replicas(&mut self) {
        let to_aof = std::mem::take(&mut self.db.server.propagation.targets.aof);
        self.propagate(self.args);
        self.db.server.propagation.targets.aof = to_aof;
    }

    /// Keeps the request itself out of the AOF and the replication stream.
    pub fn propagate_nothing(&mut self) {
        self.rewritten = true;
    }

    /// False inside a transaction or a script, where a blocking command answers at once.
    pub fn may_block(&self) -> bool {
        self.db.server.execution.depth == 1 && !self.db.replayed
    }

    /// Blocks the client until one of the keys is ready, then runs the command again. When the
    /// timeout passes first, the reply is a null array. Check [`Call::may_block`] before.
    pub fn block_on_keys(&mut self, wait: KeyWait, timeout: Option<Duration>) -> Replied {
        self.block(Wait::Keys(wait), timeout)
    }

    pub fn block(&mut self, wait: Wait, timeout: Option<Duration>) -> Replied {
        self.wait = Some(Box::new((wait, timeout)));
        Replied
    }

    pub fn arity_error(&self) -> Error {
        Error::Arity(self.command.name)
    }

    pub fn subcommand_error(&self) -> Error {
        Error::SubcommandSyntax(echo(self.args[1]), echo(self.args[0]).to_uppercase())
    }

    /// Lists subcommands, given the name, syntax and summary of each.
    pub fn reply_help<'s>(
        &mut self,
        rows: impl Iterator<Item = (&'s str, &'s str, &'s str)>,
    ) -> Replied {
        let name = echo(self.args[0]).to_uppercase();
        let mut lines = vec![format!(
            "{name} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"
        )];
        for (word, syntax, summary) in rows {
            lines.push(
                format!("{} {syntax}", word.to_uppercase())
                    .trim_end()
                    .to_owned(),
            );
            lines.push(format!("    {summary}"));
        }
        let header = self.reply.array(lines.len());
        lines.iter().fold(header, |_, line| self.reply.status(line))
    }
}
