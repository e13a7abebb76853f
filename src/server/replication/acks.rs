//! Acknowledgements: how far a client's last write has got, for WAIT and WAITAOF, and what a
//! replica says of that.

use super::link::Link;
use crate::resp::{Replied, Reply, write_command};
use crate::server::Server;
use crate::server::propagation::Mark;

#[derive(Clone, Copy)]
pub struct AckWait {
    pub write: Mark,
    pub replicas: i64,
    /// For WAITAOF, whether the local AOF is wanted too; replicas then count once they have synced.
    pub local_aof: Option<bool>,
}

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

impl Server {
    pub fn count_acks(&self, wait: AckWait) -> Acks {
        let online = self
            .replicas()
            .map(|(_, replica)| replica)
            .filter(|replica| replica.is_online());
        let reached = online.map(|replica| {
            if wait.local_aof.is_some() {
                replica.synced_offset
            } else {
                Some(replica.acked_offset)
            }
        });
        let replicas = reached
            .filter(|&offset| offset >= Some(wait.write.replication))
            .count();
        let synced = self
            .aof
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
        self.replication.wants_acks = true;
    }

    pub(super) fn ask_for_acks(&mut self) {
        if self.replication.wants_acks && !self.pause.holds_writes() {
            self.ask_for_acks_now();
        }
    }

    pub(in crate::server) fn ask_for_acks_now(&mut self) {
        self.replication.wants_acks = false;
        if !self.is_replica() && !self.replication.replicas.is_empty() {
            self.tell_replicas(&[b"REPLCONF", b"GETACK", b"*"]);
        }
    }

    /// Tells the primary how far the stream has been applied, and how far it is on disk.
    pub fn acknowledge(&mut self) {
        let Link::Up(id) = self.replication.link else {
            return;
        };
        let synced = self.aof.synced().map(|mark| mark.replication);
        self.replication.link_history.reported_synced = synced;
        let (offset, synced) = (
            self.replication.offset.to_string(),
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
        self.send(id, |reply| reply.raw(&command));
    }

    pub(super) fn acknowledge_fsync(&mut self) {
        if self.aof.synced().map(|mark| mark.replication)
            != self.replication.link_history.reported_synced
        {
            self.acknowledge();
        }
    }
}
