//! Errors of the stream commands.

#[derive(Debug, thiserror::Error)]
pub enum StreamError {
    // IDs
    #[error("ERR Invalid stream ID specified as stream command argument")]
    Id,
    #[error("ERR invalid {0} ID for the interval")]
    Interval(&'static str),
    #[error("ERR Number of IDs must be a positive integer")]
    IdCount,
    #[error("ERR The `numids` parameter must match the number of arguments")]
    IdCountMismatch,

    // Adding and trimming
    #[error("ERR The ID specified in XADD must be greater than 0-0")]
    ZeroId,
    #[error("ERR The ID specified in XADD is equal or smaller than the target stream top item")]
    IdNotGreater,
    #[error("ERR The stream has exhausted the last possible ID, unable to add more items")]
    IdsExhausted,
    #[error("ERR Elements are too large to be stored")]
    EntryTooLarge,
    #[error("ERR The {0} argument must be >= 0.")]
    Negative(&'static str),
    #[error("ERR syntax error, MAXLEN and MINID options at the same time are not compatible")]
    TwoThresholds,
    #[error("ERR syntax error, LIMIT cannot be used without specifying a trimming strategy")]
    LimitWithoutThreshold,
    #[error("ERR syntax error, LIMIT cannot be used without the special ~ option")]
    LimitWhenExact,
    #[error("ERR syntax error, XTRIM must be called with a trimming strategy")]
    NoThreshold,
    #[error("ERR entries_added must be positive")]
    NegativeEntriesAdded,
    #[error("ERR The ID specified in XSETID is smaller than {0}")]
    LastIdBelow(&'static str),
    #[error("ERR The entries_added specified in XSETID is smaller than the target stream length")]
    EntriesAddedBelowLength,

    // Idempotent IDs
    #[error("ERR syntax error, IDMP/IDMPAUTO specified multiple times")]
    TwoProducers,
    #[error("ERR syntax error, {0} requires a non-empty {1} ID")]
    EmptyIdempotentOption(&'static str, &'static str),
    #[error("ERR syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs")]
    IdempotentWithId,
    #[error("ERR {0} ID must be non-empty")]
    EmptyRecord(&'static str),
    #[error("ERR No such message in stream")]
    NoEntry,
    #[error("ERR IID already exists for this producer with a different stream ID")]
    RecordExists,
    #[error("ERR {0} specified multiple times")]
    Repeated(&'static str),
    #[error("ERR {0} must be between {1} and {2} {3}")]
    Between(&'static str, u64, u64, &'static str),
    #[error("ERR At least one parameter must be specified")]
    NoParameter,

    // Releasing
    #[error("ERR mode must be SILENT, FAIL, or FATAL")]
    ReleaseMode,
    #[error("ERR number of IDs doesn't match numids")]
    TooFewIds,
    #[error("ERR Invalid RETRYCOUNT value, must be >= 0")]
    RetryCount,
    #[error("ERR Unrecognized XNACK option '{0}'")]
    ReleaseOption(String),
    #[error("ERR syntax error, expected IDS keyword")]
    IdsMissing,

    // Reading
    #[error("ERR {0} must be a positive integer")]
    NotPositive(&'static str),
    #[error("ERR MAXCOUNT must be greater than or equal to COUNT")]
    MaxCountBelowCount,
    #[error("ERR Unbalanced '{0}' list of streams: for each stream key an {1} must be specified.")]
    Unbalanced(&'static str, &'static str),
    #[error("ERR The {0} option is only supported by XREADGROUP. You called XREAD instead.")]
    GroupOption(&'static str),
    #[error("ERR Missing GROUP option for XREADGROUP")]
    GroupMissing,
    #[error(
        "ERR The {0} ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer by specifying a proper ID, or use the > ID to get new messages. The {0} ID would just return an empty result set."
    )]
    MeaninglessInGroup(char),
    #[error(
        "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option."
    )]
    UndeliveredOutsideGroup,

    // Groups
    #[error("NOGROUP No such key '{key}' or consumer group '{group}'{context}")]
    NoKeyOrGroup {
        key: String,
        group: String,
        context: &'static str,
    },
    #[error("NOGROUP No such consumer group '{group}' for key name '{key}'")]
    NoGroup { key: String, group: String },
    #[error("BUSYGROUP Consumer Group name already exists")]
    GroupExists,
    #[error(
        "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use the MKSTREAM option to create an empty stream automatically."
    )]
    NoStream,
    #[error("ERR value for ENTRIESREAD must be positive or -1")]
    EntriesRead,
    #[error("ERR Invalid {0} argument for {1}")]
    ClaimArgument(&'static str, &'static str),
    #[error("ERR Unrecognized XCLAIM option '{0}'")]
    ClaimOption(String),
}
