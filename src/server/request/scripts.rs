//! What the server knows of scripts: the engine that it was handed, the rules for their commands,
//! and whether one keeps it busy.

use std::any::Any;

use super::command::{Args, Command, Flag, OwnedArgs};
use crate::error::{Error, ScriptError};
use crate::resp::Reply;
use crate::server::Server;
use crate::server::clients::{ClientId, Role};
use crate::server::durability::Libraries;
use crate::server::observe::Info;
use crate::server::propagation::Targets;

pub type LibraryReplacer = fn(&mut Server, Vec<Vec<u8>>) -> Result<(), String>;

/// The scripting layer, as the server needs it.
pub trait Engine: Any + Libraries {
    /// Takes the server, which holds the engine, because libraries run as they load.
    fn library_replacer(&self) -> LibraryReplacer;
    fn write_info(&self, info: &mut Info);
    fn cache_bytes(&self) -> CacheBytes;
}

/// What the script cache and the libraries take outside their interpreters.
pub struct CacheBytes {
    pub scripts: usize,
    pub libraries: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum ScriptKind {
    Eval,
    Function,
}

impl ScriptKind {
    /// The command that has the KILL for it.
    pub fn killer(self) -> &'static str {
        match self {
            Self::Eval => "SCRIPT",
            Self::Function => "FUNCTION",
        }
    }
}

/// A script that has run past `busy-reply-threshold`.
pub struct BusyScript {
    pub kind: ScriptKind,
    pub name: Vec<u8>,
    pub request: OwnedArgs,
    /// An uptime.
    pub started_us: u64,
    replayed: bool,
    wrote: bool,
    killed: bool,
}

impl BusyScript {
    pub fn new(
        kind: ScriptKind,
        name: &[u8],
        request: Args,
        started_us: u64,
        replayed: bool,
    ) -> Self {
        Self {
            kind,
            name: name.to_vec(),
            request: OwnedArgs::new(request),
            started_us,
            replayed,
            wrote: false,
            killed: false,
        }
    }
}

/// How the commands of one run of a script are admitted and propagated.
pub struct ScriptRules {
    /// The stand-in that runs them.
    pub client: ClientId,
    pub read_only: bool,
    pub allows_oom: bool,
    /// In a cluster, its commands need not keep to one slot.
    pub crosses_slots: bool,
    pub replayed: bool,
    pub wrote: bool,
    /// Set by `redis.set_repl`.
    pub targets: Targets,
}

pub struct Scripts {
    engine: Box<dyn Engine>,
    /// The client through which scripts run their commands.
    client: Option<ClientId>,
    busy: Option<Box<BusyScript>>,
}

impl Scripts {
    pub(in crate::server) fn new(engine: Box<dyn Engine>) -> Self {
        Self {
            engine,
            client: None,
            busy: None,
        }
    }

    #[inline]
    pub fn engine(&self) -> &dyn Engine {
        &*self.engine
    }

    #[inline]
    pub fn engine_mut(&mut self) -> &mut dyn Engine {
        &mut *self.engine
    }

    pub fn busy(&self) -> Option<&BusyScript> {
        self.busy.as_deref()
    }

    /// While a script has run for too long: the command that has the KILL for it.
    #[inline]
    pub fn busy_with(&self) -> Option<&'static str> {
        self.busy.as_ref().map(|busy| busy.kind.killer())
    }

    /// `first` is called if the script was not known to be busy yet.
    pub fn note_busy(&mut self, wrote: bool, first: impl FnOnce() -> BusyScript) {
        self.busy.get_or_insert_with(|| Box::new(first())).wrote = wrote;
    }

    pub fn kill(&mut self, kind: ScriptKind) -> Result<(), Error> {
        let busy = self.busy.as_mut().ok_or(ScriptError::NotBusy)?;
        if busy.replayed {
            return Err(ScriptError::SentByPrimary.into());
        }
        if busy.wrote {
            return Err(ScriptError::AlreadyWrote.into());
        }
        if busy.kind != kind {
            return Err(Error::Busy(busy.kind.killer()));
        }
        busy.killed = true;
        Ok(())
    }

    pub fn was_killed(&self) -> bool {
        self.busy.as_ref().is_some_and(|busy| busy.killed)
    }
}

impl Server {
    /// Makes these the only function libraries, or fails and changes nothing.
    pub fn replace_libraries(&mut self, sources: Vec<Vec<u8>>) -> Result<(), String> {
        self.scripts.engine.library_replacer()(self, sources)
    }

    /// The client that runs a script's commands, with the caller's user and database.
    #[inline]
    pub fn begin_script(&mut self, caller: ClientId) -> ClientId {
        let (clients, uptime) = (&mut self.clients, self.env.clock.uptime());
        let id = match clients[caller].replays() {
            true => clients.add(Role::Aof, None, uptime),
            false => *self
                .scripts
                .client
                .get_or_insert_with(|| clients.add(Role::Script, None, uptime)),
        };
        let caller = &clients[caller];
        let inherited = (caller.user.clone(), caller.db, caller.no_touch);
        let client = &mut clients[id];
        (client.user, client.db, client.no_touch) = inherited;
        id
    }

    #[inline]
    pub fn end_script(&mut self, stand_in: ClientId) {
        if self.scripts.busy.take().is_some() {
            self.services
                .pause
                .resume_postponed(&mut self.clients, &self.env);
        }
        let client = &mut self.clients[stand_in];
        (client.user, client.fieldsets) = (None, None);
        let commands_run = std::mem::take(&mut client.commands_run);
        if let Some(caller) = self.clients.caller() {
            self.clients[caller].commands_run += commands_run;
        }
        if self.clients[stand_in].replays() {
            self.clients.close(stand_in);
        }
    }

    /// Runs one of a script's commands, or writes why not.
    #[inline]
    pub fn call_for_script(&mut self, rules: &mut ScriptRules, args: Args, reply: &mut Reply) {
        let Some(command) = self.commands.lookup(args) else {
            return self
                .stats
                .reply_error(reply, &ScriptError::UnknownCommand.into());
        };
        if let Err(error) = self.admit_for_script(rules, command, args) {
            self.stats.count_rejection(command);
            return self.stats.reply_error(reply, &error);
        }
        rules.wrote |= command.flags.has(Flag::Write);
        self.clients[rules.client].last_command = Some(command);
        self.stream.aim_at(rules.targets);
        self.call(rules.client, command, args, reply);
        self.stream.aim_at(Targets::default());
    }

    /// The checks come in Redis's order. Once a script has written, it is let finish.
    #[inline]
    fn admit_for_script(
        &mut self,
        rules: &ScriptRules,
        command: &Command,
        args: Args,
    ) -> Result<(), Error> {
        let has = |flag| command.flags.has(flag);
        if !command.accepts(args.len()) {
            return Err(ScriptError::Arity.into());
        }
        if has(Flag::NoScript) && !(self.env.debug.scripts_call_anything && is_harmless(command)) {
            return Err(ScriptError::NotAllowed.into());
        }
        if !rules.replayed && !has(Flag::Stale) && self.replication.is_stale(&self.env) {
            return Err(ScriptError::Stale.into());
        }
        if let Err(denial) = self.check_permissions(rules.client, command, args) {
            return Err(ScriptError::Denied(denial.in_short()).into());
        }
        if rules.read_only && (has(Flag::Write) || has(Flag::MayReplicate)) {
            return Err(ScriptError::ReadOnly.into());
        }
        if self.env.minds_slots() && !rules.replayed {
            self.route_for_script(rules, command, args)?;
        }
        if rules.wrote || rules.replayed {
            return Ok(());
        }
        if has(Flag::Write) {
            self.check_writable()?;
            if self.durability.loading().is_some() {
                return Err(Error::Loading);
            }
        }

        if has(Flag::DenyOom)
            && self.requests.out_of_memory
            && !rules.allows_oom
            && !self.env.is_replica()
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
