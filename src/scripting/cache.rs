//! The scripts of EVAL and SCRIPT LOAD, compiled, by the SHA-1 of their source.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::header::{ScriptFlags, split_script};
use super::lua::Slot;
use super::session::Session;
use super::{Engine, Interpreter, Script};
use crate::error::ScriptError;
use crate::server::scripts::ScriptKind;
use crate::server::{Freeing, Server};

/// Of the scripts that only EVAL brought, this many are kept. Those of SCRIPT LOAD all stay.
const MAX_EVAL_SCRIPTS: usize = 500;

/// A SHA-1 in lower-case hexadecimal.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Digest(pub [u8; 40]);

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        let hash = sha1_smol::Sha1::from(bytes).digest().bytes();
        let nibble = |at: usize| hash[at / 2] >> (4 - at % 2 * 4) & 15;
        Self(std::array::from_fn(|at| {
            b"0123456789abcdef"[usize::from(nibble(at))]
        }))
    }

    #[inline]
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut digest = Self(text.try_into().ok()?);
        digest.0.make_ascii_lowercase();
        Some(digest)
    }
}

/// How long a script stays in the cache.
#[derive(Clone, Copy, PartialEq)]
pub enum Stay {
    UntilEvicted,
    UntilFlushed,
}

struct Cached {
    source: Box<[u8]>,
    function: Slot,
    flags: Option<ScriptFlags>,
    last_use: u64,
    /// Its place in the queue for eviction.
    queued_at: Option<u64>,
}

#[derive(Default)]
pub struct Cache {
    pub(super) interpreter: Interpreter,
    scripts: HashMap<Digest, Cached>,
    /// By a use that need not be the last: a script that was used since is moved when it is met.
    queue: BTreeMap<u64, Digest>,
    uses: u64,
    source_bytes: usize,
}

impl Cache {
    pub fn len(&self) -> usize {
        self.scripts.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.scripts.capacity() * size_of::<(Digest, Cached)>()
            + self.queue.len() * size_of::<(u64, Digest)>()
            + self.source_bytes
    }

    pub fn source(&self, digest: &Digest) -> Option<&[u8]> {
        self.scripts.get(digest).map(|cached| &*cached.source)
    }

    pub fn contains(&self, digest: &Digest) -> bool {
        self.scripts.contains_key(digest)
    }

    #[inline]
    pub fn flags_of(&self, digest: &Digest) -> Option<ScriptFlags> {
        self.scripts.get(digest)?.flags
    }

    /// Counts as a use.
    #[inline]
    pub fn script<'d>(&mut self, digest: &'d Digest) -> Result<Script<'d>, ScriptError> {
        let cached = self.scripts.get_mut(digest).ok_or(ScriptError::NoScript)?;
        self.uses += 1;
        cached.last_use = self.uses;
        let kind = ScriptKind::Eval;
        Ok(Script {
            vm: self.interpreter.existing()?,
            function: cached.function,
            kind,
            name: digest.0[..].into(),
            flags: cached.flags,
        })
    }

    fn evict_least_used(&mut self) {
        while let Some((queued_at, digest)) = self.queue.pop_first() {
            let cached = self
                .scripts
                .get_mut(&digest)
                .expect("a queued script is cached");
            if cached.last_use == queued_at {
                self.interpreter.release(cached.function);
                self.source_bytes -= cached.source.len();
                self.scripts.remove(&digest);
                return;
            }
            cached.queued_at = Some(cached.last_use);
            self.queue.insert(cached.last_use, digest);
        }
    }

    pub fn flush(server: &mut Server, freeing: Freeing) {
        let Self {
            interpreter,
            scripts,
            ..
        } = std::mem::take(&mut Engine::of_mut(server).cache);
        let count = scripts.len();
        interpreter.discard(server, scripts, count, freeing);
    }
}

/// Compiles a script unless it is cached.
pub fn load_script(server: &mut Server, source: &[u8], stay: Stay) -> Result<Digest, ScriptError> {
    let (digest, lasting) = (Digest::of(source), stay == Stay::UntilFlushed);
    let with_deprecated = server.env().config.lua_enable_deprecated_api;
    let cache = &mut Engine::of_mut(server).cache;
    if let Some(cached) = cache.scripts.get_mut(&digest) {
        if let Some(queued_at) = cached.queued_at.take_if(|_| lasting) {
            cache.queue.remove(&queued_at);
        }
        return Ok(digest);
    }
    let (flags, code) = split_script(source)?;
    let vm = cache.interpreter.get(ScriptKind::Eval, with_deprecated)?;
    let function =
        Session::compile(server, &vm, code, "@user_script").map_err(ScriptError::CompileScript)?;

    vm.collect_a_little();

    let is_full = !lasting && Engine::of(server).cache.queue.len() >= MAX_EVAL_SCRIPTS;
    if is_full {
        server.stats.count_evicted_script();
    }
    let cache = &mut Engine::of_mut(server).cache;
    if is_full {
        cache.evict_least_used();
    }
    cache.uses += 1;
    cache.source_bytes += source.len();
    let queued_at = (!lasting).then_some(cache.uses);
    cache.queue.extend(queued_at.map(|at| (at, digest)));
    cache.scripts.insert(
        digest,
        Cached {
            source: source.into(),
            function,
            flags,
            last_use: cache.uses,
            queued_at,
        },
    );
    Ok(digest)
}
