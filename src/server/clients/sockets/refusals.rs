//! TLS connections that are being turned away. The reason can only be sent after a handshake, so
//! each is kept until its client hangs up, for a short time, and outside `maxclients`.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Write};
use std::time::Duration;

use super::Connection;
use crate::server::env::{Env, LISTENERS};

/// They use some of the descriptors that are kept in reserve.
const MAX_REFUSALS: usize = 8;
const PATIENCE: Duration = Duration::from_secs(1);
const READ_BYTES: usize = 16 << 10;

/// Each with the uptime at which it is dropped.
#[derive(Default)]
pub struct Refusals(VecDeque<(Connection, Duration)>);

impl Refusals {
    /// The session holds the reason until it can be sent.
    pub fn add(&mut self, mut connection: Connection, reason: &str, env: &Env) -> io::Result<()> {
        connection.write_all(reason.as_bytes())?;
        if self.0.len() == MAX_REFUSALS
            && let Some((oldest, _)) = self.0.pop_front()
        {
            oldest.deregister(&env.registry);
        }
        connection.register(&env.registry, LISTENERS)?;
        self.0
            .push_back((connection, env.clock.uptime() + PATIENCE));
        Ok(())
    }

    pub fn advance(&mut self, env: &Env) {
        self.0.retain_mut(|(connection, deadline)| {
            let is_open = match connection.read(&mut Vec::new(), READ_BYTES) {
                Ok((received, _)) => received > 0,
                Err(error) => {
                    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
                }
            };
            _ = connection.flush();
            let is_kept = is_open && env.clock.uptime() < *deadline;
            if !is_kept {
                connection.deregister(&env.registry);
            }
            is_kept
        });
    }
}
