//! Errors of the JSON commands. Many of RedisJSON's have no code.

#[derive(Debug, thiserror::Error)]
pub enum JsonError {
    // Keys
    #[error("Existing key has wrong Redis type")]
    WrongType,
    #[error("ERR could not perform this operation on a key that doesn't exist")]
    NoKey,
    #[error("ERR new objects must be created at the root")]
    NotRoot,

    // Arguments
    #[error("Couldn't parse as UTF-8 string")]
    NotUtf8,
    #[error("Couldn't parse as integer")]
    NotInteger,
    #[error("ERR wrong format")]
    Format,
    #[error("ERR wrong reply format")]
    ReplyFormat,
    #[error("ERR FORMAT argument is not supported on RESP2")]
    FormatNeedsResp3,
    #[error("Legacy paths are supported only with FORMAT STRINGS")]
    FormatNeedsJsonPath,
    #[error("ERR invalid FPHA type")]
    FloatType,
    #[error("ERR unknown subcommand - try `JSON.DEBUG HELP`")]
    Subcommand,

    // Values
    #[error("{0}")]
    Syntax(String),
    /// In a value that is not to be stored as it is.
    #[error("ERR {0}")]
    Operand(Box<JsonError>),
    #[error("value out of range for {0}")]
    FloatRange(String),
    #[error("ERR recursion limit exceeded")]
    TooDeep,
    #[error("bad input number")]
    BadNumber,
    #[error("ERR result is not a number")]
    NotNumber,
    #[error("ERR numeric overflow")]
    Overflow,
    #[error("ERR the command would add more than proto-max-bulk-len to a JSON document")]
    TooMuchGrowth,
    #[error("ERR the JSON reply would be longer than {0} bytes")]
    ReplyTooLong(usize),

    // Paths
    #[error("Error occurred on position {0}.")]
    PathSyntax(String),
    #[error("ERR Path '{0}' does not exist")]
    NoPath(String),
    #[error("ERR Path '{0}' does not exist or {1}")]
    NoPathOr(String, &'static str),
    #[error("WRONGTYPE wrong type of path value - expected {0} but found {1}")]
    Expected(&'static str, String),
    #[error("Err wrong static path")]
    NotStatic,
    #[error("ERR array index out of range")]
    NoElement,
    #[error("ERR index out of bounds")]
    Index,
    #[error(
        "ERR computed/projection expressions are only supported by JSON.GET/JSON.MGET/JSON.RESP"
    )]
    Projection,
    #[error("ERR the JSONPath is longer than {0} bytes")]
    PathTooLong(usize),
    #[error("ERR the JSONPath is nested more than {0} deep")]
    PathTooDeep(usize),
    #[error("ERR the JSONPath takes too much work to evaluate")]
    TooMuchWork,
    #[error("ERR the regular expression in the JSONPath is too large")]
    PatternTooLarge,
}
