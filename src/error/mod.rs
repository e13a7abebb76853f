//! Every error that a command can answer with, and Redis's text for it.

mod admin;
mod array;
mod backup;
mod bloom;
mod cluster;
mod data;
mod hotkeys;
mod json;
mod migration;
mod script;
mod stream;

pub use admin::{AclRuleError, AdminError};
pub use array::ArrayError;
pub use backup::BackupError;
pub use bloom::BloomError;
pub use cluster::ClusterError;
pub use data::DataError;
pub use hotkeys::HotkeysError;
pub use json::JsonError;
pub use migration::MigrationError;
pub use script::{NAME_RULE, ScriptError};
pub use stream::StreamError;

/// The longest piece of a request that an error repeats.
const MAX_ECHO_BYTES: usize = 128;

/// A client's bytes, as text for an error message. Like Redis's, it ends at a NUL.
pub fn echo(bytes: &[u8]) -> String {
    let len = bytes
        .iter()
        .take(MAX_ECHO_BYTES)
        .take_while(|&&byte| byte != 0)
        .count();
    String::from_utf8_lossy(&bytes[..len]).into_owned()
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Data(#[from] DataError),
    #[error(transparent)]
    Stream(#[from] StreamError),
    #[error(transparent)]
    Json(#[from] JsonError),
    #[error(transparent)]
    Bloom(#[from] BloomError),
    #[error(transparent)]
    Array(#[from] ArrayError),
    #[error(transparent)]
    Admin(#[from] AdminError),
    #[error(transparent)]
    Script(#[from] ScriptError),
    #[error(transparent)]
    Backup(#[from] BackupError),
    #[error(transparent)]
    Hotkeys(#[from] HotkeysError),
    #[error(transparent)]
    Cluster(#[from] ClusterError),
    #[error(transparent)]
    Migration(#[from] MigrationError),

    // Requests that are not run
    #[error("ERR Protocol error: {0}")]
    Protocol(#[from] crate::resp::ProtocolError),
    #[error("ERR unknown command '{name}'{}{args}", if args.is_empty() { "" } else { ", with args beginning with: " })]
    UnknownCommand { name: String, args: String },
    #[error("ERR unknown subcommand '{0}'. Try {1} HELP.")]
    UnknownSubcommand(String, String),
    #[error("ERR unknown subcommand or wrong number of arguments for '{0}'. Try {1} HELP.")]
    SubcommandSyntax(String, String),
    #[error("ERR wrong number of arguments for '{0}' command")]
    Arity(&'static str),
    #[error("NOAUTH Authentication required.")]
    NoAuth,
    #[error("NOPERM {0}")]
    NoPermission(String),
    #[error("OOM command not allowed when used memory > 'maxmemory'.")]
    OutOfMemory,
    #[error("LOADING Redis is loading the dataset in memory")]
    Loading,
    #[error("BUSY Redis is busy running a script. You can only call {0} KILL or SHUTDOWN NOSAVE.")]
    Busy(&'static str),
    #[error("READONLY You can't write against a read only replica.")]
    ReadOnlyReplica,
    #[error("MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.")]
    StaleReplica,
    #[error("NOREPLICAS Not enough good replicas to write.")]
    TooFewReplicas,
    #[error("ERR Replica can't interact with the keyspace")]
    ReplicaTouchesKeys,
    #[error(
        "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. Commands that may modify the data set are disabled, because this instance is configured to report errors during writes if RDB snapshotting fails (stop-writes-on-bgsave-error option). Please check the Redis logs for details about the RDB error."
    )]
    SnapshotsFailing,
    #[error("MISCONF Errors writing to the AOF file: {0}")]
    AofFailing(String),
    #[error(
        "ERR Can't execute '{0}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context"
    )]
    Subscribed(&'static str),
    #[error(
        "ERR {0} command not allowed. If the {1} option is set to \"local\", you can run it from a local connection, otherwise you need to set this option in the configuration file, and then restart the server."
    )]
    Protected(String, &'static str),

    // Arguments
    #[error("ERR syntax error")]
    Syntax,
    #[error("ERR value is not an integer or out of range")]
    NotInteger,
    #[error("ERR value is not a valid float")]
    NotFloat,
    #[error("ERR value is out of range, must be positive")]
    Negative,
    #[error("ERR value is out of range, value must between {0} and {1}")]
    OutOfRange(i64, i64),
    #[error("ERR {0} should be greater than 0")]
    NotPositive(&'static str),
    #[error("ERR {0} options at the same time are not compatible")]
    OptionsClash(&'static str),
    #[error("ERR Number of keys can't be greater than number of args")]
    MoreKeysThanArgs,
    #[error("ERR Unsupported option {0}")]
    UnsupportedOption(String),
    #[error("ERR invalid numkeys value")]
    KeyCount,
    #[error("ERR wrong number of key-value pairs")]
    PairCount,
    #[error("ERR invalid cursor")]
    Cursor,
    #[error("ERR NOVALUES option can only be used in HSCAN")]
    NoValuesOutsideHscan,
    #[error("ERR timeout is not a float or out of range")]
    TimeoutNotFloat,
    #[error("ERR timeout is not an integer or out of range")]
    TimeoutNotInteger,
    #[error("ERR timeout is negative")]
    TimeoutNegative,
    #[error("ERR timeout is out of range")]
    TimeoutRange,

    // Keys and strings
    #[error("WRONGTYPE Operation against a key holding the wrong kind of value")]
    WrongType,
    #[error("ERR no such key")]
    NoSuchKey,
    #[error("ERR source and destination objects are the same")]
    SameObject,
    #[error("ERR DB index is out of range")]
    DbIndex,
    #[error("ERR invalid {0} DB index")]
    SwapIndex(&'static str),
    #[error("ERR invalid expire time in '{0}' command")]
    ExpireTime(&'static str),
    #[error("ERR increment or decrement would overflow")]
    Overflow,
    #[error("ERR decrement would overflow")]
    DecrementOverflow,
    #[error("ERR increment would produce NaN or Infinity")]
    NotFinite,
    #[error("ERR {0} is not an integer or out of range")]
    NamedNotInteger(&'static str),
    #[error("ERR {0} is not a valid float")]
    NamedNotFloat(&'static str),
    #[error("ERR {0} cannot be Infinity")]
    Infinite(&'static str),
    #[error("ERR applied increment would {0}")]
    AppliedIncrement(&'static str),
    #[error("ERR LBOUND can't be greater than UBOUND")]
    BoundsCrossed,
    #[error("ERR ENX flag requires an expiration")]
    EnxWithoutTime,
    #[error("ERR must be exactly 16 hexadecimal characters")]
    DigestLength,
    #[error("ERR Key should be of string type if conditions are specified")]
    ConditionOnCollection,
    #[error("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE")]
    Condition,
    #[error("ERR offset is out of range")]
    Offset,
    #[error("ERR string exceeds maximum allowed size (proto-max-bulk-len)")]
    StringTooLong,
    #[error("ERR The specified keys must contain string values")]
    LcsTypes,
    #[error("ERR If you want both the length and indexes, please just use IDX.")]
    LcsLenAndIdx,
    #[error("ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")]
    LcsTooLarge,
    #[error(
        "ERR An LFU maxmemory policy is not selected, access frequency not tracked. Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust."
    )]
    FrequencyNotTracked,
    #[error(
        "ERR An LFU maxmemory policy is selected, idle time not tracked. Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust."
    )]
    IdleTimeNotTracked,

    // Transactions and blocking
    #[error("ERR MULTI calls can not be nested")]
    NestedMulti,
    #[error("ERR {0} without MULTI")]
    WithoutMulti(&'static str),
    #[error("ERR WATCH inside MULTI is not allowed")]
    WatchInMulti,
    #[error("ERR Command not allowed inside a transaction")]
    NotInTransaction,
    #[error("EXECABORT Transaction discarded because of previous errors.")]
    TransactionFailed,
    #[error("EXECABORT Transaction discarded because of: {0}")]
    TransactionRefused(String),
    #[error(
        "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. This command is no longer allowed for the following reason: {0}"
    )]
    PermissionWithdrawn(&'static str),
    #[error("ERR {0} isn't allowed for {1}DENY BLOCKING client")]
    CannotWait(&'static str, &'static str),
    #[error("UNBLOCKED client unblocked via CLIENT UNBLOCK")]
    Unblocked,
    #[error(
        "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)"
    )]
    UnblockedByRoleChange,
}
