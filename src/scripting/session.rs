//! The server as running Lua code sees it: the commands it may call, and when it must stop.

use std::collections::BTreeMap;
use std::time::Duration;

use log::warn;

use super::Script;
use super::catalog::Function;
use super::lua::{MAX_HEAP_BYTES, Slot, Vm};
use crate::error::{Error, ScriptError, echo};
use crate::resp::{Protocol, Reply};
use crate::server::command::{Command, Flag};
use crate::server::scripts::BusyScript;
use crate::server::{Args, ClientId, OwnedArgs, Server, Targets};

const COMPILE_LIMIT_MS: u64 = 10_000;
/// How often a busy script lets the server look at its clients.
const SERVING_INTERVAL_US: u64 = 500;

/// A call of a script or a function.
pub struct Run<'a> {
    pub script: &'a Script<'a>,
    pub request: Args<'a>,
    /// The stand-in that runs its commands.
    pub client: ClientId,
    pub read_only: bool,
    pub replayed: bool,
    pub wrote: bool,
    /// Set by `redis.setresp`.
    pub protocol: Protocol,
    /// Set by `redis.set_repl`.
    pub targets: Targets,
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
        let now_us = server.clock.live_uptime_us();
        Self::new(server, None, now_us, limit_ms)
    }

    #[inline]
    pub fn running(server: &'a mut Server, run: Run<'a>) -> Self {
        let threshold_ms = Some(server.config.busy_reply_threshold).filter(|&ms| ms > 0);
        let now_us = server.clock.uptime().as_micros() as u64;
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
        self.stopped || self.server.clock.uptime().as_micros() as u64 >= self.due_us
    }

    /// Serves clients if it is time to, and tells whether the code must stop.
    #[inline]
    pub fn poll(&mut self) -> bool {
        if !self.stopped && self.server.clock.live_uptime_us() >= self.due_us {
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
        if let Some(busy) = &mut server.scripts.busy {
            busy.wrote = run.wrote;
        } else {
            let elapsed_ms = (server.clock.live_uptime_us() - started_us) / 1000;
            let (killer, name) = (script.kind.killer(), echo(&script.name));
            warn!(
                "Slow script detected: still in execution after {elapsed_ms} milliseconds. You can try killing the script using the {killer} KILL command. Script name is: {name}."
            );
            server.scripts.busy = Some(Box::new(BusyScript {
                kind: script.kind,
                name: script.name.to_vec(),
                request: OwnedArgs::new(run.request),
                started_us,
                replayed: run.replayed,
                wrote: run.wrote,
                killed: false,
            }));
        }
        server.serve_while_busy(Duration::ZERO);
        self.due_us = server.clock.live_uptime_us() + SERVING_INTERVAL_US;
        server.scripts.busy.as_ref().is_some_and(|busy| busy.killed)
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
        match server.commands.lookup(args) {
            None => server.reply_error(&mut reply, &ScriptError::UnknownCommand.into()),
            Some(command) => match run.admit(server, command, args) {
                Ok(()) => {
                    run.wrote |= command.flags.has(Flag::Write);
                    server.clients[run.client].last_command = Some(command);
                    server.propagation.targets = run.targets;
                    server.call(run.client, command, args, &mut reply);
                    server.propagation.targets = Targets::default();
                }
                Err(error) => {
                    server.stats.commands[command.id].rejected += 1;
                    server.reply_error(&mut reply, &error);
                }
            },
        }
        if reply.is_overflowed() {
            reply = Reply::new(run.protocol);
            server.reply_error(&mut reply, &ScriptError::ReplyTooLarge.into());
        }
        reply.swap_buffer(Vec::new())
    }
}

impl Run<'_> {
    /// The checks come in Redis's order. Once a script has written, it is let finish.
    #[inline]
    fn admit(&self, server: &mut Server, command: &Command, args: Args) -> Result<(), Error> {
        let has = |flag| command.flags.has(flag);
        if !command.accepts(args.len()) {
            return Err(ScriptError::Arity.into());
        }
        if has(Flag::NoScript) && !(server.scripts.allows_any_command && is_harmless(command)) {
            return Err(ScriptError::NotAllowed.into());
        }
        if !self.replayed && !has(Flag::Stale) && server.is_stale() {
            return Err(ScriptError::Stale.into());
        }
        if let Err(denial) = server.check_permissions(self.client, command, args) {
            return Err(ScriptError::Denied(denial.in_short()).into());
        }
        if self.read_only && (has(Flag::Write) || has(Flag::MayReplicate)) {
            return Err(ScriptError::ReadOnly.into());
        }
        if self.wrote || self.replayed {
            return Ok(());
        }
        if has(Flag::Write) {
            server.check_writable()?;
            if server.loading.is_some() {
                return Err(Error::Loading);
            }
        }
        let allows_oom = self.script.flags.is_some_and(|flags| flags.allows_oom());
        if has(Flag::DenyOom)
            && server.execution.out_of_memory
            && !allows_oom
            && !server.is_replica()
        {
            return Err(Error::OutOfMemory);
        }
        Ok(())
    }
}

/// The `noscript` commands that DEBUG can allow. The others would enter the interpreter again, or
/// give the stand-in a state that only a connection can have.
fn is_harmless(command: &Command) -> bool {
    matches!(
        command.name,
        "debug" | "client|list" | "client|info" | "client|id" | "config|get" | "role"
    )
}
