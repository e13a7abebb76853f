//! A client's line in CLIENT LIST, the logs and the ACL log.

use std::os::fd::{AsFd, AsRawFd};

use super::client::{Client, Labels, Lifecycle, Role};
use super::pubsub::Scope;
use super::tracking::TrackingMode;
use crate::server::env::Env;

impl Client {
    fn flag_letters(&self) -> String {
        let tracked = self.tracked.as_deref();
        let flags = [
            ('O', self.role == Role::Monitor),
            ('S', self.role == Role::Replica),
            ('g', self.role == Role::SlotTarget),
            ('M', self.role == Role::Primary),
            ('o', self.role == Role::SlotSource),
            ('P', self.is_subscribed()),
            ('x', self.transaction.is_some()),
            ('b', self.is_waiting()),
            ('t', tracked.is_some()),
            ('R', tracked.is_some_and(|tracked| tracked.redirect_broken)),
            (
                'B',
                tracked.is_some_and(|tracked| tracked.mode == TrackingMode::Broadcast),
            ),
            ('d', self.watched.spoiled),
            ('c', self.lifecycle == Lifecycle::Draining),
            ('A', self.lifecycle == Lifecycle::Closed),
            (
                'U',
                self.connection
                    .as_ref()
                    .is_some_and(|connection| connection.is_unix()),
            ),
            ('r', self.redirection == super::Redirection::Writes),
            ('e', self.no_evict),
            ('T', self.no_touch),
            ('I', self.is_internal()),
        ];
        let letters: String = flags
            .iter()
            .filter(|flag| flag.1)
            .map(|flag| flag.0)
            .collect();
        if letters.is_empty() {
            "N".to_owned()
        } else {
            letters
        }
    }

    /// -1 without tracking, 0 without a redirection.
    pub fn redirect_number(&self) -> i64 {
        self.tracked
            .as_ref()
            .map_or(-1, |tracked| tracked.redirect.unwrap_or(0) as i64)
    }

    /// For the log, where `hide-user-data-from-log` may forbid names.
    pub fn describe_for_log(&self, env: &Env) -> String {
        if env.config.hide_user_data_from_log {
            return format!("id={} addr={}", self.id.number(), self.address());
        }
        self.describe(env)
    }

    pub fn describe(&self, env: &Env) -> String {
        let uptime = env.clock.uptime();
        let no_labels = Labels::default();
        let labels = self.labels.as_deref().unwrap_or(&no_labels);
        let connection = self.connection.as_ref();
        let user = self
            .user
            .as_ref()
            .map(|user| String::from_utf8_lossy(&user.borrow().name).into_owned());
        let (input, output) = (&self.input, &self.output);
        let orphaned_bytes = output.orphaned_bytes();
        let queued = self
            .transaction
            .as_ref()
            .map_or(-1, |transaction| transaction.queue.len() as i64);
        let fields: &[(&str, &dyn std::fmt::Display)] = &[
            ("id", &self.id.number()),
            ("addr", &self.address()),
            ("laddr", &self.local_address()),
            (
                "fd",
                &connection.map_or(-1, |connection| connection.as_fd().as_raw_fd()),
            ),
            ("name", &labels.name),
            ("age", &uptime.saturating_sub(self.created).as_secs()),
            ("idle", &uptime.saturating_sub(self.last_active).as_secs()),
            ("flags", &self.flag_letters()),
            ("db", &self.db),
            ("sub", &self.subscription_count(Scope::Channel)),
            ("psub", &self.subscription_count(Scope::Pattern)),
            ("ssub", &self.subscription_count(Scope::Shard)),
            ("multi", &queued),
            ("watch", &self.watched.len()),
            ("qbuf", &input.unread_bytes()),
            (
                "qbuf-free",
                &input.heap_bytes().saturating_sub(input.unread_bytes()),
            ),
            // Arguments are slices of the query buffer, and there is no fixed reply buffer.
            ("argv-mem", &0),
            ("multi-mem", &self.queued_bytes()),
            ("rbs", &0),
            ("rbp", &0),
            ("obl", &0),
            ("oll", &output.chunk_count()),
            ("omem", &output.unsent_bytes()),
            ("omem-shared", &output.string_bytes()),
            ("omem-unshared", &orphaned_bytes),
            ("tot-mem", &(self.memory_bytes() + orphaned_bytes)),
            ("events", &if output.awaits_room { "rw" } else { "r" }),
            (
                "cmd",
                &self.last_command.map_or("NULL", |command| command.name),
            ),
            ("user", &user.as_deref().unwrap_or("(superuser)")),
            ("redir", &self.redirect_number()),
            ("resp", &(self.protocol() as u8)),
            ("lib-name", &labels.library_name),
            ("lib-ver", &labels.library_version),
            ("io-thread", &0),
            ("tot-net-in", &input.received_bytes),
            ("tot-net-out", &output.sent_bytes),
            ("tot-cmds", &self.commands_run),
            ("read-events", &input.reads),
            ("avg-pipeline-len-sum", &input.batched_requests),
            ("avg-pipeline-len-cnt", &input.batches),
        ];
        let pairs: Vec<_> = fields
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect();
        pairs.join(" ")
    }
}
