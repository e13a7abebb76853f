//! Errors of the commands that manage connections and the server.

#[derive(Debug, thiserror::Error)]
pub enum AdminError {
    // Connections
    #[error("WRONGPASS invalid username-password pair or user is disabled.")]
    WrongPassword,
    #[error(
        "ERR AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?"
    )]
    NoPasswordSet,
    #[error(
        "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time"
    )]
    HelloWithoutAuth,
    #[error("ERR Protocol version is not an integer or out of range")]
    ProtocolNotInteger,
    #[error("NOPROTO unsupported protocol version")]
    ProtocolVersion,
    #[error("ERR Syntax error in HELLO option '{0}'")]
    HelloOption(String),
    #[error("ERR can only reset normal client connections")]
    ResetSpecialClient,
    #[error("ERR {0} cannot contain spaces, newlines or special characters.")]
    NotAName(String),
    #[error("ERR Unrecognized option '{0}'")]
    UnrecognizedOption(String),
    #[error("ERR Unknown client type '{0}'")]
    ClientType(String),
    #[error("ERR Invalid client ID")]
    ClientId,
    #[error("ERR maxage is not an integer or out of range")]
    MaxAge,
    #[error("ERR No such client")]
    NoSuchClient,
    #[error("ERR No such user '{0}'")]
    NoSuchUser(String),
    #[error("ERR CLIENT PAUSE mode must be WRITE or ALL")]
    PauseMode,
    #[error("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")]
    UnblockReason,

    // Client-side caching
    #[error("ERR A client can only redirect to a single other client")]
    SecondRedirect,
    #[error("ERR The client ID you want redirect to does not exist")]
    NoRedirectTarget,
    #[error("ERR PREFIX option requires BCAST mode to be enabled")]
    PrefixWithoutBroadcast,
    #[error(
        "ERR You can't switch {0} before disabling tracking for this client, and then re-enabling it with a different mode."
    )]
    TrackingModeSwitch(&'static str),
    #[error("ERR OPTIN and OPTOUT are not compatible with BCAST")]
    OptionWithBroadcast,
    #[error("ERR You can't use both OPTIN and OPTOUT")]
    OptInAndOut,
    #[error(
        "ERR Prefix '{0}' overlaps with {2} prefix '{1}'. Prefixes for a single client must not overlap."
    )]
    PrefixOverlap(String, String, &'static str),
    #[error(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled"
    )]
    CachingWithoutTracking,
    #[error("ERR CLIENT CACHING {0} is only valid when tracking is enabled in {1} mode.")]
    CachingMode(&'static str, &'static str),

    // COMMAND and CONFIG
    #[error("ERR Invalid command specified")]
    InvalidCommand,
    #[error("ERR The command has no key arguments")]
    NoKeyArguments,
    #[error("ERR Invalid number of arguments specified for command")]
    InvalidArity,
    #[error("ERR Invalid arguments specified for command")]
    InvalidArguments,
    #[error("ERR Unknown option or number of arguments for CONFIG SET - '{0}'")]
    UnknownSetting(String),
    #[error("ERR CONFIG SET failed (possibly related to argument '{0}') - {1}")]
    Setting(String, String),
    #[error("ERR The server is running without a config file")]
    NoConfigFile,
    #[error("ERR Rewriting config file: {0}")]
    Rewrite(String),

    // ACL
    #[error("ERR Error in ACL SETUSER modifier '{0}': {1}")]
    AclRule(String, AclRuleError),
    #[error("ERR Unmatched parenthesis in acl selector starting at '{0}'.")]
    AclParenthesis(String),
    #[error("ERR Usernames can't contain spaces or null characters")]
    UserName,
    #[error("ERR The 'default' user cannot be removed")]
    DefaultUserRemoval,
    #[error("ERR Unknown category '{0}'")]
    UnknownCategory(String),
    #[error("ERR {0} '{1}' not found")]
    NotFound(&'static str, String),
    #[error(
        "ERR ACL GENPASS argument must be the number of bits for the output password, a positive number up to 4096"
    )]
    PasswordBits,
    #[error(
        "ERR This Redis instance is not configured to use an ACL file. You may want to specify users via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a Redis configuration file set) in order to store users in the Redis configuration."
    )]
    NoAclFile,
    #[error("ERR {0}")]
    AclFile(String),
    #[error(
        "ERR There was an error trying to save the ACLs. Please check the server logs for more information"
    )]
    AclSave,

    // Saving and moving data
    #[error("ERR Background save already in progress")]
    SaveInProgress,
    #[error(
        "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE SCHEDULE in order to schedule a BGSAVE whenever possible."
    )]
    ChildActive,
    #[error("ERR Can't save: {}", crate::sys::cause(.0))]
    Save(std::io::Error),
    #[error("ERR Background append only file rewriting already in progress")]
    RewriteInProgress,
    #[error(
        "ERR Can't execute an AOF background rewriting. Please check the server logs for more information."
    )]
    RewriteFailed,
    #[error("ERR DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options.")]
    ReloadOption,
    #[error("ERR Error trying to load the {0}, check server logs.")]
    Load(&'static str),
    #[error("BUSYKEY Target key name already exists.")]
    BusyKey,
    #[error("ERR Invalid {0} value, must be >= 0{1}")]
    RestoreValue(&'static str, &'static str),
    #[error("ERR {0}")]
    Payload(String),
    #[error("ERR When using MIGRATE KEYS option, the key argument must be set to the empty string")]
    MigrateKeys,
    #[error("IOERR error or timeout {0}")]
    MigrateIo(&'static str),
    #[error("ERR Target instance replied with error: {0}")]
    MigrateRefused(String),

    // Replication
    #[error("ERR Invalid master port")]
    PrimaryPort,
    #[error("ERR Invalid host '{0}'")]
    Host(String),
    #[error("ERR Command is not valid when client is a replica.")]
    FromReplica,
    #[error("ERR {0}")]
    Failover(&'static str),
    #[error("NOMASTERLINK Can't SYNC while not connected with my master")]
    NoPrimaryLink,
    #[error("NOMASTERLINK Can't SYNC while failing over")]
    SyncWhileFailingOver,
    #[error("ERR SYNC and PSYNC are invalid with pending output")]
    SyncWithPendingOutput,
    #[error("ERR Filtered replica requires EOF capability")]
    FilterNeedsEndMark,
    #[error("ERR Unsupported rdb-filter-only option: {0}")]
    RdbFilter(String),
    #[error("ERR Unrecognized REPLCONF option: {0}")]
    ReplconfOption(String),
    #[error(
        "ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a replica is configured to be writable (which is not the default) writes to replicas are just local and are not propagated."
    )]
    WaitOnReplica,
    #[error(
        "ERR WAITAOF cannot be used with replica instances. Please also note that writes to replicas are just local and are not propagated."
    )]
    WaitAofOnReplica,
    #[error("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.")]
    WaitAofWithoutAof,

    // The rest
    #[error("ERR count should be greater than or equal to -1")]
    SlowlogCount,
    #[error("ERR No samples available for event '{0}'")]
    NoLatencySamples(String),
    #[error("ERR No shutdown in progress.")]
    NoShutdown,
    #[error("ERR Errors trying to SHUTDOWN. Check logs.")]
    ShutdownFailed,
    #[error("REDIRECT {0}")]
    Redirect(String),
    #[error("ERR type should be one of the following: slow, large-request, large-reply")]
    CommandLogType,
    #[error("ERR This instance has cluster support disabled")]
    NoCluster,
    #[error("ERR Aeon does not support {0}")]
    Unsupported(&'static str),
    #[error(
        "ERR Wrong protocol type name. Please use one of the following: string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false"
    )]
    ProtocolTypeName,
    #[error("ERR RESP2 is not supported by this command")]
    NeedsResp3,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum AclRuleError {
    #[error("Syntax error")]
    Syntax,
    #[error("Unknown command or category name in ACL")]
    UnknownName,
    #[error(
        "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not have any effect. Try 'resetkeys' to start with an empty list of patterns"
    )]
    KeyAfterAll,
    #[error(
        "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not have any effect. Try 'resetchannels' to start with an empty list of channels"
    )]
    ChannelAfterAll,
    #[error("The password you are trying to remove from the user does not exist")]
    NoSuchPassword,
    #[error(
        "The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters"
    )]
    PasswordHash,
    #[error("Allowing first-arg of a subcommand is not supported")]
    FirstArgOfSubcommand,
}
