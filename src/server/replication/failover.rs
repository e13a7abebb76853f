//! FAILOVER: a primary pauses writes, waits for a replica to catch up, and swaps roles with it.

use std::time::Duration;

use log::info;

use super::{Replication, RoleChange};
use crate::error::AdminError;
use crate::server::clients::Clients;
use crate::server::clients::pause::{PauseReason, Paused};
use crate::server::env::Env;
use crate::server::keyspace::Audience;
use crate::server::propagation::Propagation;

pub struct Failover {
    /// `None` takes the first replica that catches up.
    pub target: Option<(String, u16)>,
    /// The uptime at which to give up or, if forced, to go ahead anyway.
    pub deadline: Option<Duration>,
    pub force: bool,
}

impl Replication {
    pub fn is_failing_over(&self) -> bool {
        self.failover.is_some()
    }

    pub fn start_failover(
        &mut self,
        failover: Failover,
        audience: &mut Audience,
    ) -> Result<(), AdminError> {
        let targets = self
            .replicas(audience.clients)
            .filter(|(client, replica)| failover.target == Some(replica.address(client)));
        let online: Vec<_> = targets.map(|(_, replica)| replica.is_online()).collect();
        let refusal = if self.is_failing_over() {
            "FAILOVER already in progress."
        } else if audience.env.is_replica() {
            "FAILOVER is not valid when server is a replica."
        } else if audience.clients.replicas().is_empty() {
            "FAILOVER requires connected replicas."
        } else if failover.force && (failover.deadline.is_none() || failover.target.is_none()) {
            "FAILOVER with force option requires both a timeout and target HOST and IP."
        } else if failover.target.is_some() && online.is_empty() {
            "FAILOVER target HOST and PORT is not a replica."
        } else if failover.target.is_some() && !online.contains(&true) {
            "FAILOVER target replica is not online."
        } else {
            info!("FAILOVER requested.");
            self.failover = Some(failover);
            audience
                .services
                .pause
                .start(PauseReason::Failover, Paused::Writes);
            return Ok(());
        };
        Err(AdminError::Failover(refusal))
    }

    pub(super) fn advance_failover(&mut self, clients: &Clients, stream: &Propagation, env: &Env) {
        let Some(failover) = self
            .failover
            .as_ref()
            .filter(|_| !env.is_replica() && !env.execution.interrupting)
        else {
            return;
        };
        let caught_up = self
            .replicas(clients)
            .filter(|(_, replica)| replica.is_online() && replica.acked_offset == stream.offset())
            .map(|(client, replica)| replica.address(client))
            .find(|address| {
                failover
                    .target
                    .as_ref()
                    .is_none_or(|target| target == address)
            });
        let out_of_time = failover
            .deadline
            .is_some_and(|deadline| deadline <= env.clock.uptime());
        self.role_change = match (caught_up, failover.target.clone()) {
            (Some((host, port)), _) => {
                info!("Failover target {host}:{port} is synced, failing over.");
                Some(RoleChange::Follow(host, port))
            }
            (None, Some((host, port))) if out_of_time && failover.force => {
                info!("FAILOVER to {host}:{port} time out exceeded, failing over.");
                Some(RoleChange::Follow(host, port))
            }
            _ => out_of_time.then_some(RoleChange::AbortFailover(
                "Replica never caught up before timeout",
            )),
        };
    }

    pub fn finish_failover(&mut self, audience: &mut Audience) {
        self.role_change = None;
        if self.failover.take().is_some() {
            audience
                .services
                .pause
                .end(PauseReason::Failover, audience.clients, audience.env);
        }
    }
}
