//! The loop's share in a slot migration: taking it on each turn, and running the commands of its source.

use std::time::Duration;

use crate::error::echo;
use crate::resp::{Protocol, Reply};
use crate::server::Server;
use crate::server::clients::ClientId;
use crate::server::cluster::migration::{Commands, Migrations, Parts};

use crate::server::request::Pace;
use crate::slot::HashSlot;

impl Server {
    /// Does nothing without cluster mode.
    pub fn with_migrations(&mut self, work: impl FnOnce(&mut Migrations, &mut Parts)) {
        if let Ok((migrations, mut parts)) = self.migration_parts() {
            work(migrations, &mut parts);
        }
    }

    /// After a load. The keys of slots that are another node's were on their way in or out when the server stopped.
    pub(super) fn trim_foreign_keys(&mut self) {
        self.with_migrations(|migrations, parts| {
            migrations.follow_ownership(parts);
            migrations.find_leftovers(&parts.source.keyspace.filled_slots(), parts);
            migrations.trim_leftovers(parts);
        });
    }

    pub(super) fn cancel_migration(&mut self, reason: &str) {
        self.with_migrations(|migrations, parts| _ = migrations.cancel(None, reason, parts));
    }

    /// Returns whether the loop must turn again without sleeping.
    #[inline]
    pub(in crate::server) fn advance_migration(&mut self) -> bool {
        self.migrations.is_active() && self.advance_active_migration()
    }

    #[inline(never)]
    fn advance_active_migration(&mut self) -> bool {
        self.env.advance_time();
        _ = self.cluster_mut();
        let Ok((migrations, mut parts, commands)) = self.migration_parts_and_commands() else {
            return false;
        };
        migrations.advance(
            &|effect, slots| {
                let keys = commands
                    .lookup_effect(effect)
                    .and_then(|command| command.keys_of(effect))
                    .unwrap_or_default();
                let moving = keys
                    .iter()
                    .filter(|&&(index, _)| slots.contains(HashSlot::of(effect[index])));
                (moving.count(), keys.len())
            },
            &mut parts,
        )
    }

    /// The job.
    pub(super) fn import(&mut self, length: Duration) {
        let end = self.env.live_uptime() + length;
        while let Some((id, mut commands)) = self.migrations.lend_commands(&self.clients, &self.env)
        {
            let used = self.run_imported(id, &mut commands);
            self.with_migrations(|migrations, parts| {
                migrations.take_back(id, commands, used, parts)
            });
            if self.env.clock.uptime() >= end {
                break;
            }
        }
    }

    /// Runs a batch of them. One that fails has left something out, and so fails the import.
    fn run_imported(&mut self, id: ClientId, commands: &mut Commands) -> Result<usize, String> {
        let (mut reply, errors) = (Reply::new(Protocol::Resp2), self.stats.error_count());
        // This marks the client as running, so that nothing frees it meanwhile.
        let (no_input, start) = self.clients.take_input(id);
        let (used, pace) = self.run_batch(id, &commands.bytes[commands.start..], &mut reply);
        self.clients.restore_input(id, no_input, start, false);
        commands.start += used;
        commands.needs_more = pace == Pace::NeedsInput || commands.start == commands.bytes.len();
        if self.stats.error_count() == errors {
            return Ok(used);
        }
        let replies = reply.since(0);
        let error = replies
            .split(|&byte| byte == b'\n')
            .find_map(|line| line.strip_prefix(b"-"));
        Err(echo(error.unwrap_or_default().trim_ascii_end()))
    }
}
