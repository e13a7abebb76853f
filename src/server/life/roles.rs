//! Becoming a replica, or a primary.

use log::info;

use crate::error::Error;
use crate::server::replication::RoleChange;
use crate::server::{Client, Server};

impl Server {
    /// REPLICAOF with an address.
    pub fn follow(&mut self, host: String, port: u16) {
        let (replication, _, mut source) = self.parts();
        replication.prepare_to_follow(&mut source.audience);
        let is_blocked = |client: &Client| {
            client
                .blocked
                .as_ref()
                .is_some_and(|wait| wait.is_interruptible())
        };
        for id in self.clients.ids_where(is_blocked) {
            self.fail_blocked(id, Error::UnblockedByRoleChange);
            self.clients.close_after_reply(id);
        }
        self.set_primary(Some((host, port)));
        let (replication, _, mut source) = self.parts();
        replication.connect_to_primary(&mut source.audience);
    }

    /// REPLICAOF NO ONE.
    pub fn become_primary(&mut self) {
        self.set_primary(None);
        let (replication, _, mut source) = self.parts();
        replication.lead(&mut source.audience);
    }

    fn set_primary(&mut self, address: Option<(String, u16)>) {
        self.env.config.replicaof = address;
        self.env.process.role_changed(&self.env.config);
    }

    pub fn abort_failover(&mut self, reason: &str) {
        info!("FAILOVER aborted: {reason}");
        if self.env.is_replica() {
            self.become_primary();
        }
        let (replication, _, mut source) = self.parts();
        replication.finish_failover(&mut source.audience);
    }

    /// Makes the change that a failover has come to.
    #[inline]
    pub(in crate::server) fn change_role_if_asked(&mut self) {
        match self.replication.take_role_change() {
            Some(RoleChange::Follow(host, port)) => self.follow(host, port),
            Some(RoleChange::AbortFailover(reason)) => self.abort_failover(reason),
            None => {}
        }
    }
}
