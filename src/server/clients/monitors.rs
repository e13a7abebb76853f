//! MONITOR: clients that are shown every command.

use std::fmt::Write;

use super::{Client, ClientId, Clients, Role};
use crate::server::env::Env;
use crate::server::spec::{Args, Flag, Spec};
use crate::text::quote;

#[derive(Default)]
pub struct Monitors(Vec<ClientId>);

impl Monitors {
    #[inline]
    pub fn any(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn start(&mut self, client: &mut Client) {
        client.role = Role::Monitor;
        self.0.push(client.id);
    }

    pub(super) fn stop(&mut self, client: &mut Client) {
        if client.role == Role::Monitor {
            client.role = Role::Normal;
            self.0.retain(|&monitor| monitor != client.id);
        }
    }

    /// Called before and after each command. A script is shown before, the rest after.
    #[cold]
    pub fn show(
        &self,
        command: &Spec,
        args: Args,
        before: bool,
        id: ClientId,
        clients: &mut Clients,
        env: &Env,
    ) {
        let client = &clients[id];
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
                    env.config.unixsocket.clone().unwrap_or_default().display()
                )
            }
            Some(connection) => connection.peer_name(),
        };
        let now_us = env.clock.unix_us();
        let mut line = format!(
            "{}.{:06} [{} {origin}]",
            now_us / 1_000_000,
            now_us % 1_000_000,
            client.db
        );
        for arg in command.redact(args) {
            _ = write!(line, " {}", quote(arg));
        }
        for &monitor in &self.0 {
            clients.send(monitor, env, |reply| reply.status(&line));
        }
    }
}
