//! The ACL log: recent denials, with repeats of one counted together.

use std::collections::VecDeque;

use crate::server::clients::{ClientId, Clients, Role};
use crate::server::env::Env;
use crate::sys::UnixMs;

const GROUPING_MS: i64 = 60_000;
const GROUPING_ENTRIES: usize = 10;
/// Names are cut to this, since a client that is not logged in chooses them.
const MAX_NAME_BYTES: usize = 1024;

#[derive(Clone, Copy, PartialEq)]
pub enum Reason {
    Auth,
    Command,
    Key,
    Channel,
    Certificate,
}

impl Reason {
    pub fn name(self) -> &'static str {
        ["auth", "command", "key", "channel", "tls-cert"][self as usize]
    }
}

/// What makes two denials the same.
#[derive(PartialEq)]
pub struct Denied {
    pub reason: Reason,
    pub context: &'static str,
    pub object: Vec<u8>,
    pub username: Vec<u8>,
}

pub struct LogEntry {
    pub id: u64,
    pub denied: Denied,
    pub count: u64,
    pub client_info: String,
    pub created: UnixMs,
    pub updated: UnixMs,
}

#[derive(Default)]
pub struct AclLog {
    /// The latest first.
    entries: VecDeque<LogEntry>,
    next_id: u64,
}

impl AclLog {
    pub fn entries(&self) -> impl ExactSizeIterator<Item = &LogEntry> {
        self.entries.iter()
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    pub(super) fn add(
        &mut self,
        reason: Reason,
        object: &[u8],
        username: &[u8],
        id: ClientId,
        clients: &Clients,
        env: &Env,
    ) {
        let client = &clients[id];
        let context = match client.role {
            Role::Script => "lua",
            _ if client.transaction.is_some()
                || env.execution.depth > u32::from(reason == Reason::Auth) =>
            {
                "multi"
            }
            _ => "toplevel",
        };
        let cut = |name: &[u8]| name[..name.len().min(MAX_NAME_BYTES)].to_vec();
        let denied = Denied {
            reason,
            context,
            object: cut(object),
            username: cut(username),
        };
        let client_info = clients[clients.caller().unwrap_or(id)].describe(env);
        let now = env.clock.now();
        let mut recent = self.entries.iter().take(GROUPING_ENTRIES);
        let same = recent.position(|entry| {
            entry.denied == denied && (now.0 - entry.updated.0).abs() < GROUPING_MS
        });
        let entry = match same.and_then(|index| self.entries.remove(index)) {
            Some(earlier) => LogEntry {
                count: earlier.count + 1,
                client_info,
                updated: now,
                ..earlier
            },
            None => {
                self.next_id += 1;
                LogEntry {
                    id: self.next_id - 1,
                    denied,
                    count: 1,
                    client_info,
                    created: now,
                    updated: now,
                }
            }
        };
        self.entries.push_front(entry);
        self.entries.truncate(env.config.acllog_max_len as usize);
    }
}
