//! When the dataset is written out: on demand, after FLUSHALL, and when the cron finds it due.

use std::io;

use crate::server::Server;
use crate::server::durability::{Aux, Job};

impl Server {
    /// Saves on the loop's own thread.
    pub fn save(&mut self) -> io::Result<()> {
        let (replication, _, source) = self.parts();
        let aux = replication.aux(&source);
        self.save_with(aux)
    }

    fn save_with(&mut self, aux: Aux) -> io::Result<()> {
        let (life, durability, mut source) = self.parts_and_life();
        let saved = durability.save(aux, &mut source, || {
            if life.signals.has_interrupt() {
                life.exit_if_signalled_before();
            }
        });
        self.env.clock.advance();
        saved
    }

    pub fn cancel(&mut self, job: Job) {
        self.durability.cancel(job, &mut self.stream, &self.env);
    }

    /// A snapshot in progress would bring the old keys back, and so would the one on disk.
    pub fn save_after_flush(&mut self) {
        self.cancel(Job::Snapshot);
        // Replicas need not receive what they would flush at once.
        self.cancel(Job::Transfer);
        if self.env.config.save.is_empty() || self.durability.loading().is_some() {
            return;
        }
        if self.env.is_nested() {
            // Saving now would keep half of a transaction or script.
            self.life.flush_is_unsaved = true;
        } else if self.env.is_replica() {
            // Resuming from here repeats the flush, which does no harm.
            _ = self.save();
        } else {
            // The flush is not yet in the replication stream, so the file has no place in that.
            _ = self.save_with(Aux::new());
        }
    }

    /// Before the replies go out. A job that has started since the flush is saving it already.
    #[inline]
    pub(in crate::server) fn save_after_nested_flush(&mut self) {
        if std::mem::take(&mut self.life.flush_is_unsaved)
            && self.durability.job() != Some(Job::Snapshot)
        {
            self.env.advance_time();
            if self.save().is_err() {
                self.durability.schedule_snapshot();
            }
        }
    }

    pub(super) fn check_background_job(&mut self) {
        self.durability
            .check_job(&mut self.keyspace, &mut self.stream, &self.env);
        self.replication
            .hear_of_ended_jobs(&mut self.durability, &mut self.clients, &self.env);
    }

    /// Keeps the keyspace and the clients in step with a snapshot without fork, or with its end.
    #[inline]
    pub(in crate::server) fn tend_snapshot(&mut self) {
        let may_go_on = if self.durability.is_incremental() {
            self.durability
                .report_snapshot(&mut self.keyspace, &self.env)
        } else {
            let was_capturing = self.keyspace.is_capturing();
            self.keyspace.abandon_capture();
            was_capturing
        };
        if may_go_on {
            self.services
                .pause
                .resume_postponed(&mut self.clients, &self.env);
        }
    }

    /// Replicas that wait for their turn need not wait for the cron too.
    #[inline]
    pub(in crate::server) fn notice_end_of_background_job(&mut self) {
        if std::mem::take(&mut self.life.job_may_have_ended) || self.durability.is_incremental() {
            self.env.advance_time();
            self.check_background_job();
            let (replication, durability, mut source) = self.parts();
            replication.start_full_sync_if_due(durability, &mut source);
        }
    }

    /// Replicas go first, then the AOF, then the save points.
    pub(super) fn start_background_job_if_due(&mut self) {
        if self.life.shutdown.is_some() {
            return;
        }
        let (replication, durability, mut source) = self.parts();
        replication.start_full_sync_if_due(durability, &mut source);
        if durability.job().is_none() {
            durability.rewrite_if_due(&mut source);
        }
        if durability.job().is_none()
            && durability.is_snapshot_due(source.keyspace.dirty(), source.audience.env)
        {
            _ = replication.start_snapshot(durability, &mut source);
        }
    }
}
