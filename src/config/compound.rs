//! Values with a structure of their own, most of them several words long.

use super::syntax::{Parsed, Plain, one_of_error, syntax, utf8};
use crate::text::{format_f64, parse_f64, parse_memory};

const MAX_BIND_ADDRESSES: usize = 16;

fn words(text: &[u8]) -> Parsed<Vec<&str>> {
    Ok(utf8(text)?.split_ascii_whitespace().collect())
}

pub(super) fn joined(words: impl IntoIterator<Item = impl ToString>) -> String {
    let words: Vec<_> = words.into_iter().map(|word| word.to_string()).collect();
    words.join(" ")
}

/// Save when this many seconds have passed and at least this many changes were made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SavePoint {
    pub seconds: u64,
    pub changes: u64,
}

syntax! {
    Plain => Vec<SavePoint>, "pairs of seconds and changes", many_words: true,
    parse(text, _) {
        let point = |pair: &[&str]| {
            let seconds = pair[0].parse().ok().filter(|&seconds| seconds > 0)?;
            Some(SavePoint { seconds, changes: pair.get(1)?.parse().ok()? })
        };
        let points: Option<_> = words(text)?.chunks(2).map(point).collect();
        Ok(points.ok_or("Invalid save parameters")?)
    }
    show(points) { joined(points.iter().flat_map(|point| [point.seconds, point.changes])) }
}

/// A client is closed when its pending output passes `hard`, or stays above `soft` for
/// `soft_seconds`. Zero is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimit {
    pub hard: u64,
    pub soft: u64,
    pub soft_seconds: u64,
}

impl OutputLimit {
    fn parse(hard: &str, soft: &str, soft_seconds: &str) -> Option<Self> {
        Some(Self {
            hard: parse_memory(hard.as_bytes())?,
            soft: parse_memory(soft.as_bytes())?,
            soft_seconds: soft_seconds.parse().ok()?,
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimits {
    pub normal: OutputLimit,
    pub replica: OutputLimit,
    pub pubsub: OutputLimit,
}

syntax! {
    Plain => OutputLimits, "class, hard size, soft size, seconds", many_words: true,
    parse(text, old) {
        let words = words(text)?;
        let (groups, []) = words.as_chunks() else {
            return Err("Wrong number of arguments in buffer limit configuration.".into());
        };
        let mut limits = *old;
        for [class, hard, soft, seconds] in groups {
            let limit = match class.to_ascii_lowercase().as_str() {
                "normal" => &mut limits.normal,
                "replica" | "slave" => &mut limits.replica,
                "pubsub" => &mut limits.pubsub,
                _ => return Err("Invalid client class specified in buffer limit configuration.".into()),
            };
            *limit = OutputLimit::parse(hard, soft, seconds)
                .ok_or("Error in hard, soft or soft_seconds setting in buffer limit configuration.")?;
        }
        Ok(limits)
    }
    show(limits) {
        let classes = [("normal", limits.normal), ("slave", limits.replica), ("pubsub", limits.pubsub)];
        joined(classes.map(|(class, OutputLimit { hard, soft, soft_seconds })| {
            format!("{class} {hard} {soft} {soft_seconds}")
        }))
    }
}

/// The memory that all clients together may use. Zero is no limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientsLimit {
    Bytes(u64),
    PercentOfMaxmemory(u64),
}

impl Default for ClientsLimit {
    fn default() -> Self {
        Self::Bytes(0)
    }
}

syntax! {
    Plain => ClientsLimit, "size or percentage", many_words: false,
    parse(text, _) {
        let limit = match utf8(text)?.strip_suffix('%').map(str::parse) {
            None => parse_memory(text).map(ClientsLimit::Bytes),
            Some(Ok(0)) => Some(ClientsLimit::Bytes(0)),
            Some(Ok(101..)) => return Err("percentage argument must be less or equal to 100".into()),
            Some(percent) => percent.ok().map(ClientsLimit::PercentOfMaxmemory),
        };
        Ok(limit.ok_or("argument must be a memory or percent value")?)
    }
    show(limit) {
        match limit {
            ClientsLimit::Bytes(bytes) => bytes.to_string(),
            ClientsLimit::PercentOfMaxmemory(percent) => format!("{percent}%"),
        }
    }
}

/// The options of SHUTDOWN that a signal stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShutdownFlags {
    pub save: bool,
    pub nosave: bool,
    pub now: bool,
    pub force: bool,
}

syntax! {
    Plain => ShutdownFlags, "default, or any of save, nosave, now, force", many_words: true,
    parse(text, _) {
        let mut flags = ShutdownFlags::default();
        for word in utf8(text)?.to_ascii_lowercase().split(' ') {
            match word {
                "default" => {}
                "save" => flags.save = true,
                "nosave" => flags.nosave = true,
                "now" => flags.now = true,
                "force" => flags.force = true,
                _ => return Err(one_of_error(&["default", "save", "nosave", "now", "force"])),
            }
        }
        if flags.save && flags.nosave {
            return Err("shutdown options SAVE and NOSAVE can't be used simultaneously".into());
        }
        Ok(flags)
    }
    show(flags) {
        let names = [
            ("default", *flags == ShutdownFlags::default()),
            ("save", flags.save),
            ("nosave", flags.nosave),
            ("now", flags.now),
            ("force", flags.force),
        ];
        joined(names.iter().filter(|(_, set)| *set).map(|(name, _)| name))
    }
}

pub(super) struct Addresses;

syntax! {
    Addresses => Vec<String>, "up to 16 addresses", many_words: true,
    parse(text, _) {
        let addresses = words(text)?;
        if addresses.len() > MAX_BIND_ADDRESSES {
            return Err("Too many bind addresses specified.".into());
        }
        if addresses.iter().any(|address| address.starts_with('#')) {
            return Err("Failed to bind to specified addresses.".into());
        }
        Ok(addresses.into_iter().map(str::to_owned).collect())
    }
    show(addresses) { addresses.join(" ") }
}

pub(super) struct Primary;

syntax! {
    Primary => Option<(String, u16)>, "host and port", many_words: true,
    parse(text, _) {
        match words(text)?[..] {
            [] => Ok(None),
            [no, one] if no.eq_ignore_ascii_case("no") && one.eq_ignore_ascii_case("one") => Ok(None),
            [host, port] => Ok(Some((host.to_owned(), port.parse().or(Err("Invalid master port"))?))),
            _ => Err("wrong number of arguments".into()),
        }
    }
    show(primary) { joined(primary.iter().map(|(host, port)| format!("{host} {port}"))) }
}

pub(super) struct OomScores;

syntax! {
    OomScores => [i64; 3], "three of -2000 to 2000", many_words: true,
    parse(text, _) {
        let words: [&str; 3] = words(text)?.try_into().or(Err("wrong number of arguments"))?;
        match words.map(|word| word.parse().ok().filter(|score| (-2000..=2000).contains(score))) {
            [Some(primary), Some(replica), Some(child)] => Ok([primary, replica, child]),
            _ => Err("Invalid oom-score-adj-values, elements must be between -2000 and 2000.".into()),
        }
    }
    show(scores) { joined(scores) }
}

pub(super) struct Percentiles;

syntax! {
    Percentiles => Vec<f64>, "numbers from 0 to 100", many_words: true,
    parse(text, _) {
        let percentile = |word: &&str| match parse_f64(word.as_bytes()) {
            Some(value @ 0.0..=100.0) => Ok(value),
            Some(_) => Err("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]".into()),
            None => Err("Invalid latency-tracking-info-percentiles parameters".into()),
        };
        words(text)?.iter().map(percentile).collect()
    }
    show(percentiles) { joined(percentiles.iter().map(|value| (value * 1e6).round() / 1e6)) }
}

pub(super) struct Fraction;

syntax! {
    Fraction => f64, "a number above 0 and below 1", many_words: false,
    parse(text, _) {
        let fraction = parse_f64(text).filter(|&number| number > 0.0 && number < 1.0);
        fraction.ok_or_else(|| "argument must be a number above 0 and below 1".into())
    }
    show(fraction) { format_f64(*fraction).to_vec() }
}

/// Checks the variables of `proc-title-template`.
pub(super) fn title_template(template: String) -> Parsed<String> {
    const VARIABLES: [&str; 7] = [
        "title",
        "listen-addr",
        "server-mode",
        "config-file",
        "port",
        "tls-port",
        "unixsocket",
    ];
    let is_known = |opened: &str| {
        opened
            .split_once('}')
            .is_some_and(|(name, _)| VARIABLES.contains(&name))
    };
    if template.trim().is_empty() || !template.replace("{{", "").split('{').skip(1).all(is_known) {
        return Err("template format is invalid or contains unknown variables".into());
    }
    Ok(template)
}
