//! The function libraries. Every change is made whole or not at all.

use std::borrow::Cow;
use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::header::{ScriptFlags, split_library};
use super::lua::{Slot, Type, Vm};
use super::session::Session;
use super::{Engine, Interpreter, Script, sandbox};
use crate::error::ScriptError;
use crate::server::scripts::ScriptKind;
use crate::server::{Freeing, Server};

/// How long a library's own code may run as it loads. One that is replayed has passed that test
/// once, perhaps on a faster machine.
const LOAD_LIMIT_MS: u64 = 500;
const REPLAYED_LOAD_LIMIT_MS: u64 = 60_000;

pub struct Function {
    pub name: String,
    pub description: Option<Vec<u8>>,
    pub flags: ScriptFlags,
    pub(super) callback: Slot,
}

pub struct Library {
    pub name: String,
    pub source: Box<[u8]>,
    pub functions: Vec<Function>,
}

impl Library {
    fn heap_bytes(&self) -> usize {
        let function_bytes = |function: &Function| {
            let description = function.description.as_ref().map_or(0, Vec::len);
            size_of::<(Function, Vec<u8>, Callable)>() + 3 * function.name.len() + description
        };
        size_of::<Self>()
            + 2 * self.name.len()
            + self.source.len()
            + self.functions.iter().map(function_bytes).sum::<usize>()
    }
}

/// What becomes of the libraries that are there already.
#[derive(Clone, Copy, PartialEq)]
pub enum Policy {
    Append,
    Replace,
    Flush,
}

/// What FCALL needs of a function.
struct Callable {
    name: Box<[u8]>,
    callback: Slot,
    flags: ScriptFlags,
}

#[derive(Default)]
pub struct Catalog {
    pub(super) interpreter: Interpreter,
    libraries: BTreeMap<String, Library>,
    /// By name in lower case.
    functions: HashMap<Vec<u8>, Callable>,
    heap_bytes: usize,
}

fn folded(name: &[u8]) -> Cow<'_, [u8]> {
    if name.iter().any(u8::is_ascii_uppercase) {
        name.to_ascii_lowercase().into()
    } else {
        name.into()
    }
}

impl Catalog {
    pub fn libraries(&self) -> impl ExactSizeIterator<Item = &Library> {
        self.libraries.values()
    }

    pub fn function_count(&self) -> usize {
        self.functions.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.heap_bytes
    }

    pub fn flags_of(&self, name: &[u8]) -> Option<ScriptFlags> {
        Some(self.functions.get(&*folded(name))?.flags)
    }

    pub fn script<'n>(&mut self, name: &'n [u8]) -> Result<Script<'n>, ScriptError> {
        let callable = self
            .functions
            .get(&*folded(name))
            .ok_or(ScriptError::NoFunction)?;
        let kind = ScriptKind::Function;
        Ok(Script {
            vm: self.interpreter.existing()?,
            function: callable.callback,
            kind,
            name: if *callable.name == *name {
                name.into()
            } else {
                callable.name.to_vec().into()
            },
            flags: Some(callable.flags),
        })
    }

    /// Returns whether there was such a library.
    pub fn delete(&mut self, name: &str) -> bool {
        let Some(library) = self.libraries.remove(name) else {
            return false;
        };
        self.heap_bytes -= library.heap_bytes();
        for function in library.functions {
            self.functions.remove(&*folded(function.name.as_bytes()));
            self.interpreter.release(function.callback);
        }
        true
    }

    pub fn flush(server: &mut Server, freeing: Freeing) {
        let Self {
            interpreter,
            libraries,
            functions,
            ..
        } = std::mem::take(&mut Engine::of_mut(server).catalog);
        let count = functions.len();
        interpreter.discard(server, (libraries, functions), count, freeing);
    }

    /// Checks that no function's name would be taken twice, once `added` have replaced their namesakes.
    fn check_names(&self, added: &[Library]) -> Result<(), ScriptError> {
        let replaced = added
            .iter()
            .filter_map(|library| self.libraries.get(&library.name));
        let freed: HashSet<_> = replaced
            .flat_map(|library| &library.functions)
            .map(|function| folded(function.name.as_bytes()))
            .collect();
        let mut taken = HashSet::default();
        for function in added.iter().flat_map(|library| &library.functions) {
            let name = folded(function.name.as_bytes());
            if (self.functions.contains_key(&*name) && !freed.contains(&name))
                || !taken.insert(name)
            {
                return Err(ScriptError::FunctionExists(function.name.clone()));
            }
        }
        Ok(())
    }

    /// Takes libraries that were compiled by this catalog's interpreter, if `verdict` and their
    /// functions' names allow.
    fn add(
        &mut self,
        added: Vec<Library>,
        verdict: Result<(), ScriptError>,
    ) -> Result<(), ScriptError> {
        if let Err(error) = verdict.and_then(|()| self.check_names(&added)) {
            let functions = added.iter().flat_map(|library| &library.functions);
            functions.for_each(|function| self.interpreter.release(function.callback));
            return Err(error);
        }
        added
            .iter()
            .for_each(|library| _ = self.delete(&library.name));
        for library in added {
            for function in &library.functions {
                self.functions.insert(
                    folded(function.name.as_bytes()).into(),
                    Callable {
                        name: function.name.as_bytes().into(),
                        callback: function.callback,
                        flags: function.flags,
                    },
                );
            }
            self.heap_bytes += library.heap_bytes();
            self.libraries.insert(library.name.clone(), library);
        }
        Ok(())
    }
}

/// Runs a library's code, which registers its functions.
fn compile(
    server: &mut Server,
    vm: &Vm,
    source: &[u8],
    replayed: bool,
) -> Result<Library, ScriptError> {
    let (name, code) = split_library(source)?;
    let chunk = Session::compile(server, vm, code, "@user_function")
        .map_err(ScriptError::CompileLibrary)?;
    let mut session = Session::loading(
        server,
        if replayed {
            REPLAYED_LOAD_LIMIT_MS
        } else {
            LOAD_LIMIT_MS
        },
    );
    let outcome = vm.protect(&mut session, |lua| {
        lua.push_kept(chunk);
        if sandbox::call_as_library(lua)? {
            return Ok(());
        }
        if lua.type_of(-1) == Type::Table {
            lua.get_field(-1, "err");
        } else if lua.is_text(-1) {
            lua.prefix("ERR ")?;
        }
        Err(lua.raised())
    });
    vm.release(chunk);
    vm.collect_a_little();
    let outcome = if session.is_stopped() {
        Err("ERR FUNCTION LOAD timeout".to_owned())
    } else {
        outcome
    };
    let functions: Vec<_> = session.into_registered();
    if let Err(message) = outcome {
        functions
            .iter()
            .for_each(|function| vm.release(function.callback));
        return Err(ScriptError::Register(message));
    }
    if functions.is_empty() {
        return Err(ScriptError::EmptyLibrary);
    }
    Ok(Library {
        name,
        source: source.into(),
        functions,
    })
}

/// Returns the library's name.
pub fn load_library(
    server: &mut Server,
    source: &[u8],
    policy: Policy,
    replayed: bool,
) -> Result<String, ScriptError> {
    let (name, _) = split_library(source)?;
    let with_deprecated = server.env().config.lua_enable_deprecated_api;
    let catalog = &mut Engine::of_mut(server).catalog;
    if policy == Policy::Append && catalog.libraries.contains_key(&name) {
        return Err(ScriptError::LibraryExists(name));
    }
    let vm = catalog
        .interpreter
        .get(ScriptKind::Function, with_deprecated)?;
    let library = compile(server, &vm, source, replayed)?;
    Engine::of_mut(server).catalog.add(vec![library], Ok(()))?;
    Ok(name)
}

pub fn restore_libraries(
    server: &mut Server,
    sources: &[Vec<u8>],
    policy: Policy,
    replayed: bool,
) -> Result<(), ScriptError> {
    let mut fresh = (policy == Policy::Flush).then(Catalog::default);
    let (mut added, mut names) = (Vec::new(), HashSet::default());
    let with_deprecated = server.env().config.lua_enable_deprecated_api;
    let verdict = sources.iter().try_for_each(|source| {
        let catalog = fresh
            .as_mut()
            .unwrap_or(&mut Engine::of_mut(server).catalog);
        let (name, _) = split_library(source)?;
        if policy == Policy::Append && catalog.libraries.contains_key(&name) {
            return Err(ScriptError::RestoredLibraryExists(name));
        }
        if let Some(name) = names.replace(name) {
            return Err(ScriptError::LibraryExists(name));
        }
        let vm = catalog
            .interpreter
            .get(ScriptKind::Function, with_deprecated)?;
        added.push(compile(server, &vm, source, replayed)?);
        Ok(())
    });
    let catalog = &mut Engine::of_mut(server).catalog;
    fresh.as_mut().unwrap_or(catalog).add(added, verdict)?;
    if let Some(fresh) = fresh {
        *catalog = fresh;
    }
    Ok(())
}
