//! Running one request: admit it, call its handler, then record and propagate what it did.

use std::time::Duration;

use super::admission::Admission;
use super::client::{ReplyMode, Role};
use super::command::{Command, Flag};
use super::{Args, Call, ClientId, Doors, Server};
use crate::error::Error;
use crate::resp::Reply;
use crate::sys::UnixMs;

/// The request that is running.
#[derive(Clone, Copy, Default)]
pub struct Execution {
    /// The time for all of it.
    pub now: UnixMs,
    /// 1 in its handler, more in the commands of a transaction or a script.
    pub depth: u32,
    pub caller: Option<ClientId>,
    /// The loop is being served from inside long work, which must find the dataset unchanged.
    pub interrupting: bool,
    /// Memory was over the limit when the request was admitted.
    pub out_of_memory: bool,
    /// The command of the request before it in the same batch, if a repeat needs no checks.
    pub(super) cleared: Option<&'static Command>,
}

impl Server {
    /// Returns false if the request must wait, and be given again later.
    #[inline(always)]
    pub(super) fn run_request(
        &mut self,
        id: ClientId,
        command: Option<&'static Command>,
        args: Args,
        reply: &mut Reply,
    ) -> bool {
        self.execution.now = self.clock.now();
        self.clients[id].last_command = command;
        let admission = self.admit(id, command, args);
        // Keys that this client caches may have made room, in memory or in the tracking table.
        if self.tracking.any() {
            self.limit_tracked_keys();
            self.collect_pushes(id, reply);
        }
        let start = reply.len();
        match admission {
            Ok(Admission::Run(command)) => {
                self.execution.caller = Some(id);
                self.call(id, command, args, reply);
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

    /// Runs a blocked client's command once more. Returns whether it got its answer.
    pub(super) fn run_again(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        reply: &mut Reply,
    ) -> bool {
        let start = reply.len();
        self.execution.caller = Some(id);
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
    pub(super) fn end_request(&mut self) {
        self.end_unit_of_caller();
        if self.blocking.any_signalled() && !self.execution.interrupting {
            self.serve_signalled_keys();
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
            self.swallow_reply_on_link(id, command, &reply.as_bytes()[start..]);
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
    #[inline]
    pub fn call(
        &mut self,
        id: ClientId,
        command: &'static Command,
        args: Args,
        reply: &mut Reply,
    ) -> bool {
        let handler = command
            .handler
            .expect("a container's arity asks for a subcommand");
        let started_us = self.clock.uptime_us();
        if self.monitors.any() {
            self.show_monitors(id, command, args, true);
        }
        let client = &self.clients[id];
        let (db, replayed, start) = (client.db, client.replays(), reply.len());
        // While a child shares the memory, a touch would copy a page for three bytes.
        let touches = (!client.no_touch || command.name == "touch") && self.child.running.is_none();
        self.execution.depth += 1;
        let db = Doors::new(self, db, replayed, touches);
        let mut call = Call {
            command,
            args,
            reply,
            db,
            id,
            rewritten: false,
            wait: None,
        };
        let outcome = handler(&mut call);
        let Call {
            db: Doors { changes, .. },
            rewritten,
            wait,
            ..
        } = call;
        self.execution.depth -= 1;

        if changes > 0 && !rewritten && self.propagation.is_on() {
            self.propagate_request(self.clients[id].db, command, args);
        }
        if let Err(error) = outcome {
            reply.truncate(start);
            self.stats.commands[command.id].failed += 1;
            self.reply_error(reply, &error);
        }
        self.clock.advance();
        let answered = wait.is_none();
        if answered {
            self.record_call(id, command, args, self.clock.uptime_us() - started_us);
        }
        if self.monitors.any() {
            self.show_monitors(id, command, args, false);
        }
        if let Some(wait) = wait.filter(|_| self.clients[id].blocked.is_none()) {
            self.block(id, command, args, wait.0, wait.1);
        }
        answered
    }

    /// A renamed command goes under its original name, which every reader knows.
    #[inline]
    pub(super) fn propagate_request(&mut self, db: usize, command: &Command, args: Args) {
        if self.config.renamed_commands.is_empty() {
            return self.propagate(db, args);
        }
        let name = command.name.split('|').next().unwrap_or_default();
        self.propagate(db, &[&[name.as_bytes()], &args[1..]].concat());
    }

    #[inline]
    fn record_call(&mut self, id: ClientId, command: &'static Command, args: Args, spent_us: u64) {
        let client = &mut self.clients[id];
        if client.role == Role::Aof {
            return;
        }
        client.commands_run += 1;
        self.stats
            .count_call(command, spent_us, self.config.latency_tracking);
        if self.execution.depth == 0 {
            self.stats.command_time_us += spent_us;
        }
        // A negative threshold turns the slow log off, and is huge when unsigned.
        if spent_us >= self.config.slowlog_log_slower_than as u64 {
            self.log_slow_command(id, command, args, spent_us);
        }
        if self.config.latency_monitor_threshold > 0 {
            self.record_latency(
                if command.flags.has(Flag::Fast) {
                    "fast-command"
                } else {
                    "command"
                },
                Duration::from_micros(spent_us),
            );
        }
        if self.tracking.any()
            && command.flags.has(Flag::ReadOnly)
            && !command.flags.has(Flag::SkipMonitor)
        {
            self.remember_reads(command, args);
        }
    }

    #[cold]
    pub fn reply_error(&mut self, reply: &mut Reply, error: &Error) {
        let text = error.to_string();
        self.stats.count_error(text.as_bytes());
        reply.error(text);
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
        if command.is_none() && self.drop_if_http(id, args) {
            return;
        }
        if let Some(command) = command {
            self.stats.commands[command.id].rejected += 1;
        }
        if command.is_some_and(|command| command.name == "exec") {
            self.clients[id].transaction = None;
            self.unwatch(id);
            let text = error.to_string();
            error =
                Error::TransactionRefused(text.strip_prefix("ERR ").unwrap_or(&text).to_owned());
        } else if let Some(transaction) = &mut self.clients[id].transaction {
            transaction.failed = true;
        }
        self.reply_error(reply, &error);
    }
}
