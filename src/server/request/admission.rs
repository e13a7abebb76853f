//! Whether a request may run now. The checks come in Redis's order, which decides the error when
//! several apply.

use super::command::{Args, Category, Command, Flag, Flags, KeyUse, Spec};
use crate::error::{AdminError, Error};
use crate::resp::{Protocol, Reply};
use crate::server::Server;
use crate::server::clients::acl::Denial;
use crate::server::clients::{Client, ClientId, Redirection, Role};

pub(super) enum Admission {
    Run(&'static Command),
    /// Replies are short of room, so it must wait if its own proves large.
    RunIfSmall(&'static Command),
    Queued,
    Postponed,
}

impl Server {
    /// Pipelines mostly repeat one command, whose checks would come out as they just did.
    /// `has_more`: the request is not alone in its batch.
    #[inline(always)]
    pub(super) fn admit(
        &mut self,
        id: ClientId,
        command: Option<&'static Command>,
        args: Args,
        has_more: bool,
        reply: &Reply,
    ) -> Result<Admission, Error> {
        match (command, self.requests.cleared) {
            (Some(command), Some(cleared))
                if std::ptr::eq(command, cleared) && command.accepts(args.len()) =>
            {
                if self.cluster.is_some() {
                    self.route(id, command, command.flags, args)?;
                }
                Ok(Admission::Run(command))
            }
            _ => {
                self.clients[id].last_command = command.map(|command| &command.spec);
                self.clients.note_lent_reply(reply);
                let admission = self.check_request(id, command, args)?;
                if let Admission::Run(command) = admission
                    && has_more
                    && self.may_repeat(id, command)
                {
                    self.requests.cleared = Some(command);
                }
                Ok(admission)
            }
        }
    }

    /// Whether an admitted command would be admitted again at once, whatever its arguments. One
    /// that only works on keys changes nothing that is checked here, except memory. Routing looks at
    /// the keys, and so is done every time.
    fn may_repeat(&self, id: ClientId, command: &Command) -> bool {
        command.only_works_on_keys()
            && self.env.config.maxmemory | self.env.config.cluster_compatibility_sample_ratio == 0
            && !self.keyspace.may_hold_up_writers()
            && !self.services.pause.holds_writes()
            && self.clients[id].may_do_everything()
    }

    fn check_request(
        &mut self,
        id: ClientId,
        command: Option<&'static Command>,
        args: Args,
    ) -> Result<Admission, Error> {
        self.requests.cleared = None;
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
            if self.cluster.is_some() {
                self.route(id, command, flags, args)?;
            } else if self.env.is_replica() {
                self.check_redirection(id, flags)?;
            }
            if self.env.config.cluster_compatibility_sample_ratio > 0 && self.cluster.is_none() {
                self.sample_for_cluster(id, command, args);
            }
            self.check_memory(id, command, flags)?;
            self.check_server_state(id, command, flags)?;
        } else if self.cluster.is_some() {
            self.route(id, command, flags, args)?;
        }
        if self.must_wait(&self.clients[id], flags) && !self.is_clear_of_handoff(id, command)
            || self.keyspace.may_hold_up_writers()
                && self.must_wait_for_snapshot(id, command, flags, args)
        {
            self.services.pause.postpone(&mut self.clients[id]);
            return Ok(Admission::Postponed);
        }
        let is_short_of_room =
            self.clients.is_short_of_reply_room(&self.env) && self.clients[id].role == Role::Normal;
        match &mut self.clients[id].transaction {
            Some(transaction) if !command.flags.has(Flag::NotQueued) => {
                transaction.push(command, flags, args);
                Ok(Admission::Queued)
            }
            _ if is_short_of_room && command.only_reads() => Ok(Admission::RunIfSmall(command)),
            _ => Ok(Admission::Run(command)),
        }
    }

    #[inline]
    fn must_wait(&self, client: &Client, flags: Flags) -> bool {
        match client.role {
            Role::Replica | Role::Aof => false,
            // The primary cannot be told to try again.
            Role::Primary if self.env.execution.interrupting => true,
            _ => self.services.pause.holds(flags),
        }
    }

    /// A write lets the snapshot go first where it would copy a large value, or outrun the disk. The
    /// keys that a script does not declare cannot be known, and pay at once.
    #[cold]
    fn must_wait_for_snapshot(
        &mut self,
        id: ClientId,
        command: &Spec,
        flags: Flags,
        args: Args,
    ) -> bool {
        let (client, keyspace) = (&self.clients[id], &mut self.keyspace);
        if !(flags.has(Flag::Write) || flags.has(Flag::MayReplicate))
            || client.role == Role::Aof
            || !self.durability.is_incremental()
        {
            return false;
        }
        let mut waits = |command: &Spec, args: Args| {
            let writes = command.flags.has(Flag::Write) || command.flags.has(Flag::MayReplicate);
            let keys = command.keys_of(args).filter(|_| writes).unwrap_or_default();
            keys.into_iter().any(|(index, uses)| {
                let dropped =
                    (uses.has(KeyUse::Rm) || uses.has(KeyUse::Ow)) && !uses.has(KeyUse::Access);
                keyspace.must_wait_for_snapshot(client.db, args[index], dropped)
            })
        };
        let must_wait = match &client.transaction {
            None => waits(command, args),
            Some(transaction) => {
                command.name == "exec"
                    && transaction
                        .queue
                        .iter()
                        .any(|(command, args)| waits(command, &args.to_args()))
            }
        };
        if must_wait {
            self.durability.want_snapshot();
        }
        must_wait
    }

    /// Whether the server takes writes from its clients now. Scripts ask too.
    #[inline]
    pub(super) fn check_writable(&self) -> Result<(), Error> {
        self.durability.check_disk(&self.env)?;
        let config = &self.env.config;
        if self.env.is_replica() {
            return match config.replica_read_only {
                true => Err(Error::ReadOnlyReplica),
                false => Ok(()),
            };
        }
        if config.min_replicas_to_write > 0
            && config.min_replicas_max_lag > 0
            && self.replication.good_replica_count(&self.env) < config.min_replicas_to_write
        {
            return Err(Error::TooFewReplicas);
        }
        Ok(())
    }

    /// A denial is written to the ACL log.
    #[inline]
    pub fn check_permissions(
        &mut self,
        id: ClientId,
        command: &Spec,
        args: Args,
    ) -> Result<(), Box<Denial>> {
        self.services
            .acl
            .check(command, args, id, &self.clients, &self.env)
    }

    #[inline]
    fn check_client_state(&self, client: &Client, command: &Command) -> Result<(), Error> {
        if command.flags.has(Flag::Protected) {
            let (name, setting, access) = if command.name == "debug" {
                (
                    "DEBUG",
                    "enable-debug-command",
                    self.env.config.enable_debug_command,
                )
            } else {
                (
                    "MODULE",
                    "enable-module-command",
                    self.env.config.enable_module_command,
                )
            };
            if !client.is_granted(access) {
                return Err(Error::Protected(name.to_owned(), setting));
            }
        }
        if self.clients.needs_auth(client) && !command.flags.has(Flag::NoAuth) {
            return Err(Error::NoAuth);
        }
        if client.transaction.is_some() && command.flags.has(Flag::NoMulti) {
            return Err(Error::NotInTransaction);
        }
        Ok(())
    }

    /// A client that follows redirections is sent to the primary, unless that waits for a failover to end.
    fn check_redirection(&self, id: ClientId, flags: Flags) -> Result<(), Error> {
        let redirected = match self.clients[id].redirection {
            Redirection::None => false,
            Redirection::Writes => flags.has(Flag::Write),
            Redirection::All => flags.has(Flag::Write) || flags.has(Flag::ReadOnly),
        };
        match &self.env.config.replicaof {
            Some((host, port)) if redirected && !self.services.pause.holds(flags) => {
                Err(AdminError::Redirect(format!("{host}:{port}")).into())
            }
            _ => Ok(()),
        }
    }

    #[inline]
    fn check_memory(&mut self, id: ClientId, command: &Command, flags: Flags) -> Result<(), Error> {
        if self.env.execution.interrupting {
            return Ok(());
        }
        let (keyspace, mut audience) = self.keys();
        self.requests.out_of_memory =
            audience.env.config.maxmemory > 0 && !keyspace.make_room(&mut audience);
        if self.requests.out_of_memory {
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
            self.durability.check_disk(&self.env)?;
        }
        let client = &self.clients[id];
        if client.is_subscribed()
            && client.protocol() == Protocol::Resp2
            && !flags.has(Flag::WhileSubscribed)
        {
            return Err(Error::Subscribed(command.name));
        }
        if self.replication.is_stale(&self.env) && !flags.has(Flag::Stale) {
            return Err(Error::StaleReplica);
        }
        if let Some(loading) = self.durability.loading() {
            // A write would go with the old dataset. A script that only may write runs until it tries.
            let is_script = command.flags.has(Flag::MayReplicate)
                && command.categories.has(Category::Scripting);
            let writes = flags.has(Flag::Write) && !is_script;
            let served = loading.serves_reads() && !writes && !flags.has(Flag::NoAsyncLoading);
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
}
