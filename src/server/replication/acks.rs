//! Acknowledgements: how far a client's last write has got, for WAIT and WAITAOF, and what a
//! replica says of that.

use super::Replication;
use super::link::Link;
use crate::resp::{Replied, Reply, write_command};
use crate::server::clients::Clients;
use crate::server::clients::blocking::AckWait;
use crate::server::durability::Aof;
use crate::server::env::Env;
use crate::server::keyspace::Audience;
use crate::server::propagation::Propagation;

/// Who has the write so far.
#[derive(Clone, Copy)]
pub struct Acks {
    local_aof: Option<bool>,
    replicas: usize,
    pub enough: bool,
}

impl Acks {
    pub fn reply(self, reply: &mut Reply) -> Replied {
        if let Some(synced) = self.local_aof {
            reply.array(2);
            reply.flag(synced);
        }
        reply.integer(self.replicas)
    }
}

impl Replication {
    /// How far each replica that is online has got, and how far its disk has.
    pub fn acks(&self) -> impl Iterator<Item = (u64, Option<u64>)> {
        let online = self.replicas.values().filter(|replica| replica.is_online());
        online.map(|replica| (replica.acked_offset, replica.synced_offset))
    }

    pub fn count_acks(&self, wait: AckWait, aof: &Aof) -> Acks {
        let reached = self
            .acks()
            .map(|(acked, synced)| wait.local_aof.map_or(Some(acked), |_| synced));
        let replicas = reached
            .filter(|&offset| offset >= Some(wait.write.replication))
            .count();
        let synced = aof
            .synced()
            .is_some_and(|synced| synced.aof >= wait.write.aof);
        let enough = replicas as i64 >= wait.replicas && (synced || wait.local_aof != Some(true));
        Acks {
            local_aof: wait.local_aof.map(|_| synced),
            replicas,
            enough,
        }
    }

    /// One question at the end of the turn serves all who began to wait in it.
    pub fn want_acks(&mut self) {
        self.wants_acks = true;
    }

    pub fn ask_for_acks(&mut self, clients: &Clients, stream: &mut Propagation, env: &Env) {
        self.wants_acks = false;
        if !env.is_replica() && !clients.replicas().is_empty() {
            stream.tell_replicas(&[b"REPLCONF", b"GETACK", b"*"]);
        }
    }

    /// Tells the primary how far the stream has been applied, and how far it is on disk.
    pub fn acknowledge(&mut self, aof: &Aof, audience: &mut Audience) {
        let Link::Up(id) = self.link else {
            return;
        };
        let synced = aof.synced().map(|mark| mark.replication);
        self.link_history.reported_synced = synced;
        let (offset, synced) = (
            audience.stream.offset().to_string(),
            synced.map(|synced| synced.to_string()),
        );
        let mut words: Vec<&[u8]> = vec![b"REPLCONF", b"ACK", offset.as_bytes()];
        words.extend(
            synced
                .iter()
                .flat_map(|synced| [b"FACK", synced.as_bytes()]),
        );
        let mut command = Vec::new();
        write_command(&mut command, &words);
        audience
            .clients
            .send(id, audience.env, |reply| reply.raw(&command));
    }

    pub(super) fn acknowledge_fsync(&mut self, aof: &Aof, audience: &mut Audience) {
        if aof.synced().map(|mark| mark.replication) != self.link_history.reported_synced {
            self.acknowledge(aof, audience);
        }
    }
}
