//! The cluster's place in the loop: what its protocol is told, and what is done as it decides.

use log::info;

use crate::error::{AdminError, Error};
use crate::server::Server;
use crate::server::clients::pause::{PauseReason, Paused};
use crate::server::cluster::migration::Migrations;
use crate::server::cluster::protocol::{Facts, Ms};
use crate::server::cluster::{Cluster, Decision};
use crate::server::env::Worker;
use crate::slot::{HashSlot, SlotSet};

impl Server {
    fn cluster_facts(&self) -> Facts {
        let (clock, is_replica) = (&self.env.clock, self.env.is_replica());
        let now = clock.uptime().as_millis() as Ms;
        let silence = self
            .replication
            .silence_of_primary(&self.clients, &self.env);
        Facts {
            now,
            unix_origin: clock.now().0 - now,
            // A replica that is loading, or has yet to hear from its primary, has nothing to offer.
            offset: if is_replica && (silence.is_none() || self.durability.loading().is_some()) {
                0
            } else {
                self.stream.offset()
            },
            primary_silent_ms: silence.map(|silence| silence.as_millis() as Ms),
            writes_are_paused: self.services.pause.is_on_for(PauseReason::Failover)
                && !self.env.execution.interrupting,
        }
    }

    /// The cluster, brought up to date with the time and the state of replication.
    pub fn cluster_mut(&mut self) -> Result<&mut Cluster, Error> {
        let facts = self.cluster_facts();
        let cluster = self.cluster.as_deref_mut().ok_or(AdminError::NoCluster)?;
        cluster.protocol_mut().observe(facts);
        Ok(cluster)
    }

    /// Before the data is loaded, which a replica does otherwise than a primary.
    pub(super) fn join_cluster(&mut self, helpers: [Worker; 2]) -> Result<(), String> {
        let mut cluster = Cluster::open(self.cluster_facts(), helpers, &self.env)?;
        if let Some(Decision::Follow { ip, port, .. }) = cluster.protocol_mut().next_decision() {
            self.env.config.replicaof = Some((ip, port));
        }
        self.cluster = Some(Box::new(cluster));
        Ok(())
    }

    /// After the load. A standalone server's data becomes that of a cluster of one.
    pub(super) fn adopt_unowned_keys(&mut self) {
        let Some(cluster) = self
            .cluster
            .as_deref_mut()
            .filter(|_| !self.env.is_replica())
        else {
            return;
        };
        let filled = self.keyspace.filled_slots();
        let unowned: SlotSet = filled
            .iter()
            .filter(|&slot| cluster.topology().owner(slot).is_none())
            .collect();
        if !unowned.is_empty() && cluster.protocol_mut().add_slots(&unowned).is_ok() {
            info!(
                "I have keys for {} unassigned slots. Taking responsibility for them.",
                unowned.len()
            );
        }
    }

    pub(super) fn cluster_cron(&mut self) {
        if let Ok(cluster) = self.cluster_mut() {
            cluster.tick();
        }
    }

    /// Once a turn, before any reply leaves. Inside long work, decisions wait for its end.
    #[inline]
    pub(in crate::server) fn advance_cluster(&mut self) {
        if self
            .cluster
            .as_ref()
            .is_some_and(|cluster| !cluster.is_idle())
        {
            self.serve_bus();
        }
    }

    fn serve_bus(&mut self) {
        _ = self.cluster_mut();
        if let Some(cluster) = &mut self.cluster {
            cluster.receive(&self.services.pubsub, &mut self.clients, &self.env);
        }
        self.settle_cluster();
        if let Some(cluster) = &mut self.cluster {
            cluster.flush(&self.env);
            self.clients.bus_links = cluster.connection_count();
        }
    }

    pub fn publish_in_cluster(&mut self, to_shard: bool, channel: &[u8], message: &[u8]) {
        if let Some(cluster) = &mut self.cluster {
            cluster.protocol_mut().publish(to_shard, channel, message);
            cluster.settle(&self.clients, &self.env);
        }
    }

    /// Carries out what the protocol has decided, unless that would fall inside another request.
    pub fn settle_cluster(&mut self) {
        let may_act = !self.env.execution.interrupting && !self.env.is_nested();
        while let Some(cluster) = &mut self.cluster {
            cluster.settle(&self.clients, &self.env);
            let Some(decision) = may_act
                .then(|| cluster.protocol_mut().next_decision())
                .flatten()
            else {
                break;
            };
            self.carry_out(decision);
            _ = self.cluster_mut();
        }
    }

    fn carry_out(&mut self, decision: Decision) {
        match decision {
            Decision::Follow {
                ip,
                port,
                is_new_shard,
            } => {
                self.with_migrations(Migrations::follow_ownership);

                self.follow(ip, port);
                if is_new_shard {
                    self.replication.forget_primary();
                }
            }
            Decision::Lead => {
                self.become_primary();
                self.with_migrations(Migrations::take_over_from_primary);
            }
            Decision::LostSlots { slots, to } => {
                self.with_migrations(Migrations::follow_ownership);
                let slots: SlotSet = slots
                    .iter()
                    .filter(|&slot| !self.migrations.will_trim(slot))
                    .collect();
                let (keyspace, mut audience) = self.keys();
                let dropped: usize = slots
                    .iter()
                    .map(|slot| keyspace.drop_slot(slot, &mut audience))
                    .sum();
                if dropped > 0 {
                    info!("Deleted {dropped} keys of the slots that node {to} has taken");
                }
            }
            Decision::Forgot(_) => {}
            Decision::Rerouted => {
                self.with_migrations(Migrations::follow_ownership);
                self.with_migrations(Migrations::trim_leftovers);
                self.redirect_waiting_clients();
            }
            Decision::PauseWrites => {
                // Replicas hear of that, which must come before the offset that they wait for.
                self.cancel_migration("manual failover");
                self.services
                    .pause
                    .start(PauseReason::Failover, Paused::Writes);
            }
            Decision::ResumeWrites => {
                self.services
                    .pause
                    .end(PauseReason::Failover, &mut self.clients, &self.env)
            }
        }
    }

    /// Those who wait on a key or a shard channel that is no longer served here would wait for ever.
    fn redirect_waiting_clients(&mut self) {
        let Some(cluster) = &mut self.cluster else {
            return;
        };
        let left = cluster.slots_that_left();
        if !left.is_empty() {
            self.services.pubsub.close_shard_channels(
                |name| left.contains(HashSlot::of(name)),
                &mut self.clients,
                &self.env,
            );
        }
        if self.services.blocking.any_on_keys() {
            for id in self.clients.ids_where(|client| client.blocked.is_some()) {
                if let Err(error) = self.route_blocked(id) {
                    self.fail_blocked(id, error);
                }
            }
        }
    }
}
