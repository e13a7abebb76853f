//! Errors of the Bloom filter commands. Some of RedisBloom's have no code.

#[derive(Debug, thiserror::Error)]
pub enum BloomError {
    #[error("ERR not found")]
    NotFound,
    #[error("ERR item exists")]
    Exists,
    #[error("ERR could not create filter")]
    CannotCreate,
    #[error("ERR Insufficient memory to create filter")]
    TooLarge,
    #[error("ERR non scaling filter is full")]
    Full,
    #[error("ERR problem inserting into filter")]
    CannotGrow,

    // BF.RESERVE
    #[error("ERR bad {0}")]
    Bad(&'static str),
    #[error("ERR (0 < error rate range < 1) ")]
    ErrorRate,
    #[error("ERR (capacity should be larger than 0)")]
    Capacity,
    #[error("ERR no expansion")]
    NoExpansion,
    #[error("ERR expansion should be greater or equal to 1")]
    Expansion,
    #[error("Nonscaling filters cannot expand")]
    CannotExpand,

    // BF.INSERT and BF.INFO
    #[error("Bad {0}")]
    BadOption(&'static str),
    #[error("Unknown argument received")]
    UnknownOption,
    #[error("Invalid information value")]
    UnknownFact,

    // BF.SCANDUMP and BF.LOADCHUNK
    #[error("Second argument must be numeric")]
    DumpCursor,
    #[error("ERR Second argument must be numeric")]
    LoadCursor,
    #[error("ERR received bad data")]
    BadData,
    #[error("ERR invalid offset - no link found")]
    Offset,
    #[error("ERR invalid chunk - Too big for current filter")]
    ChunkTooLong,
}
