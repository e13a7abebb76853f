//! The server as running Lua code sees it: the commands it may call, and when it must stop.

use std::collections::BTreeMap;
use std::time::Duration;

use log::warn;

use super::Script;
use super::catalog::Function;
use super::lua::{MAX_HEAP_BYTES, Slot, Vm};
use crate::error::{ScriptError, echo};
use crate::resp::{Protocol, Reply};
use crate::server::scripts::{BusyScript, ScriptRules};
use crate::server::{Args, Server};

const COMPILE_LIMIT_MS: u64 = 10_000;
/// How often a busy script lets the server look at its clients.
const SERVING_INTERVAL_US: u64 = 500;

/// A call of a script or a function.
pub struct Run<'a> {
    pub script: &'a Script<'a>,
    pub request: Args<'a>,
    pub rules: ScriptRules,
    /// Set by `redis.setresp`.
    pub protocol: Protocol,
}

pub struct Session<'a> {
    pub server: &'a mut Server,
    /// `None` while code is compiled or a library loads.
    pub run: Option<Run<'a>>,
    /// The functions that a loading library has registered.
    pub registered: BTreeMap<String, Function>,
    pub registered_bytes: usize,
    /// Uptimes: the start, and when a load is out of time or a run next serves clients.
    started_us: u64,
    due_us: u64,
    stopped: bool,
}

impl<'a> Session<'a> {
    #[inline]
    fn new(server: &'a mut Server, run: Option<Run<'a>>, started_us: u64, limit_ms: u64) -> Self {
        let due_us = started_us.saturating_add(limit_ms.saturating_mul(1000));
        Self {
            server,
            run,
            registered: BTreeMap::new(),
            registered_bytes: 0,
            started_us,
            due_us,
            stopped: false,
        }
    }

    pub fn loading(server: &'a mut Server, limit_ms: u64) -> Self {
        let now_us = server.env().clock.live_uptime_us();
        Self::new(server, None, now_us, limit_ms)
    }

    #[inline]
    pub fn running(server: &'a mut Server, run: Run<'a>) -> Self {
        let threshold_ms = Some(server.env().config.busy_reply_threshold).filter(|&ms| ms > 0);
        let now_us = server.env().clock.uptime().as_micros() as u64;
        Self::new(server, Some(run), now_us, threshold_ms.unwrap_or(u64::MAX))
    }

    /// Compiles a chunk, or gives the compiler's message.
    pub fn compile(server: &mut Server, vm: &Vm, code: &[u8], name: &str) -> Result<Slot, String> {
        let mut session = Session::loading(server, COMPILE_LIMIT_MS);
        let compiled = vm.protect(&mut session, |lua| {
            if !lua.compile(code, name.as_bytes())? {
                return Err(lua.raised());
            }
            Ok(lua.keep())
        });
        compiled.map_err(|message| {
            if session.stopped {
                format!("it took over {COMPILE_LIMIT_MS} ms")
            } else {
                message
            }
        })
    }

    pub fn into_registered(self) -> Vec<Function> {
        self.registered.into_values().collect()
    }

    /// Whether the code was killed or ran out of time.
    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.stopped
    }

    /// Whether [`Session::poll`] has work, by the clock's last reading.
    #[inline]
    pub fn is_overdue(&self) -> bool {
        self.stopped || self.server.env().clock.uptime().as_micros() as u64 >= self.due_us
    }

    /// Serves clients if it is time to, and tells whether the code must stop.
    #[inline]
    pub fn poll(&mut self) -> bool {
        if !self.stopped && self.server.env().clock.live_uptime_us() >= self.due_us {
            self.stopped = self.serve_clients();
        }
        self.stopped
    }

    #[cold]
    fn serve_clients(&mut self) -> bool {
        let Some(run) = &self.run else {
            return true;
        };
        let (server, script, started_us) = (&mut *self.server, run.script, self.started_us);
        let elapsed_ms = (server.env().clock.live_uptime_us() - started_us) / 1000;
        server.scripts.note_busy(run.rules.wrote, || {
            let (killer, name) = (script.kind.killer(), echo(&script.name));
            warn!("Slow script detected: still in execution after {elapsed_ms} milliseconds. You can try killing the script using the {killer} KILL command. Script name is: {name}.");
            BusyScript::new(script.kind, &script.name, run.request, started_us, run.rules.replayed)
        });
        server.serve_while_busy(Duration::ZERO);
        self.due_us = server.env().clock.live_uptime_us() + SERVING_INTERVAL_US;
        server.scripts.was_killed()
    }

    /// Runs a command for the script, and returns `buffer` with its reply or its refusal.
    #[inline]
    pub fn command(&mut self, args: Args, buffer: Vec<u8>) -> Vec<u8> {
        let (server, run) = (
            &mut *self.server,
            self.run
                .as_mut()
                .expect("only a running script has `redis.call`"),
        );
        let mut reply = Reply::new(run.protocol);
        reply.limit_bytes = MAX_HEAP_BYTES / 2;
        reply.swap_buffer(buffer);
        reply.truncate(0);
        server.call_for_script(&mut run.rules, args, &mut reply);
        if reply.is_overflowed() {
            reply = Reply::new(run.protocol);
            server
                .stats
                .reply_error(&mut reply, &ScriptError::ReplyTooLarge.into());
        }
        reply.swap_buffer(Vec::new())
    }
}
