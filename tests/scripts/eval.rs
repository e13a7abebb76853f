//! Running scripts: their commands, their effects and the cache.

use super::{eval, gives};
use crate::support::Server;

#[test]
fn values_convert_both_ways() {
    gives(&[
        (
            "return {1.9, 'a', true, false, {2}, nil, 3}",
            "[1, a, 1, nil, [2]]",
        ),
        ("return redis.call('SET', 'n', 2^53).ok", "OK"),
        ("return server.call('GET', 'n')", "9007199254740992"),
        ("return redis.call('GET', 'none') == false", "1"),
        ("return redis.pcall('LPOP', 'n').err:sub(1, 9)", "WRONGTYPE"),
        (
            "redis.setresp(3) redis.call('ZADD', 'z', 1.5, 'm') return redis.call('ZSCORE', 'z', 'm').double * 2",
            "3",
        ),
        ("return {err = 'MINE a\\r\\n+OK'}", "-MINE a  +OK"),
    ]);
}

#[test]
fn only_the_scripts_of_eval_are_evicted_and_the_least_used_first() {
    let server = Server::aeon("");
    let mut client = server.client();
    let sha =
        |client: &mut _, number| eval(client, &format!("return redis.sha1hex('return {number}')"));
    let [first, second] = [1, 2].map(|number| sha(&mut client, number));
    client.run("SCRIPT FLUSH");
    let loaded = client.run("SCRIPT LOAD return(0)");
    for number in (1..=500).chain([1, 501]) {
        eval(&mut client, &format!("return {number}"));
    }
    client.check(
        &format!("SCRIPT EXISTS {loaded} {first} {second}"),
        "[1, 1, 0]",
    );
    assert_eq!(client.info_number("evicted_scripts"), 1);
}

#[test]
fn effects_are_logged_as_one_transaction_unless_muted() {
    let mut server = Server::aeon("--appendonly yes");
    let script = "redis.call('SET', 'a', 1) redis.set_repl(redis.REPL_REPLICA) redis.call('SET', 'b', 2) \
        redis.set_repl(redis.REPL_ALL) redis.call('INCR', 'a')";
    eval(&mut server.client(), script);
    server.restart();
    server.client().check("MGET a b", "[2, nil]");
    let log =
        std::fs::read_to_string(server.path("appendonlydir/appendonly.aof.1.incr.aof")).unwrap();
    let words: Vec<_> = log
        .lines()
        .filter(|line| !line.starts_with(['*', '$']))
        .collect();
    assert_eq!(words.join(" "), "MULTI SELECT 0 SET a 1 INCR a EXEC");
}

#[test]
fn a_script_in_the_aof_is_replayed_whatever_the_limits() {
    let mut server = Server::stopped(
        crate::support::Program::Aeon,
        "--appendonly yes --maxmemory 1 --min-replicas-to-write 1",
    );
    let script = "redis.call('SET', 'a', 1)";
    let request = format!(
        "*3\r\n$4\r\nEVAL\r\n${}\r\n{script}\r\n$1\r\n0\r\n",
        script.len()
    );
    std::fs::write(server.path("appendonly.aof"), request).unwrap();
    server.start();
    server.client().check("GET a", "1");
}

#[test]
fn commands_are_checked_as_the_callers_own() {
    let server = Server::aeon("");
    let mut client = server.client();
    let set = r#"EVAL "return redis.call('SET', 'a', 1)" 0"#;
    client.fails(
        &set.replace("EVAL", "EVAL_RO"),
        "Write commands are not allowed",
    );
    client.run("CONFIG SET maxmemory 1");
    client.fails(set, "OOM");
    client.fails(r##"EVAL "#!lua\x0areturn 1" 0"##, "OOM");
    client.check(
        &set.replace("return", r"#!lua flags=allow-oom\x0areturn"),
        "OK",
    );
    client.run("CONFIG SET maxmemory 0 min-replicas-to-write 1");
    client.fails(set, "NOREPLICAS");
    client.run("ACL SETUSER ann on >secret +@all ~b*");
    client.run("AUTH ann secret");
    client.fails(set, "ACL failure in script: No permissions to access a key");
    assert_eq!(
        client.run("ACL LOG").items()[0]
            .field("context")
            .to_string(),
        "lua"
    );
}

#[test]
fn the_debugger_is_refused_by_name() {
    let server = Server::aeon("");
    server.client().fails("SCRIPT DEBUG YES", "Lua debugger");
    server.client().fails("SCRIPT DEBUG SYNC", "Lua debugger");
}
