//! Whether a request may run now. The checks come in Redis's order, which decides the error when
//! several apply.

use log::warn;

use super::client::Role;
use super::command::{Category, Command, Flag, Flags};
use super::{Arg, Args, Client, ClientId, Server};
use crate::config::Access;
use crate::error::Error;
use crate::resp::Protocol;

pub(super) enum Admission {
    Run(&'static Command),
    Queued,
    Postponed,
}

impl Server {
    /// Pipelines mostly repeat one command, whose checks would come out as they just did.
    #[inline(always)]
    pub(super) fn admit(
        &mut self,
        id: ClientId,
        command: Option<&'static Command>,
        args: Args,
    ) -> Result<Admission, Error> {
        match (command, self.execution.cleared) {
            (Some(command), Some(cleared))
                if std::ptr::eq(command, cleared) && command.accepts(args.len()) =>
            {
                Ok(Admission::Run(command))
            }
            _ => self.check_request(id, command, args),
        }
    }

    /// Whether an admitted command would be admitted again at once, whatever its arguments. One
    /// that only works on keys changes nothing that is checked here, except memory.
    fn may_repeat(&self, id: ClientId, command: &Command) -> bool {
        command.only_works_on_keys()
            && self.config.maxmemory == 0
            && self.clients[id].may_do_everything()
    }

    fn check_request(
        &mut self,
        id: ClientId,
        command: Option<&'static Command>,
        args: Args,
    ) -> Result<Admission, Error> {
        self.execution.cleared = None;
        let Some(command) = command else {
            return Err(self.commands.unknown(args));
        };
        if !command.accepts(args.len()) {
            return Err(Error::Arity(command.name));
        }
        let client = &self.clients[id];
        let flags = command.flags_of(self, client, args);
        if !client.replays() {
            self.check_client_state(client, command)?;
            if let Err(denial) = self.check_permissions(id, command, args) {
                return Err(denial.into_error());
            }
            self.check_memory(id, command, flags)?;
            self.check_server_state(id, command, flags)?;
        }
        if self.must_wait(&self.clients[id], flags) {
            self.postpone(id);
            return Ok(Admission::Postponed);
        }
        match &mut self.clients[id].transaction {
            Some(transaction) if !command.flags.has(Flag::NotQueued) => {
                transaction.push(command, flags, args);
                Ok(Admission::Queued)
            }
            _ => {
                self.execution.cleared = self.may_repeat(id, command).then_some(command);
                Ok(Admission::Run(command))
            }
        }
    }

    #[inline]
    fn must_wait(&self, client: &Client, flags: Flags) -> bool {
        match client.role {
            Role::Replica | Role::Aof => false,
            // The primary cannot be told to try again.
            Role::Primary if self.execution.interrupting => true,
            _ => self.pause.holds(flags),
        }
    }

    /// Whether the server takes writes from its clients now. Scripts ask too.
    #[inline]
    pub fn check_writable(&self) -> Result<(), Error> {
        self.check_disk()?;
        let config = &self.config;
        if self.is_replica() {
            return match config.replica_read_only {
                true => Err(Error::ReadOnlyReplica),
                false => Ok(()),
            };
        }
        if config.min_replicas_to_write > 0
            && config.min_replicas_max_lag > 0
            && self.good_replica_count() < config.min_replicas_to_write
        {
            return Err(Error::TooFewReplicas);
        }
        Ok(())
    }

    #[inline]
    fn check_disk(&self) -> Result<(), Error> {
        if self.saving.snapshots.failed
            && self.config.stop_writes_on_bgsave_error
            && !self.config.save.is_empty()
        {
            return Err(Error::SnapshotsFailing);
        }
        self.aof
            .error()
            .map_or(Ok(()), |error| Err(Error::AofFailing(error.clone())))
    }

    /// Whether this is a replica that has lost its primary and must not answer from old data.
    #[inline]
    pub fn is_stale(&self) -> bool {
        self.is_replica() && !self.config.replica_serve_stale_data && !self.replication.is_linked()
    }

    #[inline]
    fn check_client_state(&self, client: &Client, command: &Command) -> Result<(), Error> {
        if command.flags.has(Flag::Protected) {
            let (name, setting, access) = if command.name == "debug" {
                (
                    "DEBUG",
                    "enable-debug-command",
                    self.config.enable_debug_command,
                )
            } else {
                (
                    "MODULE",
                    "enable-module-command",
                    self.config.enable_module_command,
                )
            };
            if !client.is_granted(access) {
                return Err(Error::Protected(name.to_owned(), setting));
            }
        }
        if self.needs_auth(client) && !command.flags.has(Flag::NoAuth) {
            return Err(Error::NoAuth);
        }
        if client.transaction.is_some() && command.flags.has(Flag::NoMulti) {
            return Err(Error::NotInTransaction);
        }
        Ok(())
    }

    #[inline]
    fn check_memory(&mut self, id: ClientId, command: &Command, flags: Flags) -> Result<(), Error> {
        if self.execution.interrupting {
            return Ok(());
        }
        self.execution.out_of_memory = self.config.maxmemory > 0 && !self.make_room();
        if self.execution.out_of_memory {
            // Queueing takes memory too, whatever is queued.
            let queues =
                self.clients[id].transaction.is_some() && !command.flags.has(Flag::NotQueued);
            if flags.has(Flag::DenyOom) || queues {
                return Err(Error::OutOfMemory);
            }
        }
        Ok(())
    }

    #[inline]
    fn check_server_state(
        &self,
        id: ClientId,
        command: &Command,
        flags: Flags,
    ) -> Result<(), Error> {
        if flags.has(Flag::Write) {
            self.check_writable()?;
        } else if command.name == "ping" {
            // So that health checks notice.
            self.check_disk()?;
        }
        let client = &self.clients[id];
        if client.is_subscribed()
            && client.protocol() == Protocol::Resp2
            && !flags.has(Flag::WhileSubscribed)
        {
            return Err(Error::Subscribed(command.name));
        }
        if self.is_stale() && !flags.has(Flag::Stale) {
            return Err(Error::StaleReplica);
        }
        if let Some(loading) = &self.loading {
            // A write would go with the old dataset. A script that only may write runs until it tries.
            let is_script = command.flags.has(Flag::MayReplicate)
                && command.categories.has(Category::Scripting);
            let writes = flags.has(Flag::Write) && !is_script;
            let served = loading.serves_reads && !writes && !flags.has(Flag::NoAsyncLoading);
            if !served && !flags.has(Flag::Loading) {
                return Err(Error::Loading);
            }
        }
        if let Some(killer) = self
            .scripts
            .busy_with()
            .filter(|_| !flags.has(Flag::AllowBusy))
        {
            return Err(Error::Busy(killer));
        }
        let uses_keys = [Flag::Write, Flag::ReadOnly, Flag::MayReplicate]
            .iter()
            .any(|&flag| flags.has(flag));
        if matches!(client.role, Role::Replica | Role::Monitor) && uses_keys {
            return Err(Error::ReplicaTouchesKeys);
        }
        Ok(())
    }

    /// A web page can make a browser send requests here, with commands in their body.
    pub(super) fn drop_if_http(&mut self, id: ClientId, args: Args) -> bool {
        let is_http = args[0].is("post") || args[0].is("host:");
        if is_http {
            if self.stats.http_requests == 0 {
                let address = self.clients[id].address();
                warn!(
                    "Possible SECURITY ATTACK detected: {address} sent an HTTP request. Connection aborted."
                );
            }
            self.stats.http_requests += 1;
            self.clients.close(id);
        }
        is_http
    }
}

impl Client {
    fn may_do_everything(&self) -> bool {
        self.user
            .as_ref()
            .is_none_or(|user| user.borrow().root.allows_everything())
    }

    pub fn is_granted(&self, access: Access) -> bool {
        access == Access::Yes || (access == Access::Local && self.is_local())
    }
}
