//! The slow log: the latest commands that took too long.

use std::collections::VecDeque;

use crate::server::spec::{Args, Spec};

const MAX_ARGS: usize = 32;
const MAX_ARG_BYTES: usize = 128;

pub struct SlowCommand {
    pub id: u64,
    pub unix_seconds: i64,
    pub spent_us: u64,
    pub args: Vec<Vec<u8>>,
    pub client_address: String,
    pub client_name: String,
}

#[derive(Default)]
pub struct Slowlog {
    /// The latest first.
    entries: VecDeque<SlowCommand>,
    next_id: u64,
}

fn shortened(arg: &[u8]) -> Vec<u8> {
    match arg.split_at_checked(MAX_ARG_BYTES) {
        Some((head, rest @ [_, ..])) => {
            [head, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
        _ => arg.to_vec(),
    }
}

impl Slowlog {
    pub fn entries(&self) -> impl ExactSizeIterator<Item = &SlowCommand> {
        self.entries.iter()
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    /// `client` is an address and a name.
    pub fn add(
        &mut self,
        command: &Spec,
        args: Args,
        client: (String, String),
        unix_seconds: i64,
        spent_us: u64,
        max_len: usize,
    ) {
        let kept = if args.len() > MAX_ARGS {
            MAX_ARGS - 1
        } else {
            args.len()
        };
        let mut shown: Vec<_> = command.redact(args).take(kept).map(shortened).collect();
        if kept < args.len() {
            shown.push(format!("... ({} more arguments)", args.len() - kept).into());
        }
        self.entries.push_front(SlowCommand {
            id: self.next_id,
            unix_seconds,
            spent_us,
            args: shown,
            client_address: client.0,
            client_name: client.1,
        });
        self.next_id += 1;
        self.entries.truncate(max_len);
    }
}
