//! CLUSTER INFO.

use super::Cluster;
use super::protocol::message::Kind;
use super::protocol::{Health, Node};
use crate::server::observe::Info;

impl Cluster {
    pub fn write_info(&self, info: &mut Info) {
        let topology = self.topology();
        let slots = |wanted: fn(&Node) -> bool| -> usize {
            topology
                .voters()
                .filter(|node| wanted(node))
                .map(|node| node.slots().len())
                .sum()
        };
        info.field(
            "cluster_state",
            if self.protocol.is_up() { "ok" } else { "fail" },
        )
        .field("cluster_slots_assigned", slots(|_| true))
        .field("cluster_slots_ok", slots(|node| node.health == Health::Up))
        .field(
            "cluster_slots_pfail",
            slots(|node| node.health == Health::Suspected),
        )
        .field("cluster_slots_fail", slots(Node::has_failed))
        .field("cluster_known_nodes", topology.nodes().len())
        .field("cluster_size", topology.voters().count())
        .field("cluster_current_epoch", topology.current_epoch)
        .field(
            "cluster_my_epoch",
            topology.head_of(topology.me()).config_epoch,
        );
        let traffic = &self.protocol.traffic;
        for (way, counts) in [("sent", traffic.sent), ("received", traffic.received)] {
            for ((_, kind), count) in Kind::ALL
                .into_iter()
                .zip(counts)
                .filter(|&(_, count)| count > 0)
            {
                info.field(format_args!("cluster_stats_messages_{kind}_{way}"), count);
            }
            info.field(
                format_args!("cluster_stats_messages_{way}"),
                counts.iter().sum::<u64>(),
            );
        }
        info.field(
            "total_cluster_links_buffer_limit_exceeded",
            self.bus.overflows,
        );
    }
}
