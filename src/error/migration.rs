//! The errors of atomic slot migration.

use crate::slot::HashSlot;

#[derive(Debug, thiserror::Error)]
pub enum MigrationError {
    #[error("ERR unknown argument")]
    UnknownArgument,
    #[error("ERR slot migration not allowed on replica.")]
    OnReplica,
    #[error("ERR all slot states must be STABLE to start a slot migration task.")]
    NotStable,
    #[error("ERR overlapping import exists for slot range: {0}-{1}")]
    Overlap(HashSlot, HashSlot),
    #[error("ERR slot has no owner: {0}")]
    NoOwner(HashSlot),
    #[error("ERR slots belong to different source nodes")]
    SeveralSources,
    #[error("ERR this node is already the owner of the slot range")]
    AlreadyOwner,
    #[error("ERR another ASM task is already in progress")]
    Busy,
    #[error(
        "ERR Slot {0} is currently in an active atomic slot migration. CLUSTER SETSLOT cannot be used at this time. To perform a legacy slot migration instead, first cancel the ongoing task with CLUSTER MIGRATION CANCEL"
    )]
    SlotIsMoving(HashSlot),
    #[error(
        "ERR There is a pending trim job for slot {0}. Most probably, this is due to a failed atomic slot migration. CLUSTER SETSLOT cannot be used at this time. Please retry later once the trim job is completed."
    )]
    SlotAwaitsTrim(HashSlot),

    // TRIMSLOTS
    #[error("ERR missing ranges argument")]
    RangesMissing,
    #[error("ERR invalid number of ranges")]
    RangeCount,
    #[error("ERR the slot {0} is served by this node")]
    SlotIsServed(HashSlot),

    // Between nodes
    #[error("ERR Cannot authenticate as an internal connection on non-cluster instances")]
    InternalLoginWithoutCluster,
    #[error("WRONGPASS invalid internal password")]
    InternalPassword,
    #[error("ERR CLUSTER SYNCSLOTS subcommands are only allowed for {0}")]
    OnlyFor(&'static str),
    #[error("ERR Invalid node id length {0}")]
    NodeIdLength(usize),
    #[error("ERR Node {0} not found in cluster")]
    NodeNotFound(String),
    #[error("ERR Invalid slot info: {0}")]
    SlotInfo(String),
    #[error("ERR CLUSTER SYNCSLOTS CONF ASM-TASK only allowed on replica")]
    TaskOnPrimary,
    #[error("ERR Unknown option {0}")]
    UnknownOption(String),
    #[error("ERR This node is not the owner of the slots")]
    NotOwner,
    #[error("ERR The destination node must first name itself with CONF NODE-ID")]
    NoTarget,
    #[error("ERR Destination node {0} is not a master")]
    TargetNotPrimary(String),
    #[error("NOTREADY Cluster is not ready to migrate slots")]
    NotReady,
    #[error("ERR Another ASM task is already in progress")]
    SourceBusy,
    #[error("ERR Invalid task id")]
    TaskId,
    #[error("ERR No slot migration task in progress")]
    NoTask,
    #[error("ERR Another migration task is already in progress")]
    OtherTask,
    #[error("ERR Unexpected end of a snapshot or a stream")]
    UnexpectedEnd,
    #[error("ERR Failed to set ASM fail point")]
    Failpoint,
}
