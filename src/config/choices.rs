//! Settings whose value is one of a few names.

use super::syntax::{Parsed, Plain, Syntax, one_of_error};

/// Declares enums whose variants are listed in the order of Redis's error message.
macro_rules! choices {
    ($(
        $(#[$meta:meta])*
        $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $text:literal $(| $also:literal)?,)+ }
    )+) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
        pub enum $name {
            #[default]
            $($(#[$variant_meta])* $variant,)+
        }

        impl $name {
            /// The value as a configuration file spells it.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)+
                }
            }
        }

        impl Syntax<$name> for Plain {
            fn parse(&self, text: &[u8], _: &$name) -> Parsed<$name> {
                $(
                    if [$text $(, $also)?].iter().any(|name| text.eq_ignore_ascii_case(name.as_bytes())) {
                        return Ok($name::$variant);
                    }
                )+
                Err(one_of_error(&[$($text, $($also,)?)+]))
            }

            fn show(&self, value: &$name) -> Vec<u8> {
                value.name().into()
            }

            #[cfg(test)]
            fn accepts(&self) -> String {
                [$($text),+].join(", ")
            }
        }
    )+};
}

choices! {
    /// How a background snapshot is taken.
    SnapshotMethod { Auto = "auto", Fork = "fork", Incremental = "incremental", }
    /// The oldest server that snapshots must open in.
    Compatibility { Any = "any", Redis70 = "redis-7.0", Redis72 = "redis-7.2", Redis74 = "redis-7.4", Redis82 = "redis-8.2", Redis810 = "redis-8.10", Valkey8 = "valkey-8", Valkey9 = "valkey-9", }
    /// From the most talkative to the least.
    LogLevel {
        Debug = "debug",
        Verbose = "verbose",
        Notice = "notice",
        Warning = "warning",
        Nothing = "nothing",
    }

    LogFormat {
        Legacy = "legacy",
        Logfmt = "logfmt",
        Json = "json",
    }

    TimestampFormat {
        Legacy = "legacy",
        Iso8601 = "iso8601",
        Milliseconds = "milliseconds",
    }

    SyslogFacility {
        User = "user",
        Local0 = "local0",
        Local1 = "local1",
        Local2 = "local2",
        Local3 = "local3",
        Local4 = "local4",
        Local5 = "local5",
        Local6 = "local6",
        Local7 = "local7",
    }

    Fsync {
        EverySecond = "everysec",
        Always = "always",
        No = "no",
    }

    EvictionPolicy {
        VolatileLru = "volatile-lru",
        VolatileLfu = "volatile-lfu",
        VolatileRandom = "volatile-random",
        VolatileTtl = "volatile-ttl",
        VolatileLrm = "volatile-lrm",
        AllKeysLru = "allkeys-lru",
        AllKeysLfu = "allkeys-lfu",
        AllKeysRandom = "allkeys-random",
        AllKeysLrm = "allkeys-lrm",
        NoEviction = "noeviction",
    }

    /// Who may use a dangerous command or setting.
    Access {
        No = "no",
        Yes = "yes",
        /// Only clients on loopback or the Unix socket.
        Local = "local",
    }

    Supervised {
        Upstart = "upstart",
        Systemd = "systemd",
        Auto = "auto",
        No = "no",
    }

    DisklessLoad {
        Disabled = "disabled",
        OnEmptyDb = "on-empty-db",
        SwapDb = "swapdb",
        FlushDb = "flushdb",
    }

    OomScoreAdj {
        No = "no",
        Relative = "yes" | "relative",
        Absolute = "absolute",
    }

    /// The channels a new ACL user may use.
    PubsubDefault {
        AllChannels = "allchannels",
        ResetChannels = "resetchannels",
    }

    /// What to do when a command from the primary or the AOF fails.
    PropagationErrors {
        Ignore = "ignore",
        Panic = "panic",
        PanicOnReplicas = "panic-on-replicas",
    }

    /// How a node of a cluster is named to clients.
    EndpointType {
        Ip = "ip",
        Hostname = "hostname",
        /// Not at all: the client uses the address that it already has.
        Unknown = "unknown-endpoint",
    }

    /// Whether TLS clients must present a certificate.
    TlsAuthClients {
        No = "no",
        Yes = "yes",
        Optional = "optional",
    }

    /// The field of a client's certificate that names its user.
    TlsUserField {
        CommonName = "CN",
        Off = "off",
    }
}

impl EvictionPolicy {
    /// Whether only a change counts as a use of a key.
    #[inline]
    pub fn is_lrm(self) -> bool {
        matches!(self, Self::VolatileLrm | Self::AllKeysLrm)
    }

    pub fn spares_untimed_keys(self) -> bool {
        self < Self::AllKeysLru
    }

    /// Whether it goes by the access bits of the keys.
    pub fn ranks_by_use(self) -> bool {
        !matches!(
            self,
            Self::VolatileRandom | Self::VolatileTtl | Self::AllKeysRandom | Self::NoEviction
        )
    }
}
