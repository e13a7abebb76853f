//! MONITOR: clients that are shown every command.

use std::fmt::Write;

use super::client::Role;
use super::command::{Command, Flag};
use super::{Args, ClientId, Server};
use crate::text::quote;

#[derive(Default)]
pub struct Monitors(Vec<ClientId>);

impl Monitors {
    #[inline]
    pub fn any(&self) -> bool {
        !self.0.is_empty()
    }
}

impl Server {
    pub fn start_monitoring(&mut self, id: ClientId) {
        self.clients[id].role = Role::Monitor;
        self.monitors.0.push(id);
    }

    pub(super) fn stop_monitoring(&mut self, id: ClientId) {
        if self.clients[id].role == Role::Monitor {
            self.clients[id].role = Role::Normal;
            self.monitors.0.retain(|&monitor| monitor != id);
        }
    }

    /// Called before and after each command. A script is shown before, the rest after.
    #[cold]
    pub(super) fn show_monitors(
        &mut self,
        id: ClientId,
        command: &Command,
        args: Args,
        before: bool,
    ) {
        let client = &self.clients[id];
        let shown_before = command.flags.has(Flag::SkipMonitor);
        if before != shown_before
            || command.flags.has(Flag::Admin)
            || client.role == Role::Aof
            || client.blocked.is_some()
        {
            return;
        }
        let origin = match &client.connection {
            None => "lua".to_owned(),
            Some(connection) if connection.is_unix() => {
                format!(
                    "unix:{}",
                    self.config.unixsocket.clone().unwrap_or_default().display()
                )
            }
            Some(connection) => connection.peer_name(),
        };
        let now_us = self.clock.unix_us();
        let mut line = format!(
            "{}.{:06} [{} {origin}]",
            now_us / 1_000_000,
            now_us % 1_000_000,
            client.db
        );
        for arg in command.redact(args) {
            _ = write!(line, " {}", quote(arg));
        }
        for monitor in self.monitors.0.clone() {
            self.send(monitor, |reply| reply.status(&line));
        }
    }
}
