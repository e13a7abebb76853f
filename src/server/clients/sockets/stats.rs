//! The counters of connections and their traffic.

use std::time::Duration;

use super::Clients;
use crate::server::observe::{Info, Rate};

const PEAK_SECONDS: usize = 8;

/// Bytes in one direction.
#[derive(Default)]
pub struct Traffic {
    bytes: u64,
    /// The part of it that was replication.
    replication_bytes: u64,
    rate: Rate,
    replication_rate: Rate,
}

impl Traffic {
    #[inline]
    pub fn count(&mut self, len: usize, replication: bool) {
        self.bytes += len as u64;
        if replication {
            self.replication_bytes += len as u64;
        }
    }
}

#[derive(Default)]
pub struct SocketStats {
    pub total_connections_received: u64,
    pub rejected_connections: u64,
    pub http_requests: u64,
    pub input: Traffic,
    pub output: Traffic,
    pub total_reads_processed: u64,
    pub total_writes_processed: u64,
    pub client_query_buffer_limit_disconnections: u64,
    pub client_output_buffer_limit_disconnections: u64,
    pub evicted_clients: u64,
    /// The largest input and output buffer of each of the last seconds, the latest first.
    buffer_peaks: [(usize, usize); PEAK_SECONDS],
}

impl SocketStats {
    pub fn note_client_buffers(&mut self, input_bytes: usize, output_bytes: usize) {
        let peaks = &mut self.buffer_peaks[0];
        *peaks = (peaks.0.max(input_bytes), peaks.1.max(output_bytes));
    }

    pub fn start_second(&mut self) {
        self.buffer_peaks.rotate_right(1);
        self.buffer_peaks[0] = (0, 0);
    }
}

impl Clients {
    pub fn reset_stats(&mut self) {
        self.stats = SocketStats::default();
    }

    /// Counts what a primary sent before it became a client.
    pub fn count_sync_input(&mut self, len: usize) {
        self.stats.input.count(len, true);
    }

    pub fn sample_rates(&mut self, uptime: Duration) {
        for traffic in [&mut self.stats.input, &mut self.stats.output] {
            traffic.rate.sample(traffic.bytes, uptime.as_secs_f64());
            traffic
                .replication_rate
                .sample(traffic.replication_bytes, uptime.as_secs_f64());
        }
    }

    /// The largest input buffer, and the largest output buffer.
    pub fn recent_buffer_peaks(&self) -> (usize, usize) {
        let peaks = self.stats.buffer_peaks.iter();
        peaks.fold((0, 0), |most, peak| {
            (most.0.max(peak.0), most.1.max(peak.1))
        })
    }

    pub fn write_threads(&self, info: &mut Info) {
        let (reads, writes) = (
            self.stats.total_reads_processed,
            self.stats.total_writes_processed,
        );
        let clients = self.connection_count();
        info.field(
            "io_thread_0",
            format_args!("clients={clients},reads={reads},writes={writes}"),
        );
    }

    pub fn write_stats(&self, info: &mut Info) {
        let (stats, input, output) = (&self.stats, &self.stats.input, &self.stats.output);
        info.field(
            "total_connections_received",
            stats.total_connections_received,
        )
        .field("total_net_input_bytes", input.bytes)
        .field("total_net_output_bytes", output.bytes)
        .field("total_net_repl_input_bytes", input.replication_bytes)
        .field("total_net_repl_output_bytes", output.replication_bytes)
        .ratio("instantaneous_input_kbps", input.rate.get() / 1024.0)
        .ratio("instantaneous_output_kbps", output.rate.get() / 1024.0)
        .ratio(
            "instantaneous_input_repl_kbps",
            input.replication_rate.get() / 1024.0,
        )
        .ratio(
            "instantaneous_output_repl_kbps",
            output.replication_rate.get() / 1024.0,
        )
        .field("rejected_connections", stats.rejected_connections)
        .field("evicted_clients", stats.evicted_clients)
        .field("total_reads_processed", stats.total_reads_processed)
        .field("total_writes_processed", stats.total_writes_processed)
        .zeroes(&[
            "io_threaded_reads_processed",
            "io_threaded_writes_processed",
        ])
        .zeroes(&[
            "io_threaded_total_prefetch_batches",
            "io_threaded_total_prefetch_entries",
        ])
        .field(
            "client_query_buffer_limit_disconnections",
            stats.client_query_buffer_limit_disconnections,
        )
        .field(
            "client_output_buffer_limit_disconnections",
            stats.client_output_buffer_limit_disconnections,
        )
        .zeroes(&["reply_buffer_shrinks", "reply_buffer_expands"]);
    }
}
