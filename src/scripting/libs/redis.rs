//! The `redis` table, also named `server`.

use log::Level;

use crate::config::REDIS_VERSION;
use crate::resp::Protocol;
use crate::scripting::Digest;
use crate::scripting::convert::{push_error, push_reply};
use crate::scripting::lua::{Fault, Lua, Result, Type, until_nul};
use crate::scripting::session::Run;

use crate::server::Targets;
use crate::server::scripts::ScriptKind;
use crate::text::format_f64;

/// The rest of a line for the log is dropped.
const MAX_LOG_BYTES: usize = 1024;

const LOG_LEVELS: [(&str, Level); 4] = [
    ("LOG_DEBUG", Level::Trace),
    ("LOG_VERBOSE", Level::Debug),
    ("LOG_NOTICE", Level::Info),
    ("LOG_WARNING", Level::Warn),
];

const REPL_AOF: u32 = 1;
const REPL_REPLICA: u32 = 2;

fn set_number(lua: Lua, name: &str, number: u32) {
    lua.push_number(number.into());
    lua.set_field(-2, name);
}

/// What a library has while it loads, too.
pub fn fill_common(lua: Lua) {
    lua.set_natives(&[("log", log)]);
    (0..)
        .zip(LOG_LEVELS)
        .for_each(|(number, (name, _))| set_number(lua, name, number));
    super::set_strings(lua, &[("REDIS_VERSION", REDIS_VERSION)]);
    let parts = REDIS_VERSION.split('.').flat_map(str::parse::<u32>);
    set_number(
        lua,
        "REDIS_VERSION_NUM",
        parts.fold(0, |number, part| number << 8 | part),
    );
}

pub fn fill(lua: Lua, kind: ScriptKind) {
    fill_common(lua);
    lua.set_natives(&[
        ("acl_check_cmd", acl_check_cmd),
        ("call", call),
        ("error_reply", error_reply),
        ("pcall", pcall),
        ("set_repl", set_repl),
        ("setresp", setresp),
        ("sha1hex", sha1hex),
        ("status_reply", status_reply),
    ]);
    let targets = [
        ("REPL_NONE", 0),
        ("REPL_AOF", REPL_AOF),
        ("REPL_SLAVE", REPL_REPLICA),
        ("REPL_REPLICA", REPL_REPLICA),
        ("REPL_ALL", REPL_AOF | REPL_REPLICA),
    ];
    targets
        .into_iter()
        .for_each(|(name, bits)| set_number(lua, name, bits));
    if kind == ScriptKind::Eval {
        lua.set_natives(&[
            ("breakpoint", breakpoint),
            ("debug", debug),
            ("replicate_commands", replicate_commands),
        ]);
    }
}

fn push_failure(lua: Lua, message: &str) {
    lua.push_message(format_args!("ERR {message}"));
    lua.wrap_in_field("err");
}

/// The error `{err = "ERR message"}`.
#[cold]
pub fn fail(lua: Lua, message: &str) -> Fault {
    push_failure(lua, message);
    lua.raised()
}

/// Makes strings of the arguments, as those of a command.
#[inline]
fn prepare_args(lua: Lua) -> Result<(), &'static str> {
    if lua.top() == 0 {
        return Err("Please specify at least one argument for this redis lib call");
    }
    for arg in 1..=lua.top() {
        match lua.type_of(arg) {
            Type::String => {}
            Type::Number => {
                // Lua's own conversion keeps only 14 digits. Adding zero takes the sign off -0.
                lua.push_string(&*format_f64(lua.number(arg) + 0.0));
                lua.replace(arg);
            }
            _ => return Err("Lua redis lib command arguments must be strings or integers"),
        }
    }
    Ok(())
}

/// Pushes the reply, and returns whether it is an error.
#[inline]
fn run_command(lua: Lua) -> Result<bool> {
    if let Err(message) = prepare_args(lua) {
        push_failure(lua, message);
        return Ok(true);
    }
    // The clock was read after the last command, so a script of slow commands is noticed at once.
    if lua.with_session(|session| session.is_overdue()) {
        lua.poll()?;
    }
    lua.with_reply_buffer(|buffer| {
        *buffer = lua.with_strings(|args| {
            lua.with_session(|session| session.command(args, std::mem::take(buffer)))
        });
        lua.set_top(0);
        push_reply(lua, &mut &buffer[..])?;
        Ok(buffer.first() == Some(&b'-'))
    })
}

fn call(lua: Lua) -> Result<i32> {
    if run_command(lua)? {
        return Err(lua.raised());
    }
    Ok(1)
}

fn pcall(lua: Lua) -> Result<i32> {
    run_command(lua)?;
    Ok(1)
}

fn acl_check_cmd(lua: Lua) -> Result<i32> {
    let verdict = prepare_args(lua).and_then(|()| {
        lua.with_strings(|args| {
            lua.with_session(|session| {
                let command = session
                    .server
                    .commands()
                    .lookup(args)
                    .ok_or("Invalid command passed to redis.acl_check_cmd()")?;
                if !command.accepts(args.len()) {
                    return Err("Wrong number of args for redis.acl_check_cmd()");
                }
                let user = session
                    .run
                    .as_ref()
                    .and_then(|run| session.server.clients[run.rules.client].user.as_ref());
                Ok(user.is_none_or(|user| user.borrow().check(command, args).is_ok()))
            })
        })
    });
    lua.push_bool(verdict.map_err(|message| fail(lua, message))?);
    Ok(1)
}

/// Calls `push` with the only argument, a string, or else pushes an error.
fn reply_from_string(lua: Lua, push: impl FnOnce(&[u8]) -> Result) -> Result<i32> {
    if lua.top() == 1 && lua.type_of(1) == Type::String {
        push(lua.check_string(1)?)?;
    } else {
        push_failure(lua, "wrong number or type of arguments");
    }
    Ok(1)
}

fn error_reply(lua: Lua) -> Result<i32> {
    reply_from_string(lua, |text| {
        push_error(lua, until_nul(text.strip_prefix(b"-").unwrap_or(text)))
    })
}

fn status_reply(lua: Lua) -> Result<i32> {
    reply_from_string(lua, |text| {
        lua.push_string(text);
        lua.wrap_in_field("ok");
        Ok(())
    })
}

fn sha1hex(lua: Lua) -> Result<i32> {
    if lua.top() != 1 {
        return Err(fail(lua, "wrong number of arguments"));
    }
    let bytes = lua.string(1).map_or(&[][..], |text| text.keep());
    lua.tick(bytes.len() / 4)?;
    lua.push_string(Digest::of(bytes).0);
    Ok(1)
}

fn change_run(lua: Lua, change: impl FnOnce(&mut Run)) -> i32 {
    lua.with_session(|session| session.run.as_mut().map(change));
    0
}

fn setresp(lua: Lua) -> Result<i32> {
    let protocol = match (lua.top(), lua.number(1) as i32) {
        (1, 2) => Protocol::Resp2,
        (1, 3) => Protocol::Resp3,
        (1, _) => return Err(fail(lua, "RESP version must be 2 or 3.")),
        _ => return Err(fail(lua, "redis.setresp() requires one argument.")),
    };
    Ok(change_run(lua, |run| run.protocol = protocol))
}

fn set_repl(lua: Lua) -> Result<i32> {
    let targets = match (lua.top(), lua.number(1) as i32) {
        (1, targets @ 0..=3) => targets as u32,
        (1, _) => {
            return Err(fail(
                lua,
                "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.",
            ));
        }
        _ => return Err(fail(lua, "redis.set_repl() requires one argument.")),
    };
    Ok(change_run(lua, |run| {
        run.rules.targets = Targets {
            aof: targets & REPL_AOF != 0,
            replicas: targets & REPL_REPLICA != 0,
        }
    }))
}

fn log(lua: Lua) -> Result<i32> {
    if lua.top() < 2 {
        return Err(fail(lua, "redis.log() requires two arguments or more."));
    }
    if !lua.is_numeric(1) {
        return Err(fail(lua, "First argument must be a number (log level)."));
    }
    let level = LOG_LEVELS.get(lua.number(1) as i64 as usize);
    let (_, level) = level.ok_or_else(|| fail(lua, "Invalid log level."))?;
    lua.start_writing();
    for arg in 2..=lua.top() {
        if let Some(word) = lua.string(arg) {
            lua.write(if arg > 2 { b" " } else { b"" })?;
            lua.write(&word)?;
        }
    }
    let line = lua.written();
    let line = String::from_utf8_lossy(&line[..line.len().min(MAX_LOG_BYTES)]);
    log::log!(*level, "{}", line.replace(char::is_control, " "));
    Ok(0)
}

/// Effects are always what is replicated.
fn replicate_commands(lua: Lua) -> Result<i32> {
    lua.push_bool(true);
    Ok(1)
}

/// These two do nothing outside the debugger.
fn breakpoint(lua: Lua) -> Result<i32> {
    lua.push_bool(false);
    Ok(1)
}

fn debug(_: Lua) -> Result<i32> {
    Ok(0)
}
