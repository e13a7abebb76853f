//! What scripts cannot reach, change or exhaust.

use super::{eval, fails, gives};
use crate::support::Server;

#[test]
fn files_processes_environments_and_finalizers_are_out_of_reach() {
    let names = [
        "io", "debug", "package", "require", "module", "dofile", "loadfile", "print", "getfenv",
        "setfenv", "newproxy",
    ];
    let scripts = names.map(|name| format!("return {name}"));
    fails(
        &scripts
            .each_ref()
            .map(|script| (script.as_str(), "nonexistent global variable")),
    );
    gives(&[
        ("return {next(os), (next(os, 'clock'))}", "[clock]"),
        ("return {loadstring(string.dump(function() end))}", "[]"),
        (
            "local d = string.dump(function() end) return (select(2, load(function() local s = d d = nil return s end)))",
            "binary chunks are not allowed",
        ),
    ]);
}

#[test]
fn shared_tables_are_read_only() {
    let scripts = [
        "x = 1",
        "redis.call = nil",
        "rawset(_G, 'x', 1)",
        "setmetatable(cjson, {})",
        "table.insert(math, 1)",
        "getmetatable('').__index = {}",
        "getmetatable('').__index.len = nil",
        "getmetatable(_G).__index.redis = 1",
        "rawget(_G, 'string').len = nil",
        "select(2, pairs(bit)).band = nil",
        "for _, v in pairs(_G) do if v == table then v.sort = nil end end",
        "rawset(getmetatable(redis).__index, 'call', 1)",
    ];
    fails(&scripts.map(|script| (script, "Attempt to modify a readonly table")));
}

#[test]
fn runaway_recursion_and_sizes_are_errors() {
    fails(&[
        (
            "local function f() return 1 + f() end f()",
            "stack overflow",
        ),
        (
            "local function f() ('x'):gsub('x', f) end f()",
            "C stack overflow",
        ),
        (
            "local function f() coroutine.wrap(f)() end f()",
            "C stack overflow",
        ),
        (
            "assert(loadstring(('('):rep(1e4)))",
            "too many syntax levels",
        ),
        (
            "return unpack({}, -2^31, 2^31 - 1)",
            "too many results to unpack",
        ),
        (
            "return unpack({}, 0, 2^31 - 1)",
            "too many results to unpack",
        ),
        ("return ('x'):rep(2^40)", "not enough memory"),
        (
            "loadstring('local s = ... return s' .. (' .. s'):rep(150))(('x'):rep(2^24))",
            "not enough memory",
        ),
        (
            "return ('a'):rep(1e5):find(('a?'):rep(1e5))",
            "pattern too complex",
        ),
        (
            "local j = cjson.new() j.decode_max_depth(1e9) j.decode(('['):rep(1e6))",
            "too many nested",
        ),
        (
            "local j, t = cjson.new(), {} t[1] = t j.encode_max_depth(1e9) j.encode(t)",
            "excessive nesting",
        ),
        ("cmsgpack.unpack(('\\145'):rep(1e6))", "stack overflow"),
        (
            "struct.unpack(('b'):rep(1e5), ('x'):rep(1e5))",
            "too many results",
        ),
        ("struct.pack('i99999999999', 1)", "integral size overflow"),
    ]);
}

#[test]
fn a_full_stack_of_arguments_leaves_room_for_the_reply() {
    gives(&[(
        "return #redis.call('MGET', unpack({('x'):rep(7997):byte(1, -1)}))",
        "7997",
    )]);
}

#[test]
fn a_reply_that_holds_itself_ends_in_an_error() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.send(r#"EVAL "local t = {} t[1] = t return t" 0"#);
    client.send("QUIT");
    let expected = "*1\r\n".repeat(1000) + "-ERR reached lua stack limit\r\n+OK\r\n";
    assert_eq!(client.wait_closed(), expected.as_bytes());
}

#[test]
fn collecting_while_compiling_is_safe() {
    let script = "collectgarbage('setpause', 0) collectgarbage('setstepmul', 0) \
        for i = 1, 50 do local _, e = pcall(loadstring('local a, b = 1, 2 error(\"x\")', '=name' .. i .. '\\0tail')) \
        assert(e == 'name' .. i .. ':1: x', e) end return 1";
    gives(&[
        (script, "1"),
        ("return collectgarbage('setpause', 200)", "200"),
    ]);
}

#[test]
fn garbage_is_given_back_when_a_script_ends() {
    let server = Server::aeon("");
    let mut client = server.client();
    eval(
        &mut client,
        "collectgarbage('stop') for i = 1, 50 do local s = ('x'):rep(1e6) .. i end",
    );
    assert!(client.info_number("used_memory_lua") < 1 << 20);
}

#[test]
fn the_deprecated_functions_reach_no_other_script() {
    let server = Server::aeon("--lua-enable-deprecated-api yes");
    let mut client = server.client();
    client.check(
        "EVAL \"local f = function() return x end setfenv(f, {x = 7}) return f()\" 0",
        "7",
    );
    client.fails("EVAL \"setfenv(0, {})\" 0", "cannot change environment");
    client.fails(
        "EVAL \"setfenv(redis.call, {})\" 0",
        "cannot change environment",
    );
    for level in ["0", "1", "pcall", "tostring"] {
        client.fails(
            &format!("EVAL \"rawset(getfenv({level}), 'x', 1)\" 0"),
            "readonly table",
        );
    }
    client.run("EVAL \"setfenv(1, {})\" 0");
    let digest = client.call("SCRIPT LOAD return(type(redis))");
    client.check(&format!("EVALSHA {digest} 0"), "table");
    client.check(&format!("SCRIPT SHOW {digest}"), "return(type(redis))");
}
