//! The modules that Redis 8 bundles, as `loadmodule` lines name them and clients look for them.

use super::syntax::{Parsed, not_yet};

/// The names of those that are built in, each with its group of commands.
pub const BUILT_IN_MODULES: [(&str, &str); 2] = [("ReJSON", "json"), ("bf", "bf")];
/// 8.10.0, as modules write it.
pub const MODULE_VERSION: u32 = 81000;

/// What a `loadmodule` line comes to.
pub(super) enum Module<'a> {
    /// Its arguments, as settings.
    BuiltIn(Vec<(&'static str, &'a Vec<u8>)>),
    /// The feature that Aeon lacks.
    Absent(&'static str),
}

pub(super) fn identify<'a>(path: &[u8], args: &'a [Vec<u8>]) -> Parsed<Module<'a>> {
    let bloom_setting = |pair: &'a [Vec<u8>]| match (&pair[0].to_ascii_uppercase()[..], pair.get(1))
    {
        (b"ERROR_RATE", Some(value)) => Some(Ok(("bf-error-rate", value))),
        (b"INITIAL_SIZE", Some(value)) => Some(Ok(("bf-initial-size", value))),
        (b"CF_MAX_EXPANSIONS", Some(_)) => None,
        _ => Some(Err(
            "RedisBloom's arguments are ERROR_RATE and INITIAL_SIZE, each with a value".into(),
        )),
    };
    Ok(
        match path.rsplit(|&byte| byte == b'/').next().unwrap_or(path) {
            b"rejson.so" | b"librejson.so" => Module::BuiltIn(Vec::new()),
            b"redisbloom.so" => Module::BuiltIn(
                args.chunks(2)
                    .filter_map(bloom_setting)
                    .collect::<Parsed<_>>()?,
            ),
            b"redisearch.so" => Module::Absent("search"),
            b"redistimeseries.so" => Module::Absent("time series"),
            _ => return Err(not_yet("loading a module")),
        },
    )
}

/// The feature that a setting of a bundled module is for, if Aeon lacks it.
pub(super) fn absent_feature(setting: &str) -> Option<&'static str> {
    match setting.split_once('-')?.0 {
        "search" => Some("search"),
        "ts" => Some("the time series type"),
        "cf" => Some("the cuckoo filter type"),
        _ => None,
    }
}
