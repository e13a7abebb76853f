//! What a handler is given. Its type says what the command can touch.
//!
//! | Given | Besides its arguments and the reply, it reaches |
//! |---|---|
//! | [`Call`] | keys, through the doors |
//! | [`ClientCall`] | clients, users and subscriptions |
//! | [`ServerCall`] | the methods of every part |

use std::time::Duration;

use super::command::{Args, Command, CommandTable};
use crate::config::Config;
use crate::db::MAX_KEY_BYTES;
use crate::error::{ClusterError, Error, echo};
use crate::resp::{Protocol, Replied, Reply};
use crate::server::Server;
use crate::server::clients::blocking::{KeyWait, Wait};
use crate::server::clients::fieldsets::Fieldset;
use crate::server::clients::{Client, ClientId, Clients, Role, Services};
use crate::server::env::Env;
use crate::server::keyspace::Doors;
use crate::sys::UnixMs;
use crate::value::Limits;

/// On an error, whatever the handler wrote is dropped and the error is the reply.
pub type Outcome = Result<Replied, Error>;

pub(super) struct Waiting {
    pub wait: Wait,
    pub timeout: Option<Duration>,
}

/// What every handler may ask.
pub trait Request<'a> {
    fn request(&self) -> (&'static Command, Args<'a>);

    fn env(&self) -> &Env;

    #[inline]
    fn config(&self) -> &Config {
        &self.env().config
    }

    /// Whether it is worth finding out if the request breaks a rule of cluster mode.
    fn minds_slots(&self) -> bool {
        self.env().minds_slots()
    }

    /// It does. Outside cluster mode, it may be counted, and goes on.
    fn refuse_in_cluster(&self, error: ClusterError) -> Result<(), Error> {
        self.env().refuse_in_cluster(error)
    }

    /// It stands still through a command, a transaction and a script.
    fn now(&self) -> UnixMs;

    /// False inside a transaction or a script, where a blocking command answers at once.
    fn may_block(&self) -> bool;

    fn arity_error(&self) -> Error {
        Error::Arity(self.request().0.name)
    }

    fn subcommand_error(&self) -> Error {
        let args = self.request().1;
        Error::SubcommandSyntax(echo(args[1]), echo(args[0]).to_uppercase())
    }
}

macro_rules! requests {
    ($($call:ident: |$this:ident| $env:expr, $replayed:expr;)+) => {$(
        impl<'a> Request<'a> for $call<'a> {
            #[inline]
            fn request(&self) -> (&'static Command, Args<'a>) {
                (self.command, self.args)
            }

            #[inline]
            fn env(&$this) -> &Env {
                &$env
            }

            #[inline]
            fn now(&$this) -> UnixMs {
                $env.execution.now
            }

            fn may_block(&$this) -> bool {
                !$env.is_nested() && !$replayed
            }
        }
    )+};
}

requests! {
    Call: |self| self.db.audience().env, self.is_replayed();
    ClientCall: |self| self.env, self.clients[self.id].replays();
    ServerCall: |self| self.server.env, self.is_replayed();
}

pub struct Call<'a> {
    pub command: &'static Command,
    pub args: Args<'a>,
    pub reply: &'a mut Reply,
    pub db: Doors<'a>,
    pub(super) id: ClientId,
    /// The handler said what to propagate, so the request itself is not.
    pub(super) rewritten: bool,
    pub(super) wait: &'a mut Option<Box<Waiting>>,
}

impl Call<'_> {
    fn client(&self) -> &Client {
        &self.db.audience().clients[self.id]
    }

    /// Where collections change their encoding.
    #[inline]
    pub fn limits(&self) -> Limits {
        Limits::from(self.config())
    }

    /// Whether the command comes from the AOF or a primary, and so must succeed as it did there.
    pub fn is_replayed(&self) -> bool {
        self.db.is_replayed()
    }

    pub fn is_from_script(&self) -> bool {
        self.client().role == Role::Script
    }

    /// The names of fields that the client has given HIMPORT under this name.
    pub fn fieldset(&self, name: &[u8]) -> Option<Fieldset> {
        self.client().fieldsets.as_ref()?.get(name)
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
        let user = self.client().user.as_ref();
        user.is_none_or(|user| user.borrow().may_read_all_keys(self.command, self.args))
    }

    /// Whether anything receives effects. If not, building them can be skipped.
    #[inline]
    pub fn is_propagating(&self) -> bool {
        self.db.audience().stream.is_on()
    }

    /// Adds a deterministic effect for the AOF and replicas, in place of the request.
    ///
    /// A command that never calls this is propagated as it came, if it changed anything.
    #[inline]
    pub fn propagate(&mut self, effect: Args) {
        self.rewritten = true;
        let (db, audience) = (self.db.index(), self.db.audience_mut());
        if !audience.env.config.renamed_commands.is_empty() && std::ptr::eq(effect[0], self.args[0])
        {
            return audience
                .stream
                .push(db, &under_original_name(self.command, effect));
        }
        audience.stream.push(db, effect);
    }

    /// Keeps the request itself out of the AOF and the replication stream.
    pub fn propagate_nothing(&mut self) {
        self.rewritten = true;
    }

    /// The uptime at which the clock will have passed this time.
    pub fn uptime_at(&self, time: UnixMs) -> Duration {
        self.db.audience().env.clock.uptime() + time.since(self.now()) + Duration::from_millis(1)
    }

    /// Blocks the client until one of the keys is ready, then runs the command again. When the
    /// timeout passes first, the reply is a null array. Check [`Request::may_block`] before.
    pub fn block_on_keys(&mut self, wait: KeyWait, timeout: Option<Duration>) -> Replied {
        self.block(Wait::Keys(wait), timeout)
    }

    pub fn block(&mut self, wait: Wait, timeout: Option<Duration>) -> Replied {
        *self.wait = Some(Box::new(Waiting { wait, timeout }));
        Replied
    }
}

/// A renamed command is propagated under the name that every reader knows.
fn under_original_name<'a>(command: &Command, args: Args<'a>) -> Vec<&'a [u8]> {
    let name = command.name.split('|').next().unwrap_or_default();
    [&[name.as_bytes()], &args[1..]].concat()
}

pub struct ClientCall<'a> {
    pub command: &'static Command,
    pub args: Args<'a>,
    pub reply: &'a mut Reply,
    pub id: ClientId,
    pub clients: &'a mut Clients,
    pub services: &'a mut Services,
    pub commands: &'a CommandTable,
    pub env: &'a Env,
}

impl ClientCall<'_> {
    #[inline]
    pub fn client(&mut self) -> &mut Client {
        &mut self.clients[self.id]
    }

    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.reply.protocol = protocol;
        self.client().output.reply.protocol = protocol;
    }
}

pub struct ServerCall<'a> {
    pub command: &'static Command,
    pub args: Args<'a>,
    pub reply: &'a mut Reply,
    pub id: ClientId,
    pub server: &'a mut Server,
    pub(super) wait: &'a mut Option<Box<Waiting>>,
}

impl ServerCall<'_> {
    #[inline]
    pub fn client(&mut self) -> &mut Client {
        &mut self.server.clients[self.id]
    }

    pub fn is_replayed(&self) -> bool {
        self.server.clients[self.id].replays()
    }

    /// Does part of the work as a data command would.
    pub fn with_doors<R>(&mut self, work: impl FnOnce(&mut Call) -> R) -> R {
        self.server.call_with_doors(
            self.id,
            self.command,
            self.args,
            self.reply,
            self.wait,
            work,
        )
    }

    /// Does the work as a command about connections would.
    pub fn with_clients(&mut self, work: impl FnOnce(&mut ClientCall) -> Outcome) -> Outcome {
        self.server
            .call_with_clients(self.id, self.command, self.args, self.reply, work)
    }

    /// Sends the request to replicas and not to the AOF.
    pub fn propagate_to_replicas(&mut self) {
        let (db, server) = (self.client().db, &mut *self.server);
        match server.env.config.renamed_commands.is_empty() {
            true => server.stream.push_for_replicas(db, self.args),
            false => server
                .stream
                .push_for_replicas(db, &under_original_name(self.command, self.args)),
        }
    }

    pub fn block(&mut self, wait: Wait, timeout: Option<Duration>) -> Replied {
        *self.wait = Some(Box::new(Waiting { wait, timeout }));
        Replied
    }
}
