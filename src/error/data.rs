//! Errors of the commands for lists, hashes, sets, sorted sets, bitmaps, HyperLogLog, GEO and SORT.

#[derive(Debug, thiserror::Error)]
pub enum DataError {
    // Counts and ranges
    #[error("ERR {0} can't be negative")]
    NegativeOption(&'static str),
    #[error("ERR COUNT must be > 0")]
    CountNotPositive,
    #[error("ERR value is out of range")]
    CountRange,
    #[error("ERR value is out of range, at most {0} members can be drawn in one reply")]
    TooManyDraws(usize),
    #[error("ERR index out of range")]
    Index,
    #[error(
        "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to start from the end of the list"
    )]
    RankZero,

    #[error("ERR argument must be a memory value bigger than 1 and smaller than 4gb")]
    PackedThreshold,
    #[error("ERR Not a listpack encoded object.")]
    NotListpack,

    // Hashes
    #[error("ERR hash value is not an integer")]
    FieldNotInteger,
    #[error("ERR hash value is not a float")]
    FieldNotFloat,
    #[error("ERR value is NaN or Infinity")]
    IncrementNotFinite,
    #[error("ERR invalid expire time, must be >= 0")]
    NegativeExpireTime,
    #[error("ERR Mandatory argument FIELDS is missing or not at the right position")]
    FieldsMissing,
    #[error("ERR Parameter `numFields` should be greater than 0")]
    ExpireFieldCount,
    #[error("ERR Number of fields must be a positive integer")]
    FieldCount,
    #[error("ERR invalid number of fields")]
    SetFieldCount,
    #[error("ERR The `numfields` parameter must match the number of arguments")]
    FieldCountMismatch,
    #[error("ERR Only one of {0} arguments can be specified")]
    OnlyOneOf(&'static str),
    #[error("ERR FIELDS keyword specified multiple times")]
    FieldsRepeated,
    #[error("ERR duplicate field name in fieldset")]
    FieldsetRepeats,
    #[error("ERR no such fieldset")]
    NoFieldset,
    #[error("ERR value count does not match fieldset field count")]
    FieldsetLength,
    #[error("ERR FIELDS requires at least numfields and one field argument")]
    FieldsCutShort,
    #[error("ERR wrong number of arguments")]
    TooFewFields,
    #[error("ERR missing {0}")]
    Missing(&'static str),
    #[error("ERR Multiple condition flags specified")]
    SeveralConditions,
    #[error("ERR unknown argument: {0}")]
    UnknownArgument(String),

    // Sorted sets
    #[error("ERR INCR option supports a single increment-element pair")]
    SeveralIncrements,
    #[error("ERR resulting score is not a number (NaN)")]
    ScoreNotNumber,
    #[error("ERR min or max is not a float")]
    ScoreBound,
    #[error("ERR min or max not valid string range item")]
    NameBound,
    #[error(
        "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX"
    )]
    LimitByRank,
    #[error("ERR syntax error, WITHSCORES not supported in combination with BYLEX")]
    ScoresByName,
    #[error("ERR at least 1 input key is needed for '{0}' command")]
    NoInputKeys(&'static str),
    #[error("ERR weight value is not a float")]
    Weight,

    // Bitmaps
    #[error("ERR bit offset is not an integer or out of range")]
    BitOffset,
    #[error("ERR bit is not an integer or out of range")]
    Bit,
    #[error("ERR The bit argument must be 1 or 0.")]
    SoughtBit,
    #[error("ERR BITOP NOT must be called with a single source key.")]
    NotOfSeveral,
    #[error("ERR BITOP {0} must be called with at least two source keys.")]
    TooFewSources(String),
    #[error(
        "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is."
    )]
    BitFieldType,
    #[error("ERR Invalid OVERFLOW type specified")]
    OverflowType,
    #[error("ERR BITFIELD_RO only supports the GET subcommand")]
    BitFieldReadOnly,

    // HyperLogLog
    #[error("WRONGTYPE Key is not a valid HyperLogLog string value.")]
    NotSketch,
    #[error("INVALIDOBJ Corrupted HLL object detected")]
    CorruptSketch,
    #[error("ERR The specified key does not exist")]
    NoSuchSketch,
    #[error("ERR HLL encoding is not sparse")]
    NotSparse,
    #[error("ERR Unknown PFDEBUG subcommand '{0}'")]
    UnknownSketchProbe(String),
    #[error("ERR Argument must be ON or OFF")]
    NotOnOrOff,
    #[error("TESTFAILED {0}")]
    SelfTest(&'static str),

    // GEO
    #[error("ERR invalid longitude,latitude pair {0:.6},{1:.6}")]
    Coordinates(f64, f64),
    #[error("ERR unsupported unit provided. please use M, KM, FT, MI")]
    Unit,
    #[error("ERR need numeric {0}")]
    NotNumeric(&'static str),
    #[error("ERR {0} cannot be negative")]
    NegativeLength(&'static str),
    #[error("ERR could not decode requested zset member")]
    NoSuchPlace,
    #[error("ERR {0} is not compatible with WITHDIST, WITHHASH and WITHCOORD options")]
    StoreWithDetails(&'static str),
    #[error("ERR exactly one of {0} can be specified for {1}")]
    ExactlyOneOf(&'static str, String),
    #[error("ERR the ANY argument requires COUNT argument")]
    AnyWithoutCount,
    #[error("ERR invalid number of vertices")]
    VertexCount,
    #[error("ERR GEOSEARCH BYPOLYGON must have at least 3 vertices")]
    TooFewVertices,

    // SORT
    #[error("ERR One or more scores can't be converted into double")]
    SortScore,
    #[error("ERR {0} option of SORT denied due to insufficient ACL permissions.")]
    SortPatternDenied(&'static str),
}
