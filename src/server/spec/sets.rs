//! The three vocabularies of a command's row: flags, ACL categories and uses of a key.
//! Members are declared in the order that COMMAND prints them.

/// Declares an enum of named members, and a set of them in one word.
macro_rules! named_set {
    ($(#[$meta:meta])* $set:ident of $member:ident { $($(#[$doc:meta])* $variant:ident = $name:literal,)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $member { $($(#[$doc])* $variant,)+ }

        impl $member {
            pub const ALL: &[Self] = &[$(Self::$variant,)+];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)+ }
            }
        }

        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct $set(u32);

        impl $set {
            pub const NONE: Self = Self(0);

            #[inline]
            pub const fn with(self, members: &[$member]) -> Self {
                let (mut bits, mut index) = (self.0, 0);
                while index < members.len() {
                    bits |= 1 << members[index] as u32;
                    index += 1;
                }
                Self(bits)
            }

            #[inline]
            pub const fn has(self, member: $member) -> bool {
                self.0 & 1 << member as u32 != 0
            }

            pub fn iter(self) -> impl Iterator<Item = $member> + Clone {
                $member::ALL.iter().copied().filter(move |&member| self.has(member))
            }
        }

        impl FromIterator<$member> for $set {
            fn from_iter<I: IntoIterator<Item = $member>>(members: I) -> Self {
                members.into_iter().fold(Self::NONE, |set, member| set.with(&[member]))
            }
        }
    };
}

named_set! {
    /// What a command does, and when it may run.
    Flags of Flag {
        Write = "write",
        ReadOnly = "readonly",
        /// May take more memory, so it is refused above `maxmemory`.
        DenyOom = "denyoom",
        Admin = "admin",
        Pubsub = "pubsub",
        NoScript = "noscript",
        Blocking = "blocking",
        /// Runs while the dataset is loading.
        Loading = "loading",
        /// Runs on a replica that must not serve stale data.
        Stale = "stale",
        /// Monitors hear of it before it runs, so that the commands it makes follow it.
        SkipMonitor = "skip_monitor",
        SkipSlowlog = "skip_slowlog",
        Asking = "asking",
        Fast = "fast",
        NoAuth = "no_auth",
        NoMandatoryKeys = "no_mandatory_keys",
        NoAsyncLoading = "no_async_loading",
        NoMulti = "no_multi",
        /// Derived from the key specifications.
        MovableKeys = "movablekeys",
        /// Runs while a script keeps the server busy.
        AllowBusy = "allow_busy",
        ScriptRunner = "script_runner",

        // From here on, flags are not shown by COMMAND.
        /// Not a write, yet it may propagate, so it waits out a pause of writes.
        MayReplicate = "may_replicate",
        /// Runs at once between MULTI and EXEC.
        NotQueued = "not_queued",
        /// Runs on a RESP2 connection that has subscriptions.
        WhileSubscribed = "while_subscribed",
        /// Must be enabled by a setting.
        Protected = "protected",
        /// Its arguments are channels, or patterns, that the user needs access to.
        Channels = "channels",
        ChannelPatterns = "channel_patterns",
    }
}

impl Flag {
    pub fn is_shown(self) -> bool {
        (self as u32) < Self::MayReplicate as u32
    }
}

named_set! {
    /// A group of commands that one ACL rule can name.
    Categories of Category {
        Keyspace = "keyspace",
        Read = "read",
        Write = "write",
        Set = "set",
        SortedSet = "sortedset",
        List = "list",
        Hash = "hash",
        String = "string",
        Array = "array",
        Bitmap = "bitmap",
        HyperLogLog = "hyperloglog",
        Geo = "geo",
        Stream = "stream",
        Pubsub = "pubsub",
        Admin = "admin",
        Fast = "fast",
        Slow = "slow",
        Blocking = "blocking",
        Dangerous = "dangerous",
        Connection = "connection",
        Transaction = "transaction",
        Scripting = "scripting",
        Json = "json",
        Bloom = "bloom",
        Cuckoo = "cuckoo",
        CountMin = "cms",
        TopK = "topk",
        TDigest = "tdigest",
        Search = "search",
        TimeSeries = "timeseries",
    }
}

impl Category {
    pub fn named(name: &[u8]) -> Option<Self> {
        let mut all = Self::ALL.iter().copied();
        all.find(|category| name.eq_ignore_ascii_case(category.name().as_bytes()))
    }

    /// The categories that follow from a command's flags.
    pub fn implied_by(flags: Flags, scripting: bool) -> impl Iterator<Item = Self> {
        let rules = [
            (flags.has(Flag::Write), Self::Write),
            (flags.has(Flag::ReadOnly) && !scripting, Self::Read),
            (flags.has(Flag::Admin), Self::Admin),
            (flags.has(Flag::Admin), Self::Dangerous),
            (flags.has(Flag::Pubsub), Self::Pubsub),
            (flags.has(Flag::Blocking), Self::Blocking),
            (flags.has(Flag::Fast), Self::Fast),
            (!flags.has(Flag::Fast), Self::Slow),
        ];
        rules
            .into_iter()
            .filter_map(|(applies, category)| applies.then_some(category))
    }
}

named_set! {
    /// What a command does with a key: one of the first four, then the details that ACL checks.
    KeyUses of KeyUse {
        /// Read only.
        Ro = "RO",
        /// Read and written.
        Rw = "RW",
        /// Overwritten.
        Ow = "OW",
        /// Removed.
        Rm = "RM",
        /// Its data reaches the client.
        Access = "access",
        Update = "update",
        Insert = "insert",
        Delete = "delete",
        NotKey = "not_key",
        Incomplete = "incomplete",
        VariableFlags = "variable_flags",
    }
}
