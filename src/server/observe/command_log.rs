//! The latest commands that took too long, or whose request or reply was too large.

use std::collections::VecDeque;

use crate::config::Config;
use crate::server::spec::{Args, Spec};

/// What a command had too much of. Each has a log of its own.
#[derive(Clone, Copy, PartialEq)]
pub enum Excess {
    Time,
    Request,
    Reply,
}

pub struct LoggedCommand {
    pub id: u64,
    pub unix_seconds: i64,
    /// Microseconds or bytes.
    pub amount: u64,
    pub args: Vec<Vec<u8>>,
    /// How many there were before any were left out.
    pub arg_count: usize,
    pub client_address: String,
    pub client_name: String,
}

#[derive(Default)]
struct Log {
    /// The latest first.
    entries: VecDeque<LoggedCommand>,
    next_id: u64,
}

#[derive(Default)]
pub struct CommandLogs([Log; 3]);

fn shown(command: &Spec, args: Args, config: &Config) -> Vec<Vec<u8>> {
    let shortened =
        |arg: &[u8]| match arg.split_at_checked(config.slowlog_entry_max_string_len as usize) {
            Some((head, rest @ [_, ..])) => {
                [head, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
            }
            _ => arg.to_vec(),
        };
    let most = config.slowlog_entry_max_argc as usize;
    let kept = if args.len() > most {
        most - 1
    } else {
        args.len()
    };
    let mut shown: Vec<_> = command.redact(args).take(kept).map(shortened).collect();
    if kept < args.len() {
        shown.push(format!("... ({} more arguments)", args.len() - kept).into());
    }
    shown
}

impl CommandLogs {
    pub fn entries(&self, excess: Excess) -> impl ExactSizeIterator<Item = &LoggedCommand> {
        self.0[excess as usize].entries.iter()
    }

    pub fn clear(&mut self, excess: Excess) {
        self.0[excess as usize].entries.clear();
    }

    /// `client` is an address and a name. Returns false if that log is to stay empty.
    pub fn add(
        &mut self,
        (excess, amount): (Excess, u64),
        command: &Spec,
        args: Args,
        client: (String, String),
        unix_seconds: i64,
        config: &Config,
    ) -> bool {
        let max_len = match excess {
            Excess::Time => config.slowlog_max_len,
            Excess::Request => config.commandlog_large_request_max_len,
            Excess::Reply => config.commandlog_large_reply_max_len,
        };
        if max_len == 0 {
            return false;
        }
        let log = &mut self.0[excess as usize];
        log.entries.push_front(LoggedCommand {
            id: log.next_id,
            unix_seconds,
            amount,
            args: shown(command, args, config),
            arg_count: args.len(),
            client_address: client.0,
            client_name: client.1,
        });
        log.next_id += 1;
        log.entries.truncate(max_len as usize);
        true
    }
}
