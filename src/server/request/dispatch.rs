//! Running one request: admit it, call its handler, then record and propagate what it did.

use std::time::Duration;

use super::admission::Admission;
use super::call::Waiting;
use super::command::{Arg, Args, Command, Flag, Reach};
use super::{Call, ClientCall, Outcome, ServerCall};
use crate::error::Error;
use crate::resp::Reply;
use crate::server::Server;
use crate::server::clients::{ClientId, ReplyMode, Role, SMALL_REPLY_BYTES};
use crate::server::keyspace::Doors;
use crate::server::observe::Excess;

impl Server {
    /// Returns false if the request must wait, and be given again later.
    #[inline(always)]
    pub(in crate::server) fn run_request(
        &mut self,
        id: ClientId,
        command: Option<&'static Command>,
        args: Args,
        has_more: bool,
        reply: &mut Reply,
    ) -> bool {
        self.env.execution.now = self.env.clock.now();
        let admission = self.admit(id, command, args, has_more, reply);
        // Keys that this client caches may have made room, in memory or in the tracking table.
        if self.services.tracking.any() {
            self.services
                .tracking
                .limit_keys(&mut self.clients, &self.env);
            self.clients.collect_pushes(id, reply);
        }
        let start = reply.len();
        match admission {
            Ok(Admission::Run(command)) => {
                self.clients.set_caller(Some(id));
                self.call_inlined(id, command, args, reply);
            }
            Ok(Admission::RunIfSmall(command)) => {
                if !self.call_unless_reply_is_large(id, command, args, reply) {
                    return false;
                }
            }
            Ok(Admission::Queued) => _ = reply.raw(b"+QUEUED\r\n"),
            Ok(Admission::Postponed) => return false,
            Err(error) => self.reject(id, command, args, error, reply),
        }
        let client = &mut self.clients[id];
        if client.reply_mode != ReplyMode::On || client.tracked.is_some() {
            self.end_request_of_special_client(id, command, reply, start);
        }
        self.end_request();
        true
    }

    /// Gives up a read whose reply proves large, and has its client wait for room. It is counted and
    /// shown only when it runs to its end.
    #[cold]
    fn call_unless_reply_is_large(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        reply: &mut Reply,
    ) -> bool {
        let (start, limit_bytes) = (reply.len(), reply.limit_bytes);
        reply.limit_bytes = limit_bytes.min(start + SMALL_REPLY_BYTES);
        self.clients.set_caller(Some(id));
        let (started_us, lookups) = (self.env.clock.uptime_us(), self.keyspace.lookups());
        self.run_handler(id, command, args, reply, &mut None);
        reply.limit_bytes = limit_bytes;
        let is_small = !reply.is_overflowed();
        if is_small {
            self.record_call(id, command, args, started_us, reply.len() - start);
            self.show_to_monitors(id, command, args, false);
        } else {
            reply.take_back(start);
            self.keyspace.rewind_lookups(lookups);
            self.clients.want_reply_room(&self.env);
            self.services.pause.postpone(&mut self.clients[id]);
            self.end_request();
        }
        is_small
    }

    /// Runs a blocked client's command once more. Returns whether it got its answer.
    pub(super) fn run_again(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        reply: &mut Reply,
    ) -> bool {
        let start = reply.len();
        self.clients.set_caller(Some(id));
        let answered = match self.check_permissions(id, command, args) {
            Ok(()) => self.call(id, command, args, reply),
            Err(denial) => {
                let error = denial.into_error();
                self.reject(id, Some(command), args, error, reply);
                true
            }
        };
        if self.clients[id]
            .blocked
            .as_ref()
            .is_some_and(|blocked| blocked.silent)
        {
            reply.truncate(start);
        }
        self.end_unit_of_caller();
        answered
    }

    #[inline(always)]
    pub(in crate::server) fn end_request(&mut self) {
        self.end_unit_of_caller();
        if self.services.blocking.any_signalled() && !self.env.execution.interrupting {
            self.serve_signalled_keys();
        }
    }

    /// Ends the unit of a request, and notes in its client where that is.
    #[inline(always)]
    fn end_unit_of_caller(&mut self) {
        let caller = self.clients.set_caller(None);
        if self.stream.has_open_unit() && !self.env.execution.interrupting {
            self.stream.end_unit();
            caller
                .into_iter()
                .for_each(|id| self.clients[id].last_write = self.stream.mark());
        }
    }

    /// CLIENT REPLY and CLIENT CACHING each reach as far as the next command.
    #[cold]
    fn end_request_of_special_client(
        &mut self,
        id: ClientId,
        command: Option<&Command>,
        reply: &mut Reply,
        start: usize,
    ) {
        if reply.len() > start && matches!(self.clients[id].role, Role::Primary | Role::Replica) {
            let command = command.map(|command| &command.spec);
            self.replication.swallow_reply_on_link(
                id,
                command,
                reply.since(start),
                &mut self.clients,
                &self.env,
            );
        }
        let client = &mut self.clients[id];
        let is = |flag| command.is_some_and(|command| command.flags.has(flag));
        let confirms_subscriptions =
            is(Flag::Pubsub) && is(Flag::WhileSubscribed) && client.role == Role::Normal;
        if client.reply_mode != ReplyMode::On && !confirms_subscriptions {
            reply.truncate(start);
        }
        client.reply_mode = match client.reply_mode {
            ReplyMode::SkipNext => ReplyMode::Skip,
            ReplyMode::Skip => ReplyMode::On,
            lasting => lasting,
        };
        let is_caching = command.is_some_and(|command| command.name == "client|caching");
        if let Some(tracked) = client
            .tracked
            .as_mut()
            .filter(|_| !is_caching && client.transaction.is_none())
        {
            tracked.exception = false;
        }
    }

    /// Runs a command that has been admitted, for a client or within EXEC or a script.
    /// Returns false if it blocked.
    pub fn call(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        reply: &mut Reply,
    ) -> bool {
        self.call_inlined(id, command, args, reply)
    }

    #[inline(always)]
    fn call_inlined(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        reply: &mut Reply,
    ) -> bool {
        let (started_us, start, mut wait) = (self.env.clock.uptime_us(), reply.len(), None);
        self.show_to_monitors(id, command, args, true);
        self.run_handler(id, command, args, reply, &mut wait);
        let answered = wait.is_none();
        if answered {
            self.record_call(
                id,
                command,
                args,
                started_us,
                reply.len().saturating_sub(start),
            );
        }
        self.show_to_monitors(id, command, args, false);
        if let Some(waiting) = wait {
            let deadline = waiting
                .timeout
                .map(|timeout| self.env.clock.uptime() + timeout);
            self.services.blocking.block(
                &mut self.clients[id],
                command,
                args,
                waiting.wait,
                deadline,
            );
        }
        answered
    }

    #[inline(always)]
    fn show_to_monitors(&mut self, id: ClientId, command: &Command, args: Args, before: bool) {
        if self.services.monitors.any() {
            self.services
                .monitors
                .show(command, args, before, id, &mut self.clients, &self.env);
        }
    }

    #[inline(always)]
    fn run_handler(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        reply: &mut Reply,
        wait: &mut Option<Box<Waiting>>,
    ) {
        let start = reply.len();
        self.env.execution.depth += 1;
        let outcome = match command.reach {
            Reach::Data(handler) => self.call_with_doors(id, command, args, reply, wait, handler),
            _ => self.call_without_doors(id, command, args, reply, wait),
        };
        self.env.execution.depth -= 1;
        if let Err(error) = outcome {
            reply.truncate(start);
            self.stats.count_failure(command);
            self.stats.reply_error(reply, &error);
        }
        self.env.clock.advance();
    }

    /// A request that changed anything is propagated as it came, unless `work` said otherwise.
    #[inline(always)]
    pub(super) fn call_with_doors<R>(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        reply: &mut Reply,
        wait: &mut Option<Box<Waiting>>,
        work: impl FnOnce(&mut Call) -> R,
    ) -> R {
        let client = &self.clients[id];
        let (db, replayed) = (client.db, client.replays());
        // While a child shares the memory, a touch would copy a page for three bytes.
        let touches = (!client.no_touch || command.name == "touch") && !self.durability.has_child();
        let (keyspace, audience) = self.keys();
        let db = Doors::new(keyspace, audience, db, replayed, touches);
        let mut call = Call {
            command,
            args,
            reply,
            db,
            id,
            rewritten: false,
            wait,
        };
        let result = work(&mut call);
        if call.db.changes() > 0 && !call.rewritten && call.is_propagating() {
            call.propagate(args);
        }
        result
    }

    pub(super) fn call_with_clients(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        reply: &mut Reply,
        work: impl FnOnce(&mut ClientCall) -> Outcome,
    ) -> Outcome {
        work(&mut ClientCall {
            command,
            args,
            reply,
            id,
            clients: &mut self.clients,
            services: &mut self.services,
            commands: &self.commands,
            env: &self.env,
        })
    }

    #[inline(never)]
    fn call_without_doors(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        reply: &mut Reply,
        wait: &mut Option<Box<Waiting>>,
    ) -> Outcome {
        match command.reach {
            Reach::Server(handler) => handler(&mut ServerCall {
                command,
                args,
                reply,
                id,
                server: self,
                wait,
            }),
            Reach::Clients(handler) => self.call_with_clients(id, command, args, reply, handler),
            Reach::Data(_) | Reach::Nothing => {
                unreachable!("a container's arity asks for a subcommand")
            }
        }
    }

    #[inline(always)]
    fn record_call(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        started_us: u64,
        reply_bytes: usize,
    ) {
        let spent_us = self.env.clock.uptime_us() - started_us;
        let client = &mut self.clients[id];
        if client.role == Role::Aof {
            return;
        }
        client.commands_run += 1;
        self.stats
            .count_call(command, spent_us, self.env.config.latency_tracking);
        if self.env.execution.depth == 0 {
            self.stats.count_request_time(spent_us);
            if self.env.config.cluster_slot_stats_enabled.cpu
                && let Some(usage) = self.slot_usage()
            {
                usage.cpu_us += spent_us;
            }
        }
        // A negative threshold turns the slow log off, and is huge when unsigned.
        if spent_us >= self.env.config.slowlog_log_slower_than as u64 {
            self.log_command(
                self.clients.caller().unwrap_or(id),
                command,
                args,
                Excess::Time,
                spent_us,
            );
        }
        if self.env.config.latency_monitor_threshold > 0 {
            self.env.record_latency(
                if command.flags.has(Flag::Fast) {
                    "fast-command"
                } else {
                    "command"
                },
                Duration::from_micros(spent_us),
            );
        }
        if self.services.tracking.any()
            && command.flags.has(Flag::ReadOnly)
            && !command.flags.has(Flag::SkipMonitor)
            && let Some(caller) = self.clients.caller()
        {
            self.services
                .tracking
                .remember_reads(command, args, &self.clients[caller]);
        }
        if self.hotkeys.is_active() {
            self.count_hot_keys(id, command, args, spent_us, reply_bytes);
        }
    }

    #[cold]
    pub(super) fn log_command(
        &mut self,
        id: ClientId,
        command: &Command,
        args: Args,
        excess: Excess,
        amount: u64,
    ) {
        let (client, is_slow) = (&self.clients[id], excess == Excess::Time);
        if is_slow && command.flags.has(Flag::SkipSlowlog) {
            return;
        }
        let (client, now) = (
            (client.address(), client.name().to_owned()),
            self.env.clock.now().seconds(),
        );
        if self.command_logs.add(
            (excess, amount),
            command,
            args,
            client,
            now,
            &self.env.config,
        ) && is_slow
        {
            self.stats.count_slow(command, amount);
        }
    }

    /// The commands of a script are in its own time, and count for the keys that it names.
    #[cold]
    fn count_hot_keys(
        &mut self,
        id: ClientId,
        command: &Command,
        args: Args,
        spent_us: u64,
        reply_bytes: usize,
    ) {
        if !matches!(self.clients[id].role, Role::Script | Role::Aof) {
            let started_us = self.env.clock.uptime_us();
            self.hotkeys.count(command, args, spent_us, reply_bytes);
            self.env.clock.advance();
            self.hotkeys
                .count_own_time(self.env.clock.uptime_us() - started_us);
        }
    }

    /// Answers a request that was not admitted. In a transaction, that dooms the rest.
    #[cold]
    fn reject(
        &mut self,
        id: ClientId,
        command: Option<&Command>,
        args: Args,
        mut error: Error,
        reply: &mut Reply,
    ) {
        if command.is_none() && (args[0].is("post") || args[0].is("host:")) {
            return self.clients.drop_http_client(id);
        }
        self.requests.routed = Default::default();
        if let Some(command) = command {
            self.stats.count_rejection(command);
        }
        if command.is_some_and(|command| command.name == "exec") {
            self.clients[id].transaction = None;
            self.services.watches.forget(&mut self.clients[id]);
            // A cluster's client must be able to follow a redirection.
            if !matches!(error, Error::Cluster(_)) {
                let text = error.to_string();
                error = Error::TransactionRefused(
                    text.strip_prefix("ERR ").unwrap_or(&text).to_owned(),
                );
            }
        } else if let Some(transaction) = &mut self.clients[id].transaction {
            transaction.failed = true;
        }
        self.stats.reply_error(reply, &error);
    }
}
