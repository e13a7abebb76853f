//! The counters of commands, errors and turns of the loop. `CONFIG RESETSTAT` replaces them all.

use std::collections::BTreeMap;
use std::time::Duration;

use super::histogram::Histogram;
use super::{Info, Rate};
use crate::config::Config;
use crate::error::Error;
use crate::resp::Reply;
use crate::server::spec::Spec;

/// Scripts can invent error codes; beyond this many kinds, counting by kind stops.
const MAX_ERROR_KINDS: usize = 128;

/// Commands that entered the slow log.
#[derive(Clone, Copy, Default)]
struct Slow {
    count: u64,
    total_ms: f64,
    longest_ms: f64,
}

#[derive(Default)]
struct CommandStats {
    slow: Slow,
    calls: u64,
    total_us: u64,
    rejected: u64,
    failed: u64,
    latencies: Histogram,
}

#[derive(Default)]
pub struct Stats {
    /// By command id.
    commands: Vec<CommandStats>,
    total_commands_processed: u64,
    command_time_us: u64,
    command_rate: Rate,
    errors: BTreeMap<String, u64>,
    total_error_replies: u64,
    evicted_scripts: u64,
    slow: Slow,
    /// Turns that clients had, the batches in those, and the requests in those.
    client_turns: u64,
    batches: u64,
    batched_requests: u64,
    client_turns_before_cycle: u64,
    cycles_with_clients: u64,

    eventloop_cycles: u64,
    eventloop_time: Duration,
    longest_turn: Duration,
    cron_time: Duration,
    commands_before_turn: u64,
    most_commands_in_a_turn: u64,
    cycle_rate: Rate,
    cycle_duration_us: Rate,
}

impl Stats {
    pub fn new(command_count: usize) -> Self {
        let commands = std::iter::repeat_with(CommandStats::default).take(command_count);
        Self {
            commands: commands.collect(),
            ..Self::default()
        }
    }

    #[inline]
    pub fn count_call(&mut self, command: &Spec, spent_us: u64, track_latency: bool) {
        self.total_commands_processed += 1;
        let stats = &mut self.commands[command.id];
        stats.calls += 1;
        stats.total_us += spent_us;
        if track_latency {
            stats.latencies.record(spent_us);
        }
    }

    /// The time of a whole request, with the commands inside it.
    #[inline]
    pub fn count_request_time(&mut self, spent_us: u64) {
        self.command_time_us += spent_us;
    }

    pub fn count_slow(&mut self, command: &Spec, spent_us: u64) {
        let spent_ms = spent_us as f64 / 1000.0;
        for slow in [&mut self.slow, &mut self.commands[command.id].slow] {
            slow.count += 1;
            slow.total_ms += spent_ms;
            slow.longest_ms = slow.longest_ms.max(spent_ms);
        }
    }

    #[inline]
    pub fn count_client_turn(&mut self) {
        self.client_turns += 1;
    }

    #[inline]
    pub fn count_batch(&mut self, requests: u64) {
        self.batches += 1;
        self.batched_requests += requests;
    }

    pub fn count_rejection(&mut self, command: &Spec) {
        self.commands[command.id].rejected += 1;
    }

    pub fn count_failure(&mut self, command: &Spec) {
        self.commands[command.id].failed += 1;
    }

    pub fn failures(&self, command: &Spec) -> u64 {
        self.commands[command.id].failed
    }

    pub fn latencies(&self, command: &Spec) -> &Histogram {
        &self.commands[command.id].latencies
    }

    pub fn error_count(&self) -> u64 {
        self.total_error_replies
    }

    /// Writes an error, and counts it.
    #[cold]
    pub fn reply_error(&mut self, reply: &mut Reply, error: &Error) {
        let text = error.to_string();
        self.count_error(text.as_bytes());
        reply.error(text);
    }

    /// Counts an error reply under its first word.
    pub fn count_error(&mut self, text: &[u8]) {
        const MAX_CODE_BYTES: usize = 32;
        const DISABLED: &str = "ERRORSTATS_DISABLED";
        self.total_error_replies += 1;
        if self.errors.contains_key(DISABLED) {
            return;
        }
        let end = text
            .iter()
            .take(MAX_CODE_BYTES)
            .position(|&byte| byte == b' ');
        let code = String::from_utf8_lossy(end.map_or(b"ERR", |end| &text[..end]));
        let code = code.replace(['#', ':', '\r', '\n'], "_");
        *self.errors.entry(code).or_default() += 1;
        if self.errors.len() > MAX_ERROR_KINDS {
            log::warn!(
                "Errorstats stopped adding new errors because the number of errors reached the limit, may be misuse of lua error reply, please check INFO ERRORSTATS, this can be re-enabled via CONFIG RESETSTAT."
            );
            log::warn!("Current errors code list: {:?}", self.errors.keys());
            self.errors = BTreeMap::from([(DISABLED.to_owned(), 1)]);
        }
    }

    pub fn count_evicted_script(&mut self) {
        self.evicted_scripts += 1;
    }

    #[inline]
    pub fn count_turn(&mut self, busy: Duration) {
        self.eventloop_cycles += 1;
        self.eventloop_time += busy;
        let turns_before =
            std::mem::replace(&mut self.client_turns_before_cycle, self.client_turns);
        self.cycles_with_clients += u64::from(self.client_turns > turns_before);

        self.longest_turn = self.longest_turn.max(busy);
        let before = std::mem::replace(
            &mut self.commands_before_turn,
            self.total_commands_processed,
        );
        self.most_commands_in_a_turn = self
            .most_commands_in_a_turn
            .max(self.total_commands_processed - before);
    }

    pub fn count_cron(&mut self, spent: Duration) {
        self.cron_time += spent;
    }

    pub fn sample_rates(&mut self, uptime: Duration) {
        let seconds = uptime.as_secs_f64();
        self.command_rate
            .sample(self.total_commands_processed, seconds);
        self.cycle_rate.sample(self.eventloop_cycles, seconds);
        self.cycle_duration_us.sample(
            self.eventloop_time.as_micros() as u64,
            self.eventloop_cycles as f64,
        );
    }

    pub fn write_stats(&self, info: &mut Info) {
        info.field("total_commands_processed", self.total_commands_processed)
            .field("instantaneous_ops_per_sec", self.command_rate.get() as u64)
            .field("evicted_scripts", self.evicted_scripts)
            .field("total_error_replies", self.total_error_replies)
            .field("eventloop_cycles", self.eventloop_cycles)
            .field("eventloop_duration_sum", self.eventloop_time.as_micros())
            .field("eventloop_duration_cmd_sum", self.command_time_us)
            .field(
                "instantaneous_eventloop_cycles_per_sec",
                self.cycle_rate.get() as u64,
            )
            .field(
                "instantaneous_eventloop_duration_usec",
                self.cycle_duration_us.get() as u64,
            )
            .field(
                "eventloop_cycles_with_clients_processing",
                self.cycles_with_clients,
            )
            .field("total_client_processing_events", self.client_turns)
            .field("avg_pipeline_length_sum", self.batched_requests)
            .field("avg_pipeline_length_cnt", self.batches)
            .ratio(
                "avg_pipeline_length",
                self.batched_requests as f64 / self.batches.max(1) as f64,
            )
            .field("slowlog_commands_count", self.slow.count)
            .ratio("slowlog_commands_time_ms_max", self.slow.longest_ms)
            .ratio("slowlog_commands_time_ms_sum", self.slow.total_ms);
    }

    pub fn write_commands<'a>(&self, info: &mut Info, commands: impl Iterator<Item = &'a Spec>) {
        for command in commands {
            let CommandStats {
                calls,
                total_us,
                rejected,
                failed,
                slow,
                ..
            } = self.commands[command.id];
            if calls + rejected + failed > 0 {
                let each = total_us as f64 / calls.max(1) as f64;
                let slow = match slow {
                    Slow { count: 0, .. } => String::new(),
                    Slow {
                        count,
                        total_ms,
                        longest_ms,
                    } => format!(
                        ",slowlog_count={count},slowlog_time_ms_sum={total_ms:.2},slowlog_time_ms_max={longest_ms:.2}"
                    ),
                };
                info.field(
                    format_args!("cmdstat_{}", command.name),
                    format_args!("calls={calls},usec={total_us},usec_per_call={each:.2},rejected_calls={rejected},failed_calls={failed}{slow}"),
                );
            }
        }
    }

    pub fn write_errors(&self, info: &mut Info) {
        for (code, count) in &self.errors {
            info.field(
                format_args!("errorstat_{code}"),
                format_args!("count={count}"),
            );
        }
    }

    pub fn write_latencies<'a>(
        &self,
        info: &mut Info,
        commands: impl Iterator<Item = &'a Spec>,
        config: &Config,
    ) {
        let percents = &config.latency_tracking_info_percentiles;
        for command in commands.filter(|_| config.latency_tracking && !percents.is_empty()) {
            let latencies = self.latencies(command);
            if latencies.count() > 0 {
                let shown = percents.iter().map(|&percent| {
                    format!("p{percent}={:.3}", latencies.percentile_us(percent) as f64)
                });
                info.field(
                    format_args!("latency_percentiles_usec_{}", command.name),
                    shown.collect::<Vec<_>>().join(","),
                );
            }
        }
    }

    pub fn write_debug(&self, info: &mut Info) {
        info.field("eventloop_duration_cron_sum", self.cron_time.as_micros())
            .field("eventloop_duration_max", self.longest_turn.as_micros())
            .field("eventloop_cmd_per_cycle_max", self.most_commands_in_a_turn);
    }
}
