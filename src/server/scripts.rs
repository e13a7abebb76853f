//! What the server knows of scripts: the engine that it was handed, and whether one keeps it busy.

use std::any::Any;

use super::info::Info;
use super::{ClientId, OwnedArgs, Server};

pub type LibraryReplacer = fn(&mut Server, Vec<Vec<u8>>) -> Result<(), String>;

/// The scripting layer, as the server needs it.
pub trait Engine: Any {
    fn library_sources(&self) -> Vec<Vec<u8>>;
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
    pub replayed: bool,
    pub wrote: bool,
    pub killed: bool,
}

pub struct Scripts {
    pub engine: Box<dyn Engine>,
    /// The client through which scripts run their commands.
    pub client: Option<ClientId>,
    pub busy: Option<Box<BusyScript>>,
    /// DEBUG lets scripts call commands that are marked `noscript`.
    pub allows_any_command: bool,
}

impl Scripts {
    pub(super) fn new(engine: Box<dyn Engine>) -> Self {
        Self {
            engine,
            client: None,
            busy: None,
            allows_any_command: false,
        }
    }

    /// While a script has run for too long: the command that has the KILL for it.
    #[inline]
    pub fn busy_with(&self) -> Option<&'static str> {
        self.busy.as_ref().map(|busy| busy.kind.killer())
    }

    /// The source code of each function library.
    pub fn library_sources(&self) -> Vec<Vec<u8>> {
        self.engine.library_sources()
    }

    /// Adds to `INFO memory`.
    pub fn write_info(&self, info: &mut Info) {
        self.engine.write_info(info);
    }
}

impl Server {
    /// Makes these the only function libraries, or fails and changes nothing.
    pub fn replace_libraries(&mut self, sources: Vec<Vec<u8>>) -> Result<(), String> {
        self.scripts.engine.library_replacer()(self, sources)
    }

    #[inline]
    pub fn end_script(&mut self) {
        if self.scripts.busy.take().is_some() {
            self.resume_postponed();
        }
    }
}
