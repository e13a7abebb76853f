//! Errors of the array commands.

#[derive(Debug, thiserror::Error)]
pub enum ArrayError {
    #[error("ERR invalid array index")]
    Index,
    #[error("ERR array index overflow")]
    IndexOverflow,
    #[error("ERR insert index overflow")]
    CursorOverflow,
    #[error("ERR range exceeds maximum of {0} items")]
    RangeTooLong(u64),
    #[error("ERR invalid {0}")]
    Invalid(&'static str),
    #[error("ERR {0} must be positive")]
    NotPositive(&'static str),
    #[error("ERR unknown operation")]
    Operation,
    #[error("ERR MATCH requires a value argument")]
    MatchWithoutValue,
    #[error("ERR too many predicates, maximum is {0}")]
    TooManyPredicates(usize),
    #[error("ERR regular expression is too long, maximum is {0} bytes")]
    PatternTooLong(usize),
    #[error("ERR {0}")]
    Pattern(#[from] crate::text::RegexError),
}
