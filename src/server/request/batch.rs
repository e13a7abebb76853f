//! Running a pipeline in batches: parse several requests, start loading all their keys into the
//! cache, then run them. The cache misses of a batch overlap instead of adding up.

use std::ops::Range;

use log::{debug, warn};

use super::command::{Args, Command};
use super::prefetch::{BATCH_KEYS, prefetch_keys};
use crate::db::MAX_KEY_BYTES;
use crate::error::Error;
use crate::resp::{Parsed, Progress, ProtocolError, Reply, RequestLimits, parse_request};
use crate::server::Server;
use crate::server::clients::{ClientId, Role};
use crate::server::observe::Excess;

const BATCH_REQUESTS: usize = 32;
/// A batch also ends here, so that requests with many keys have them all prefetched.
const BATCH_ARGS: usize = BATCH_KEYS * 3 / 2;
/// A batch that has written this much ends early, so that the output limits are checked.
const BATCH_REPLY_BYTES: usize = 1 << 20;
const MAX_KEPT_ARGS: usize = 4096;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::server) enum Pace {
    GoOn,
    /// The next request is not whole yet.
    NeedsInput,
    /// The client is waiting or closing.
    Stop,
}

struct Request {
    args: Range<usize>,
    /// Where it ends in the input.
    end: usize,
    command: Option<&'static Command>,
}

/// The allocations of the last batch, kept for the next.
#[derive(Default)]
pub struct Batch<'a> {
    args: Vec<&'a [u8]>,
    requests: Vec<Request>,
}

impl Batch<'_> {
    fn emptied(mut self) -> Batch<'static> {
        self.args.clear();
        self.args.shrink_to(MAX_KEPT_ARGS);
        self.requests.clear();
        // Collecting into the same layout reuses the allocation, under another lifetime.
        let args = self.args.into_iter().map(|_| &b""[..]).collect();
        Batch {
            args,
            requests: self.requests,
        }
    }
}

impl Server {
    /// Runs requests from the start of `input`. Returns how many bytes they were.
    pub(in crate::server) fn run_batch(
        &mut self,
        id: ClientId,
        input: &[u8],
        reply: &mut Reply,
    ) -> (usize, Pace) {
        let mut batch: Batch = std::mem::take(&mut self.requests.spare_batch);
        let quoted;
        let mut progress = None;
        // An oddity is dealt with only when it comes first: the requests before it may change
        // the limits, as AUTH does.
        match self.parse_batch(id, input, &mut batch) {
            Ok(Some(Parsed::Unfinished(unfinished))) => progress = Some(unfinished),
            Ok(Some(Parsed::Quoted(end, words))) if batch.requests.is_empty() => {
                quoted = words;
                batch.args.extend(quoted.iter().map(Vec::as_slice));
                self.add_request(self.clients[id].replays(), &mut batch, 0, end);
            }
            Err(error) if batch.requests.is_empty() => {
                self.refuse_protocol(id, error, reply);
                return (input.len(), Pace::Stop);
            }
            _ => {}
        }
        if batch.args.len() > 3 {
            let requests = batch.requests.iter();
            let requests = requests.map_while(|request| {
                Some((request.command?, batch.args.get(request.args.clone())?))
            });
            prefetch_keys(&self.keyspace.dbs()[self.clients[id].db], requests);
        }
        let (used, mut pace) = self.run_parsed(id, &batch, input, reply);
        let all_ran = used == batch.requests.last().map_or(0, |last| last.end);
        if let Some(progress) = progress.filter(|_| all_ran && pace == Pace::GoOn) {
            self.clients[id].input.progress = progress;
            pace = Pace::NeedsInput;
        }
        self.requests.spare_batch = batch.emptied();
        (used, pace)
    }

    /// Fills the batch, and returns what stopped it before it was full, if anything did.
    #[inline]
    fn parse_batch<'a>(
        &mut self,
        id: ClientId,
        input: &'a [u8],
        batch: &mut Batch<'a>,
    ) -> Result<Option<Parsed>, ProtocolError> {
        let mut progress = std::mem::take(&mut self.clients[id].input.progress);
        let client = &self.clients[id];
        let configured = if client.replays() {
            u64::MAX
        } else {
            self.env.config.proto_max_bulk_len
        };
        let limits = RequestLimits {
            max_bulk_bytes: configured.min(MAX_KEY_BYTES as u64),
            authenticated: !self.clients.needs_auth(client),
        };
        let (mut end, replayed) = (0, client.replays());
        while end < input.len()
            && batch.requests.len() < BATCH_REQUESTS
            && batch.args.len() < BATCH_ARGS
        {
            let first_arg = batch.args.len();
            match parse_request(&input[end..], progress, limits, &mut batch.args)? {
                Parsed::Request(len) => end += len,
                other => return Ok(Some(other)),
            }
            progress = Progress::default();
            self.add_request(replayed, batch, first_arg, end);
        }
        Ok(None)
    }

    #[inline(always)]
    fn add_request(&self, replayed: bool, batch: &mut Batch, first_arg: usize, end: usize) {
        let command = match &batch.args[first_arg..] {
            [] => None,
            args if replayed => self.commands.lookup_effect(args),
            args => self.commands.lookup(args),
        };
        batch.requests.push(Request {
            args: first_arg..batch.args.len(),
            end,
            command,
        });
    }

    #[inline(never)]
    fn run_parsed(
        &mut self,
        id: ClientId,
        batch: &Batch,
        input: &[u8],
        reply: &mut Reply,
    ) -> (usize, Pace) {
        let (mut used, enough) = (0, reply.len() + BATCH_REPLY_BYTES);
        let from_primary = self.clients[id].role == Role::Primary;
        self.env.clock.advance();
        self.requests.cleared = None;
        let has_more = batch.requests.len() > 1;
        if !batch.requests.is_empty() {
            self.stats.count_batch(batch.requests.len() as u64);
            self.clients[id]
                .input
                .count_batch(batch.requests.len() as u64);
        }
        // A negative threshold turns its log off, and is huge when unsigned.
        let config = &self.env.config;
        let mut reply_start = reply.len();
        let large = match config.cluster_slot_stats_enabled.net {
            true => 0,
            false => (config.commandlog_request_larger_than as usize)
                .min(config.commandlog_reply_larger_than as usize),
        };
        for request in &batch.requests {
            let args = &batch.args[request.args.clone()];
            if !args.is_empty() && !self.run_request(id, request.command, args, has_more, reply) {
                return (used, Pace::Stop);
            }
            let (request_bytes, reply_bytes) =
                (request.end - used, reply.len().wrapping_sub(reply_start));
            if request_bytes | reply_bytes > large {
                self.record_sizes(
                    id,
                    request.command,
                    args,
                    [request_bytes, reply.len().saturating_sub(reply_start)],
                );
            }
            if from_primary {
                self.replication.primary_request_applied(
                    id,
                    &input[used..request.end],
                    &self.clients,
                    &mut self.stream,
                );
            }
            used = request.end;
            let client = &self.clients[id];
            let stops = client.blocked.is_some() || client.is_closing();
            if !client.output.reply.is_empty() {
                self.clients.collect_pushes(id, reply);
            }
            if stops || reply.is_overflowed() {
                return (used, Pace::Stop);
            }
            reply_start = reply.len();
            if reply_start > enough {
                break;
            }
        }
        (used, Pace::GoOn)
    }

    /// Given the bytes of a request and of its reply.
    #[cold]
    fn record_sizes(
        &mut self,
        id: ClientId,
        command: Option<&Command>,
        args: Args,
        sizes: [usize; 2],
    ) {
        if let Some(command) = command.filter(|_| self.env.config.cluster_slot_stats_enabled.net) {
            self.charge_traffic(id, command, sizes);
        }
        let config = &self.env.config;
        let thresholds = [
            (Excess::Request, config.commandlog_request_larger_than),
            (Excess::Reply, config.commandlog_reply_larger_than),
        ];
        for ((excess, threshold), bytes) in thresholds.into_iter().zip(sizes) {
            if let Some(command) =
                command.filter(|command| bytes > threshold as usize && command.accepts(args.len()))
            {
                self.log_command(id, command, args, excess, bytes as u64);
            }
        }
    }

    #[cold]
    fn refuse_protocol(&mut self, id: ClientId, error: ProtocolError, reply: &mut Reply) {
        debug!(
            "Protocol error ({error}) from client: {}",
            self.clients[id].describe_for_log(&self.env)
        );
        if matches!(self.clients[id].role, Role::Primary | Role::Replica) {
            warn!("Protocol error ({error}) on a replication link");
            return self.clients.close(id);
        }
        self.stats.reply_error(reply, &Error::Protocol(error));
        self.clients.close_after_reply(id);
    }
}
