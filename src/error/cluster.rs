//! The errors of cluster mode: redirections, and the refusals of CLUSTER.

use crate::slot::HashSlot;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ClusterError {
    // Requests that this node does not serve
    #[error("MOVED {0} {1}")]
    Moved(HashSlot, String),
    #[error("ASK {0} {1}")]
    Ask(HashSlot, String),
    #[error("TRYAGAIN Multiple keys request during rehashing of slot")]
    TryAgain,
    #[error("CROSSSLOT Keys in request don't hash to the same slot")]
    CrossSlot,
    #[error("CLUSTERDOWN Hash slot not served")]
    Unserved,
    #[error("CLUSTERDOWN The cluster is down")]
    Down,
    #[error("CLUSTERDOWN The cluster is down and only accepts read commands")]
    OnlyReads,
    #[error("ERR {0} is not allowed in cluster mode")]
    OneDatabase(&'static str),
    #[error("ERR REPLICAOF not allowed in cluster mode.")]
    Replicaof,
    #[error("ERR FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.")]
    Failover,
    #[error(
        "ERR {0} option of SORT denied in Cluster mode when keys formed by the pattern may be in different slots."
    )]
    SortPattern(&'static str),
    #[error("ERR Can not run script on cluster, 'no-cluster' flag is set.")]
    NoClusterScript,
    #[error("ERR {0}")]
    InScript(String),

    // Slots
    #[error("ERR Invalid or out of range slot")]
    SlotNumber,
    #[error("ERR Invalid slot")]
    SlotToCount,
    #[error("ERR Invalid slot or number of keys")]
    SlotToList,
    #[error("ERR {0}tart slot number {1} is greater than end slot number {2}")]
    BackwardRange(char, HashSlot, HashSlot),
    #[error("ERR Slot {0} specified multiple times")]
    SlotRepeated(HashSlot),
    #[error("ERR Slot {0} is already busy")]
    SlotIsBusy(HashSlot),
    #[error("ERR Slot {0} is already unassigned")]
    SlotIsUnassigned(HashSlot),
    #[error("ERR A replica cannot be assigned slots")]
    SlotsForReplica,
    #[error("ERR DB must be empty to perform CLUSTER FLUSHSLOTS.")]
    FlushWithKeys,
    #[error("ERR Please use SETSLOT only with masters.")]
    SetSlotOnReplica,
    #[error("ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP")]
    SetSlotSyntax,
    #[error("ERR I'm not the owner of hash slot {0}")]
    NotOwner(HashSlot),
    #[error("ERR I'm already the owner of hash slot {0}")]
    AlreadyOwner(HashSlot),
    #[error("ERR I don't know about node {0}")]
    UnknownPartner(String),
    #[error("ERR Target node is not a master")]
    TargetIsReplica,
    #[error(
        "ERR Can't assign hashslot {0} to a different node while I still hold keys for this hash slot."
    )]
    SlotHasKeys(HashSlot),
    #[error("ERR Unrecognized sort metric for ORDERBY.")]
    Metric,
    #[error("ERR Limit has to lie in between 1 and 16384 (maximum number of slots).")]
    Limit,
    #[error("ERR Multiple filters of the same type are disallowed.")]
    FilterRepeated,

    // Nodes
    #[error("ERR Unknown node {0}")]
    UnknownNode(String),
    #[error("ERR Invalid {0} port specified: {1}")]
    Port(&'static str, String),
    #[error("ERR Invalid node address specified: {0}:{1}")]
    Address(String, String),
    #[error("ERR A cluster has at most 16384 nodes")]
    TooManyNodes,
    #[error("ERR I tried hard but I can't forget myself...")]
    ForgetsItself,
    #[error("ERR Can't forget my master!")]
    ForgetsItsPrimary,
    #[error("ERR Can't replicate myself")]
    ReplicatesItself,
    #[error("ERR I can only replicate a master, not a replica.")]
    ReplicatesReplica,
    #[error("ERR To set a master the node must be empty and without assigned slots.")]
    NotEmpty,
    #[error("ERR The specified node is not a master")]
    NotPrimary,
    #[error("ERR You should send CLUSTER FAILOVER to a replica")]
    FailoverOfPrimary,
    #[error("ERR I'm a replica but my master is unknown to me")]
    PrimaryIsUnknown,
    #[error("ERR Master is down or failed, please use CLUSTER FAILOVER FORCE")]
    PrimaryIsDown,
    #[error("ERR Invalid config epoch specified: {0}")]
    Epoch(i64),
    #[error(
        "ERR The user can assign a config epoch only when the node does not know any other node."
    )]
    EpochInCluster,
    #[error("ERR Node config epoch is already non-zero")]
    EpochIsSet,
    #[error("ERR CLUSTER RESET can't be called with master nodes containing keys")]
    ResetWithKeys,
    #[error("ERR error saving the cluster node config: {0}")]
    Save(String),
    #[error("ERR Unknown direction {0}")]
    Direction(String),
}
