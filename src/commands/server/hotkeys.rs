//! HOTKEYS.

use std::time::Duration;

use crate::commands::prelude::*;
use crate::error::HotkeysError;
use crate::server::observe::hotkeys::{Ranking, Terms};

const TO_ONE_NODE: &str = "request_policy:special";
const LAST_SLOT: u16 = 16383;

#[rustfmt::skip]
pub const ROW: Command = container("hotkeys", &[
    server_command("get", 2, get).flags(&[Admin, NoScript]).tips(&[UNSTABLE, TO_ONE_NODE, SPECIAL])
        .about("Lists the hottest keys so far."),
    server_command("reset", 2, reset).flags(&[Admin, NoScript]).tips(&[TO_ONE_NODE])
        .about("Forgets the results."),
    server_command("start METRICS count [CPU] [NET] [COUNT keys] [DURATION seconds] [SAMPLE ratio]", -2, start).flags(&[Admin, NoScript]).tips(&[TO_ONE_NODE])
        .about("Starts to rank keys by the time or the traffic of their commands."),
    server_command("stop", 2, stop).flags(&[Admin, NoScript]).tips(&[TO_ONE_NODE])
        .about("Stops, and keeps the results."),
]).about("Finds the keys that cost the most.");

fn parse_terms(args: Args) -> Result<Terms, Error> {
    let [keyword, count, rest @ ..] = args else {
        return Err(HotkeysError::MetricsMissing.into());
    };
    if !keyword.is("metrics") {
        return Err(HotkeysError::MetricsMissing.into());
    }
    let count = count.integer_in(1..=2).or(Err(HotkeysError::MetricCount))?;
    let (metrics, rest) = rest
        .split_at_checked(count as usize)
        .ok_or(HotkeysError::TooFewMetrics)?;
    let has = |name| match metrics.iter().filter(|metric| metric.is(name)).count() {
        2.. => Err(HotkeysError::MetricRepeated(name)),
        times => Ok(times == 1),
    };
    let mut terms = Terms {
        by_time: has("CPU")?,
        by_bytes: has("NET")?,
        count: 10,
        duration: None,
        sample_ratio: 1,
    };
    if !terms.by_time && !terms.by_bytes {
        return Err(HotkeysError::NoKnownMetric.into());
    }
    let mut options = Options::new(rest);
    while let Some(option) = options.keyword() {
        let value = options.value()?;
        let up_to = |name, most| {
            value
                .integer_in(1..=most)
                .or(Err(HotkeysError::OutOfRange(name, most)))
        };
        match &*option {
            "count" => terms.count = up_to("COUNT", 64)? as usize,
            "duration" => {
                terms.duration = Some(Duration::from_secs(up_to("DURATION", 1_000_000)? as u64))
            }
            "sample" => {
                terms.sample_ratio = value
                    .integer_in(1..=i32::MAX.into())
                    .or(Err(HotkeysError::SampleRatio))? as u32
            }
            "slots" => return Err(HotkeysError::Slots.into()),
            _ => return Err(Error::Syntax),
        }
    }
    Ok(terms)
}

fn start(call: &mut ServerCall) -> Outcome {
    if call.server.hotkeys.is_active() {
        return Err(HotkeysError::AlreadyOn.into());
    }
    let (terms, now) = (parse_terms(&call.args[2..])?, call.now());
    let steady = call.server.env().clock.steady();
    call.server.hotkeys.start(terms, (now, steady));
    Ok(call.reply.ok())
}

fn stop(call: &mut ServerCall) -> Outcome {
    let now = call.server.env().clock.steady();
    Ok(if call.server.hotkeys.stop(now) {
        call.reply.ok()
    } else {
        call.reply.null()
    })
}

fn reset(call: &mut ServerCall) -> Outcome {
    if call.server.hotkeys.is_active() {
        return Err(HotkeysError::StillOn.into());
    }
    call.server.hotkeys = Default::default();
    Ok(call.reply.ok())
}

fn get(call: &mut ServerCall) -> Outcome {
    let (now, reply) = (call.server.env().clock.steady(), &mut *call.reply);
    let Some(session) = call.server.hotkeys.session() else {
        return Ok(reply.null());
    };
    let Terms {
        by_time,
        by_bytes,
        count,
        sample_ratio,
        ..
    } = session.terms;
    reply.array(1);
    reply.map(7 + 3 * usize::from(by_time) + 2 * usize::from(by_bytes));
    reply.field("tracking-active").flag(session.is_active());
    reply.field("sample-ratio").integer(sample_ratio);
    reply.field("selected-slots").array(1);
    reply.array(2);
    reply.integer(0);
    reply.integer(LAST_SLOT);
    reply
        .field("all-commands-all-slots-us")
        .integer(session.time_us);
    reply
        .field("net-bytes-all-commands-all-slots")
        .integer(session.bytes);
    reply
        .field("collection-start-time-unix-ms")
        .integer(session.started.0);
    reply
        .field("collection-duration-ms")
        .integer(session.duration(now).as_millis() as u64);
    if by_time {
        let (system, user) = session.cpu_time();
        reply
            .field("total-cpu-time-user-ms")
            .integer(user.as_millis() as u64);
        reply
            .field("total-cpu-time-sys-ms")
            .integer(system.as_millis() as u64);
    }
    if by_bytes {
        reply
            .field("total-net-bytes")
            .integer(session.by_bytes.total());
    }
    if by_time {
        write_top(reply.field("by-cpu-time-us"), &session.by_time_us, count);
    }
    if by_bytes {
        write_top(reply.field("by-net-bytes"), &session.by_bytes, count);
    }
    Ok(Replied)
}

fn write_top(reply: &mut Reply, ranking: &Ranking, count: usize) {
    let top = ranking.top(count);
    reply.array(2 * top.len());
    for (key, weight) in top {
        reply.bulk(key);
        reply.integer(weight);
    }
}
