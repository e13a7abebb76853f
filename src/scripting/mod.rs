//! Lua scripts and function libraries.
//!
//! ```text
//! cache, catalog   the scripts of EVAL and the libraries of FUNCTION, an interpreter each
//! run              one call of a script, from its arguments to its reply
//! session          the server as a running script sees it: commands, -BUSY and KILL
//! sandbox, libs    what a script can reach
//! lua              the C API, behind an interface that cannot be misused
//! ```

mod cache;
mod catalog;
mod convert;
mod header;
mod libs;
mod lua;
mod run;
mod sandbox;
mod session;

use std::any::Any;
use std::rc::Rc;

use crate::error::ScriptError;
use crate::server::durability::Libraries;
use crate::server::observe::{Info, human_bytes};
use crate::server::{Freeing, Server, scripts};
pub use cache::{Cache, Digest, Stay, load_script};
pub use catalog::{Catalog, Library, Policy, load_library, restore_libraries};
pub use header::split_script;
use lua::Vm;
pub use run::{Script, run};

#[derive(Default)]
pub struct Engine {
    pub cache: Cache,
    pub catalog: Catalog,
}

impl Engine {
    #[inline]
    pub fn of(server: &Server) -> &Self {
        let engine: &dyn Any = server.scripts.engine();
        engine.downcast_ref().expect("the engine that `main` gave")
    }

    #[inline]
    pub fn of_mut(server: &mut Server) -> &mut Self {
        let engine: &mut dyn Any = server.scripts.engine_mut();
        engine.downcast_mut().expect("the engine that `main` gave")
    }
}

impl Libraries for Engine {
    fn sources(&self) -> Vec<Vec<u8>> {
        self.catalog
            .libraries()
            .map(|library| library.source.to_vec())
            .collect()
    }
}

impl scripts::Engine for Engine {
    fn library_replacer(&self) -> scripts::LibraryReplacer {
        |server, sources| {
            restore_libraries(server, &sources, Policy::Flush, true)
                .map_err(|error| error.to_string())
        }
    }

    fn write_info(&self, info: &mut Info) {
        let (eval_vm, functions_vm) = (
            self.cache.interpreter.heap_bytes(),
            self.catalog.interpreter.heap_bytes(),
        );
        let scripts::CacheBytes { scripts, libraries } = self.cache_bytes();
        info.field("used_memory_lua", eval_vm)
            .field("used_memory_vm_eval", eval_vm)
            .field("used_memory_lua_human", human_bytes(eval_vm))
            .field("used_memory_scripts_eval", scripts)
            .field("number_of_cached_scripts", self.cache.len())
            .field("number_of_functions", self.catalog.function_count())
            .field("number_of_libraries", self.catalog.libraries().len())
            .field("used_memory_vm_functions", functions_vm)
            .bytes("used_memory_vm_total", eval_vm + functions_vm)
            .field("used_memory_functions", libraries)
            .bytes("used_memory_scripts", (scripts + libraries) as u64);
    }

    fn cache_bytes(&self) -> scripts::CacheBytes {
        scripts::CacheBytes {
            scripts: self.cache.heap_bytes(),
            libraries: self.catalog.heap_bytes(),
        }
    }
}

/// An interpreter that is made when it is first needed. A running script shares it.
#[derive(Default)]
struct Interpreter(Option<Rc<Vm>>);

impl Interpreter {
    fn get(
        &mut self,
        kind: scripts::ScriptKind,
        with_deprecated: bool,
    ) -> Result<Rc<Vm>, ScriptError> {
        if self.0.is_none() {
            self.0 = Vm::new(|lua| sandbox::set_up(lua, kind, with_deprecated)).map(Rc::new);
        }
        self.existing()
    }

    /// For what it has compiled already.
    #[inline]
    fn existing(&self) -> Result<Rc<Vm>, ScriptError> {
        self.0.clone().ok_or(ScriptError::NoInterpreter)
    }

    fn heap_bytes(&self) -> u64 {
        self.0.as_ref().map_or(0, |vm| vm.heap_bytes() as u64)
    }

    fn release(&self, slot: lua::Slot) {
        self.0.iter().for_each(|vm| vm.release(slot));
    }

    /// Frees it together with `contents`, which are this many scripts or functions.
    fn discard(
        self,
        server: &mut Server,
        contents: impl Send + 'static,
        count: usize,
        freeing: Freeing,
    ) {
        if let Some(vm) = self.0.and_then(Rc::into_inner) {
            server
                .keyspace
                .discard(count as u64 + 1, (vm, contents), freeing);
        }
    }
}
