//! The `redis` table, also named `server`.

use log::Level;

use crate::config::REDIS_VERSION;
use crate::resp::Protocol;
use crate::scripting::Digest;
use crate::scripting::convert::{push_error, push_reply};
use crate::scripting::lua::{Lua, Type, until_nul};
use crate::scripting::session::Run;
use crate::server::Args;
use crate::server::Targets;
use crate::server::scripts::ScriptKind;
use crate::text::format_f64;

/// A command with more arguments than this needs an allocation.
const INLINE_ARGS: usize = 16;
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

/// Raises `{err = "ERR message"}`.
#[cold]
pub fn fail(lua: Lua, message: &str) -> ! {
    push_failure(lua, message);
    lua.raise()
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

/// `work` must raise no error.
#[inline]
fn with_args<R>(lua: Lua, work: impl FnOnce(Args) -> R) -> R {
    let args = (1..=lua.top()).map(|arg| lua.string(arg).unwrap_or_default());
    let mut inline = [&[][..]; INLINE_ARGS];
    match inline.get_mut(..lua.top() as usize) {
        Some(inline) => {
            inline
                .iter_mut()
                .zip(args)
                .for_each(|(place, arg)| *place = arg);
            work(inline)
        }
        None => work(&args.collect::<Vec<_>>()),
    }
}

/// Pushes the reply, and returns whether it is an error.
#[inline]
fn run_command(lua: Lua) -> bool {
    if let Err(message) = prepare_args(lua) {
        push_failure(lua, message);
        return true;
    }
    // The clock was read after the last command, so a script of slow commands is noticed at once.
    if lua.with_session(|session| session.is_overdue()) {
        lua.poll();
    }
    with_args(lua, |args| {
        lua.write_with(|buffer| lua.with_session(|session| session.command(args, buffer)))
    });
    lua.set_top(0);
    let mut frames = lua.written();
    let failed = frames.first() == Some(&b'-');
    push_reply(lua, &mut frames);
    failed
}

extern "C-unwind" fn call(lua: Lua) -> i32 {
    if run_command(lua) {
        lua.raise();
    }
    1
}

extern "C-unwind" fn pcall(lua: Lua) -> i32 {
    run_command(lua);
    1
}

extern "C-unwind" fn acl_check_cmd(lua: Lua) -> i32 {
    let verdict = prepare_args(lua).and_then(|()| {
        with_args(lua, |args| {
            lua.with_session(|session| {
                let command = session
                    .server
                    .commands
                    .lookup(args)
                    .ok_or("Invalid command passed to redis.acl_check_cmd()")?;
                if !command.accepts(args.len()) {
                    return Err("Wrong number of args for redis.acl_check_cmd()");
                }
                let user = session
                    .run
                    .as_ref()
                    .and_then(|run| session.server.clients[run.client].user.as_ref());
                Ok(user.is_none_or(|user| user.borrow().check(command, args).is_ok()))
            })
        })
    });
    lua.push_bool(verdict.unwrap_or_else(|message| fail(lua, message)));
    1
}

/// Calls `push` with the only argument, a string, or else pushes an error.
fn reply_from_string(lua: Lua, push: impl FnOnce(&[u8])) -> i32 {
    if lua.top() == 1 && lua.type_of(1) == Type::String {
        push(lua.check_string(1));
    } else {
        push_failure(lua, "wrong number or type of arguments");
    }
    1
}

extern "C-unwind" fn error_reply(lua: Lua) -> i32 {
    reply_from_string(lua, |text| {
        push_error(lua, until_nul(text.strip_prefix(b"-").unwrap_or(text)))
    })
}

extern "C-unwind" fn status_reply(lua: Lua) -> i32 {
    reply_from_string(lua, |_| lua.wrap_in_field("ok"))
}

extern "C-unwind" fn sha1hex(lua: Lua) -> i32 {
    if lua.top() != 1 {
        fail(lua, "wrong number of arguments");
    }
    let bytes = lua.string(1).unwrap_or_default();
    lua.tick(bytes.len() / 4);
    lua.push_string(Digest::of(bytes).0);
    1
}

fn change_run(lua: Lua, change: impl FnOnce(&mut Run)) -> i32 {
    lua.with_session(|session| session.run.as_mut().map(change));
    0
}

extern "C-unwind" fn setresp(lua: Lua) -> i32 {
    let protocol = match (lua.top(), lua.number(1) as i32) {
        (1, 2) => Protocol::Resp2,
        (1, 3) => Protocol::Resp3,
        (1, _) => fail(lua, "RESP version must be 2 or 3."),
        _ => fail(lua, "redis.setresp() requires one argument."),
    };
    change_run(lua, |run| run.protocol = protocol)
}

extern "C-unwind" fn set_repl(lua: Lua) -> i32 {
    let targets = match (lua.top(), lua.number(1) as i32) {
        (1, targets @ 0..=3) => targets as u32,
        (1, _) => fail(
            lua,
            "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.",
        ),
        _ => fail(lua, "redis.set_repl() requires one argument."),
    };
    change_run(lua, |run| {
        run.targets = Targets {
            aof: targets & REPL_AOF != 0,
            replicas: targets & REPL_REPLICA != 0,
        }
    })
}

extern "C-unwind" fn log(lua: Lua) -> i32 {
    if lua.top() < 2 {
        fail(lua, "redis.log() requires two arguments or more.");
    }
    if !lua.is_numeric(1) {
        fail(lua, "First argument must be a number (log level).");
    }
    let level = LOG_LEVELS.get(lua.number(1) as i64 as usize);
    let (_, level) = level.unwrap_or_else(|| fail(lua, "Invalid log level."));
    lua.start_writing();
    for arg in 2..=lua.top() {
        if let Some(word) = lua.string(arg) {
            lua.write(if arg > 2 { b" " } else { b"" });
            lua.write(word);
        }
    }
    let line = lua.written();
    let line = String::from_utf8_lossy(&line[..line.len().min(MAX_LOG_BYTES)]);
    log::log!(*level, "{}", line.replace(char::is_control, " "));
    0
}

/// Effects are always what is replicated.
extern "C-unwind" fn replicate_commands(lua: Lua) -> i32 {
    lua.push_bool(true);
    1
}

/// These two do nothing outside the debugger.
extern "C-unwind" fn breakpoint(lua: Lua) -> i32 {
    lua.push_bool(false);
    1
}

extern "C-unwind" fn debug(_: Lua) -> i32 {
    0
}
