//! A row of the settings table, and the macro that turns rows into a struct and its accessors.

use std::sync::LazyLock;

use super::inert::Inert;
use super::table::Config;
use crate::text::glob_match_nocase;

/// Why a value was refused, in Redis's words.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct SettingError(pub String);

impl From<&str> for SettingError {
    fn from(cause: &str) -> Self {
        Self(cause.to_owned())
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Flag {
    /// Can be given only at start-up.
    Immutable,
    /// CONFIG SET needs `enable-protected-configs`.
    Protected,
    /// CONFIG SET is refused while data is loading.
    NotWhileLoading,
    /// The value must stay out of logs, MONITOR and SLOWLOG.
    Sensitive,
    /// CONFIG GET shows it only when asked by its exact name.
    Hidden,
}

pub struct Setting {
    pub name: &'static str,
    /// An older name that Redis still lists.
    pub alias: Option<&'static str>,
    pub(super) flags: &'static [Flag],
    pub(super) default: &'static str,
    /// Whether the value is several words, which a file gives as separate arguments.
    pub(super) many_words: bool,
    pub(super) get: fn(&Config) -> Vec<u8>,
    pub(super) set: fn(&mut Config, &[u8]) -> Result<(), SettingError>,
    #[cfg(test)]
    pub(super) summary: &'static str,
    #[cfg(test)]
    pub(super) accepts: String,
}

impl Setting {
    /// The value as CONFIG GET shows it.
    pub fn get(&self, config: &Config) -> Vec<u8> {
        (self.get)(config)
    }

    /// Parses and stores a value, whatever the flags say. On an error `config` is unchanged.
    pub fn set(&self, config: &mut Config, value: &[u8]) -> Result<(), SettingError> {
        (self.set)(config, value)
    }

    pub fn is_immutable(&self) -> bool {
        self.flags.contains(&Flag::Immutable)
    }

    pub fn is_protected(&self) -> bool {
        self.flags.contains(&Flag::Protected)
    }

    pub fn is_refused_while_loading(&self) -> bool {
        self.flags.contains(&Flag::NotWhileLoading)
    }

    pub fn is_sensitive(&self) -> bool {
        self.flags.contains(&Flag::Sensitive)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &'static str> {
        std::iter::once(self.name).chain(self.alias)
    }
}

/// Valkey's names for settings that Redis has too.
pub(super) const VALKEY_NAMES: [(&str, &str); 4] = [
    ("primaryauth", "masterauth"),
    ("primaryuser", "masteruser"),
    (
        "commandlog-execution-slower-than",
        "slowlog-log-slower-than",
    ),
    ("commandlog-slow-execution-max-len", "slowlog-max-len"),
];

pub fn settings() -> &'static [Setting] {
    static SETTINGS: LazyLock<Vec<Setting>> =
        LazyLock::new(|| Config::rows().into_iter().chain(Inert::rows()).collect());
    &SETTINGS
}

/// Looks a setting up by any of its names, in any letter case.
pub fn find(name: &[u8]) -> Option<&'static Setting> {
    let is_wanted = |known: &str| known.as_bytes().eq_ignore_ascii_case(name);
    match VALKEY_NAMES.iter().find(|(valkey, _)| is_wanted(valkey)) {
        Some((_, redis)) => find(redis.as_bytes()),
        None => settings()
            .iter()
            .find(|setting| setting.names().any(is_wanted)),
    }
}

/// What CONFIG GET lists for one argument: each setting, with the name it matched under.
pub fn matching(pattern: &[u8]) -> Vec<(&[u8], &'static Setting)> {
    if !pattern.iter().any(|byte| b"*?[".contains(byte)) {
        return Vec::from_iter(find(pattern).map(|setting| (pattern, setting)));
    }
    settings()
        .iter()
        .filter(|setting| !setting.flags.contains(&Flag::Hidden))
        .flat_map(|setting| setting.names().map(move |name| (name.as_bytes(), setting)))
        .filter(|(name, _)| glob_match_nocase(pattern, name))
        .collect()
}

impl Default for Config {
    fn default() -> Self {
        let mut config = Self::blank();
        for setting in settings() {
            // Only `dir` can fail, when the working directory is gone; opening files then says so.
            let _ = setting.set(&mut config, setting.default.as_bytes());
        }
        config
    }
}

/// Declares a struct with a field a row. A row reads
/// `field | "alias": Type = "default", Syntax, [flags];` under a one-line summary, and the
/// setting's name is the field's, with hyphens.
macro_rules! settings_table {
    (
        $(#[$meta:meta])*
        struct $table:ident at |$config:ident| $place:expr;
        extra { $($(#[$extra_meta:meta])* $visibility:vis $extra:ident: $extra_type:ty,)* }
        $(
            #[doc = $summary:literal]
            $field:ident $(| $alias:literal)?: $type:ty = $default:literal, $syntax:expr
            $(, [$($flag:ident),+])?;
        )*
    ) => {
        $(#[$meta])*
        #[derive(Clone, PartialEq)]
        pub struct $table {
            $(#[doc = $summary] pub $field: $type,)*
            $($(#[$extra_meta])* $visibility $extra: $extra_type,)*
        }

        impl $table {
            pub(super) fn blank() -> Self {
                Self { $($field: Default::default(),)* $($extra: Default::default(),)* }
            }

            pub(super) fn rows() -> Vec<super::Setting> {
                use super::syntax::Syntax;
                vec![$(super::Setting {
                    name: stringify!($field).replace('_', "-").leak(),
                    alias: None$(.or(Some($alias)))?,
                    flags: &[$($(super::setting::Flag::$flag),+)?],
                    default: $default,
                    many_words: Syntax::<$type>::many_words(&$syntax),
                    get: |$config| $syntax.show(&$place.$field),
                    set: |$config, value| {
                        $place.$field = $syntax.parse(value, &$place.$field)?;
                        Ok(())
                    },
                    #[cfg(test)]
                    summary: $summary.trim(),
                    #[cfg(test)]
                    accepts: Syntax::<$type>::accepts(&$syntax),
                }),*]
            }
        }
    };
}
pub(super) use settings_table;

#[cfg(test)]
mod tests {
    use super::*;

    fn set(name: &str, value: &str) -> Result<String, String> {
        let (setting, mut config) = (find(name.as_bytes()).unwrap(), Config::default());
        setting
            .set(&mut config, value.as_bytes())
            .map_err(|error| error.0)?;
        Ok(String::from_utf8(setting.get(&config)).unwrap())
    }

    #[test]
    fn every_default_is_valid_and_what_is_shown_can_be_set() {
        for setting in settings() {
            let shown = set(setting.name, setting.default).expect(setting.name);
            assert_eq!(set(setting.name, &shown), Ok(shown));
            assert!(
                setting
                    .names()
                    .all(|name| std::ptr::eq(find(name.as_bytes()).unwrap(), setting))
            );
        }
    }

    #[test]
    fn values_are_normalised() {
        for (name, value, shown) in [
            ("HZ", "1000", "500"),
            ("maxmemory", "1GB", "1073741824"),
            ("maxmemory-clients", "10%", "10%"),
            ("repl-backlog-size", "1", "16384"),
            ("unixsocketperm", "0770", "770"),
            ("oom-score-adj", "relative", "yes"),
            ("primaryauth", "a b", "a b"),
            ("shutdown-on-sigint", "force now nosave", "nosave now force"),
            ("notify-keyspace-events", "KEA", "AKE"),
            ("notify-keyspace-events", "mKdcon", "dnocKm"),
            (
                "latency-tracking-info-percentiles",
                "1.1234567 50.0",
                "1.123457 50",
            ),
            (
                "client-output-buffer-limit",
                "replica 1k 2 3 pubsub 0 0 0",
                "normal 0 0 0 slave 1000 2 3 pubsub 0 0 0",
            ),
        ] {
            assert_eq!(set(name, value).as_deref(), Ok(shown));
        }
    }

    #[test]
    fn bad_values_get_their_cause() {
        for (name, value, cause) in [
            (
                "port",
                "65536",
                "argument must be between 0 and 65535 inclusive",
            ),
            ("appendonly", "1", "argument must be 'yes' or 'no'"),
            ("save", "0 1", "Invalid save parameters"),
            (
                "dbfilename",
                "a/b",
                "dbfilename can't be a path, just a filename",
            ),
            ("dir", "/no/such/folder", "No such file or directory"),
            (
                "import-mode",
                "yes",
                "Valkey's import mode is not supported by Aeon yet",
            ),
            (
                "cluster-announce-hostname",
                "a,b",
                "Hostnames may only contain alphanumeric characters, hyphens or dots",
            ),
        ] {
            assert_eq!(set(name, value), Err(cause.to_owned()));
        }
    }

    #[test]
    fn hidden_settings_match_only_their_exact_name() {
        assert_eq!(matching(b"key-load-delay").len(), 1);
        assert_eq!(matching(b"key-load-*").len(), 0);
        assert_eq!(matching(b"*-read-only").len(), 2);
    }
}
