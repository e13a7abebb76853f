//! LATENCY: the spikes that the latency monitor saw, and each command's histogram.

use std::collections::BTreeMap;
use std::fmt::Write as _;

use crate::commands::prelude::*;
use crate::server::observe::Spikes;

#[rustfmt::skip]
pub const ROW: Command = container("latency", &[
    row("doctor", 2, doctor).about("Explains the recent spikes in words."),
    row("graph event", 3, graph).about("Draws the spikes of an event."),
    row("histogram [command ...]", -2, histogram).about("Gives the cumulative latency distribution of commands."),
    row("history event", 3, history).about("Lists the spikes of an event."),
    row("latest", 2, latest).about("Gives the latest and the worst spike of each event."),
    row("reset [event ...]", -2, reset).tips(&[TO_NODES, SUMMED]).about("Forgets the spikes of some events, or of all."),
]).about("Reads the latency monitor.");

const fn row(usage: &'static str, arity: isize, handler: ServerHandler) -> Command {
    server_command(usage, arity, handler)
        .flags(ADMIN)
        .tips(&[UNSTABLE, TO_NODES, SPECIAL])
}

fn history(call: &mut ServerCall) -> Outcome {
    let event = echo(call.args[2]);
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    let events = server.env().latency.events();
    let spikes = events.get(&*event).map(|spikes| &spikes.recent);
    reply.array(spikes.map_or(0, |spikes| spikes.len()));
    for spike in spikes.into_iter().flatten() {
        reply.array(2);
        reply.integer(spike.unix_seconds);
        reply.integer(spike.ms);
    }
    Ok(Replied)
}

fn latest(call: &mut ServerCall) -> Outcome {
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    let events = server.env().latency.events();
    reply.array(events.len());
    for (event, spikes) in &*events {
        let latest = spikes.recent.back().copied().unwrap_or_default();
        reply.array(4);
        reply.field(event).integer(latest.unix_seconds);
        reply.integer(latest.ms);
        reply.integer(spikes.worst_ms);
    }
    Ok(Replied)
}

fn reset(call: &mut ServerCall) -> Outcome {
    let names = &call.args[2..];
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    let removed = server
        .env()
        .latency
        .forget(|event| names.is_empty() || names.iter().any(|name| name.is(event)));
    Ok(reply.integer(removed))
}

fn range_ms(spikes: &Spikes) -> (u64, u64) {
    spikes
        .recent
        .iter()
        .fold((u64::MAX, 0), |(low, high), spike| {
            (low.min(spike.ms), high.max(spike.ms))
        })
}

fn graph(call: &mut ServerCall) -> Outcome {
    const ROWS: u64 = 4;
    let event = echo(call.args[2]);
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    let events = server.env().latency.events();
    let spikes = events
        .get(&*event)
        .ok_or_else(|| AdminError::NoLatencySamples(event.clone()))?;
    let (low, high) = range_ms(spikes);
    let mut text = format!(
        "{event} - high {high} ms, low {low} ms (all time high {} ms)\n{:-<80}\n",
        spikes.worst_ms, ""
    );
    for row in (0..ROWS).rev() {
        let reaches = |ms: u64| {
            if (ms - low) * (ROWS - 1) >= row * (high - low) {
                '#'
            } else {
                ' '
            }
        };
        text.extend(
            spikes
                .recent
                .iter()
                .map(|spike| reaches(spike.ms))
                .chain(['\n']),
        );
    }
    Ok(reply.text(text))
}

fn advice(event: &str) -> &'static str {
    match event {
        "command" | "fast-command" => "SLOWLOG GET shows which commands were slow.",
        "fork" => "Forking takes longer the larger the dataset is, and on some virtual machines.",
        "expire-cycle" | "eviction-cycle" => {
            "Large values were freed; the lazyfree settings move that off the loop."
        }
        _ => "The disk is slow or busy; see appendfsync and no-appendfsync-on-rewrite.",
    }
}

fn doctor(call: &mut ServerCall) -> Outcome {
    const DISABLED: &str = "Latency monitoring is disabled. Turn it on with CONFIG SET latency-monitor-threshold <milliseconds>.\n";
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    let mut text = String::new();
    for (event, spikes) in &*server.env().latency.events() {
        let ((low, high), count) = (range_ms(spikes), spikes.recent.len());
        _ = writeln!(
            text,
            "{event}: {count} latency spikes of {low} to {high} ms. Worst all time event {} ms. {}",
            spikes.worst_ms,
            advice(event)
        );
    }
    Ok(
        match (
            text.is_empty(),
            server.env().config.latency_monitor_threshold,
        ) {
            (true, 0) => reply.text(DISABLED),
            (true, _) => reply.text("No latency spike was observed.\n"),
            (false, _) => reply.text(text),
        },
    )
}

fn histogram(call: &mut ServerCall) -> Outcome {
    let names = &call.args[2..];
    let (server, reply) = (&mut *call.server, &mut *call.reply);
    let named = names
        .iter()
        .filter_map(|name| server.commands().by_full_name(name));
    let named = named.flat_map(|command| command.subcommands.iter().chain([command]));
    let all = server
        .commands()
        .all()
        .iter()
        .copied()
        .filter(|_| names.is_empty());
    let histograms = named
        .chain(all)
        .map(|command| (command.name, server.stats.latencies(command)));
    let histograms: BTreeMap<_, _> = histograms
        .filter(|(_, histogram)| histogram.count() > 0)
        .collect();
    reply.map(histograms.len());
    for (name, histogram) in histograms {
        let steps = histogram.by_powers_of_two();
        reply.field(name).map(2);
        reply.field("calls").integer(histogram.count());
        reply.field("histogram_usec").map(steps.len());
        for (limit_us, calls) in steps {
            reply.integer(limit_us);
            reply.integer(calls);
        }
    }
    Ok(Replied)
}
