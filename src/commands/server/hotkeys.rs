//! HOTKEYS.

use std::time::Duration;

use crate::commands::prelude::*;
use crate::error::HotkeysError;
use crate::server::Server;
use crate::server::observe::hotkeys::{Ranking, Terms};
use crate::slot::{HashSlot, SlotSet};

const TO_ONE_NODE: &str = "request_policy:special";

#[rustfmt::skip]
pub const ROW: Command = container("hotkeys", &[
    server_command("get", 2, get).flags(&[Admin, NoScript]).tips(&[UNSTABLE, TO_ONE_NODE, SPECIAL])
        .about("Lists the hottest keys so far."),
    server_command("reset", 2, reset).flags(&[Admin, NoScript]).tips(&[TO_ONE_NODE])
        .about("Forgets the results."),
    server_command("start METRICS count [CPU] [NET] [COUNT keys] [DURATION seconds] [SAMPLE ratio] [SLOTS count slot [slot ...]]", -2, start).flags(&[Admin, NoScript]).tips(&[TO_ONE_NODE])
        .about("Starts to rank keys by the time or the traffic of their commands."),
    server_command("stop", 2, stop).flags(&[Admin, NoScript]).tips(&[TO_ONE_NODE])
        .about("Stops, and keeps the results."),
]).about("Finds the keys that cost the most.");

fn parse_slots(args: Args, own: &SlotSet) -> Result<SlotSet, Error> {
    let mut slots = SlotSet::default();
    for arg in args {
        let slot = crate::commands::cluster::slot(arg)?;
        if !own.contains(slot) {
            return Err(HotkeysError::ForeignSlot(slot).into());
        }
        if !slots.insert(slot) {
            return Err(HotkeysError::SlotRepeated.into());
        }
    }
    Ok(slots)
}

fn own_slots(server: &Server) -> Option<&SlotSet> {
    Some(server.cluster.as_ref()?.topology().slots_of_my_shard())
}

fn parse_terms(args: Args, own: Option<&SlotSet>) -> Result<Terms, Error> {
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
        slots: None,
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
            "slots" if terms.slots.is_some() => return Err(HotkeysError::SlotsRepeated.into()),
            "slots" => {
                let own = own.ok_or(HotkeysError::Slots)?;
                let count = up_to("SLOTS count", HashSlot::COUNT as i64)? as usize;
                terms.slots = Some(parse_slots(
                    options.values(count).or(Err(HotkeysError::TooFewSlots))?,
                    own,
                )?);
            }
            _ => return Err(Error::Syntax),
        }
    }
    Ok(terms)
}

fn start(call: &mut ServerCall) -> Outcome {
    if call.server.hotkeys.is_active() {
        return Err(HotkeysError::AlreadyOn.into());
    }
    let (terms, now) = (
        parse_terms(&call.args[2..], own_slots(call.server))?,
        call.now(),
    );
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
    let chosen = session.terms.slots.as_ref();
    let costs = [
        (
            chosen.is_some() && sample_ratio > 1,
            "sampled-commands-selected-slots",
            session.sampled,
        ),
        (
            chosen.is_some(),
            "all-commands-selected-slots",
            session.selected,
        ),
        (true, "all-commands-all-slots", session.all),
    ];
    let costs = costs.iter().filter(|(is_shown, ..)| *is_shown);
    reply.map(5 + 2 * costs.clone().count() + 3 * usize::from(by_time) + 2 * usize::from(by_bytes));
    reply.field("tracking-active").flag(session.is_active());
    reply.field("sample-ratio").integer(sample_ratio);
    let slots = chosen
        .or(own_slots(call.server))
        .cloned()
        .unwrap_or_else(|| HashSlot::all().collect());
    reply.field("selected-slots").array(slots.ranges().count());
    for (first, last) in slots.ranges() {
        let ends = &[first, last][usize::from(first == last)..];
        reply.array(ends.len());
        ends.iter().for_each(|slot| _ = reply.integer(slot.index()));
    }
    for (_, name, cost) in costs.clone() {
        reply.field(&format!("{name}-us")).integer(cost.time_us);
    }
    for (_, name, cost) in costs {
        reply
            .field(&format!("net-bytes-{name}"))
            .integer(cost.bytes);
    }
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
