//! The errors of scripts and functions.

#[derive(Debug, thiserror::Error)]
pub enum ScriptError {
    // Requests
    #[error("NOSCRIPT No matching script. Please use EVAL.")]
    NoScript,
    #[error("ERR Function not found")]
    NoFunction,
    #[error("ERR Library not found")]
    NoLibrary,
    #[error("ERR Bad number of keys provided")]
    KeyCount,
    #[error("ERR Number of keys can't be negative")]
    NegativeKeys,
    #[error("ERR SCRIPT FLUSH only support SYNC|ASYNC option")]
    ScriptFlushMode,
    #[error("ERR FUNCTION FLUSH only supports SYNC|ASYNC option")]
    FunctionFlushMode,
    #[error("ERR Use SCRIPT DEBUG YES/SYNC/NO")]
    DebugMode,
    #[error("ERR The Lua debugger is not supported by Aeon")]
    NoDebugger,
    #[error("ERR Unknown option given: {}", .0.trim_end_matches(['\r', '\n']))]
    LoadOption(String),
    #[error("ERR Unknown argument {0}")]
    ListOption(String),
    #[error("ERR library name argument was not given")]
    ListPattern,
    #[error("ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")]
    RestorePolicy,
    #[error("ERR {0}")]
    Payload(String),
    #[error("NOTBUSY No scripts in execution right now.")]
    NotBusy,
    #[error(
        "UNKILLABLE Sorry the script already executed write commands against the dataset. You can either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command."
    )]
    AlreadyWrote,
    #[error(
        "UNKILLABLE The busy script was sent by a master instance in the context of replication and cannot be killed."
    )]
    SentByPrimary,

    // Sources
    #[error("ERR Invalid script shebang")]
    Shebang,
    #[error("ERR Invalid engine in script shebang")]
    ShebangQuotes,
    #[error("ERR Unexpected engine in script shebang: {0}")]
    ShebangEngine(String),
    #[error("ERR Unknown lua shebang option: {0}")]
    ShebangOption(String),
    #[error("ERR Unexpected flag in script shebang: {0}")]
    ShebangFlag(String),
    #[error("ERR Error compiling script (new function): {0}")]
    CompileScript(String),
    #[error("ERR Missing library metadata")]
    MissingMetadata,
    #[error("ERR Invalid library metadata")]
    Metadata,
    #[error("ERR Invalid metadata value given: {0}")]
    MetadataValue(String),
    #[error("ERR Invalid metadata value, name argument was given multiple times")]
    RepeatedName,
    #[error("ERR Library name was not given")]
    MissingName,
    #[error("ERR {}", NAME_RULE)]
    LibraryName,
    #[error("ERR Engine '{0}' not found")]
    NoEngine(String),
    #[error("ERR Library '{0}' already exists")]
    LibraryExists(String),
    #[error("ERR Library {0} already exists")]
    RestoredLibraryExists(String),
    #[error("ERR Function {0} already exists")]
    FunctionExists(String),
    #[error("ERR Error compiling function: {0}")]
    CompileLibrary(String),
    #[error("ERR Error registering functions: {0}")]
    Register(String),
    #[error("ERR No functions registered")]
    EmptyLibrary,

    // Running
    #[error("ERR Can not execute a script with write flag using *_ro command.")]
    WritingScript,
    #[error("ERR Error running script {0}, {1}")]
    Aborted(String, String),
    #[error("ERR Not enough memory for a Lua interpreter")]
    NoInterpreter,

    // The commands of a script
    #[error("ERR Unknown Redis command called from script")]
    UnknownCommand,
    #[error("ERR Wrong number of args calling Redis command from script")]
    Arity,
    #[error("ERR This Redis command is not allowed from script")]
    NotAllowed,
    #[error("ERR Can not execute the command on a stale replica")]
    Stale,
    #[error("ERR ACL failure in script: {0}")]
    Denied(String),
    #[error("ERR Write commands are not allowed from read-only scripts.")]
    ReadOnly,
    #[error("ERR The reply is too large for a script")]
    ReplyTooLarge,
}

/// Redis gives the same text for the names of functions.
pub const NAME_RULE: &str = "Library names can only contain letters, numbers, or underscores(_) and must be at least one character long";
