//! Passwords, users and their permissions.

use std::fs;

use crate::support::{Client, Program, Server};

fn logged_in(server: &Server, rules: &str) -> Client {
    server
        .client()
        .check(&format!("ACL SETUSER ann reset on >pw {rules}"), "OK");
    let mut client = server.client();
    client.check("AUTH ann pw", "OK");
    client
}

#[test]
fn requirepass_guards_everything_but_logging_in() {
    let server = Server::aeon("--requirepass secret");
    let mut client = server.client();
    client.fails("GET k", "NOAUTH");
    client.fails("AUTH wrong", "WRONGPASS");
    client.talk(&[("AUTH secret", "OK"), ("GET k", "nil"), ("RESET", "RESET")]);
    client.fails("PING", "NOAUTH");
    client.run("HELLO 2 AUTH default secret");
    client.check("ACL WHOAMI", "default");
}

#[test]
fn each_repeat_of_a_command_in_a_pipeline_is_checked() {
    let server = Server::aeon("");
    let mut client = logged_in(&server, "+@all ~a*");
    client.send_raw(b"GET a\r\nGET b\r\n");
    client.receives("nil");
    assert!(client.read().to_string().contains("NOPERM"));

    let mut client = logged_in(&server, "+@all ~* &*");
    client.send_raw(b"GET a\r\nGET\r\nGET a\r\nACL SETUSER ann -get\r\nGET a\r\n");
    let replies = [(); 5].map(|_| client.read().to_string());
    assert!(
        replies[1].contains("wrong number of arguments") && replies[4].contains("NOPERM"),
        "{replies:?}"
    );

    client.check("SET a 1", "OK");
    server.client().check("ACL SETUSER ann -set", "OK");
    client.fails("SET a 2", "NOPERM");
}

#[test]
fn rules_limit_commands_keys_and_channels() {
    let server = Server::aeon("");
    let mut ann = logged_in(
        &server,
        "+@all -@dangerous -client +client|id ~own:* %R~shared:* &news",
    );
    ann.talk(&[
        ("SET own:1 v", "OK"),
        ("GET shared:1", "nil"),
        ("PUBLISH news hi", "0"),
    ]);
    ann.run("CLIENT ID");
    ann.fails(
        "CLIENT GETNAME",
        "no permissions to run the 'client|getname' command",
    );
    ann.fails("FLUSHALL", "NOPERM");
    for command in [
        "SET shared:1 v",
        "MGET own:1 other",
        "ZUNIONSTORE own:2 2 own:1 other",
        "COPY own:1 shared:1",
    ] {
        ann.fails(command, "No permissions to access a key");
    }
    ann.fails("PSUBSCRIBE n*", "No permissions to access a channel");
    let mut admin = server.client();
    assert_eq!(
        admin.call("ACL LOG 1").items()[0].field("object").bytes(),
        b"n*"
    );
    admin.check(
        "ACL DRYRUN ann GET other",
        "User ann has no permissions to access the 'other' key",
    );
}

#[test]
fn one_selector_must_allow_the_whole_request() {
    let server = Server::aeon("");
    let mut ann = logged_in(&server, "+mget ~a (+mget ~b) (+sort ~list)");
    ann.talk(&[
        ("MGET a", "[nil]"),
        ("MGET b", "[nil]"),
        ("SORT list", "[]"),
    ]);
    ann.fails("MGET a b", "NOPERM");
    ann.fails(
        "SORT list GET secret:*",
        "denied due to insufficient ACL permissions",
    );
}

#[test]
fn a_withdrawn_permission_reaches_queued_blocked_and_subscribed_clients() {
    let server = Server::aeon("");
    let [mut queued, mut blocked, mut subscribed] =
        [(); 3].map(|()| logged_in(&server, "+@all ~* &*"));
    queued.talk(&[("MULTI", "OK"), ("SET k v", "QUEUED")]);
    blocked.send("BLPOP list 0");
    subscribed.run("SUBSCRIBE news");
    let mut admin = server.client();
    admin.wait_for_info("blocked_clients", "1");
    admin.talk(&[
        ("ACL SETUSER ann resetkeys resetchannels", "OK"),
        ("RPUSH list a", "1"),
        ("LLEN list", "1"),
    ]);
    assert!(
        queued.call("EXEC").to_string().contains("NOPERM")
            && blocked.read().to_string().contains("NOPERM")
    );
    assert_eq!(subscribed.wait_closed(), b"");
    admin.check("ACL DELUSER ann", "1");
    assert_eq!(queued.wait_closed(), b"");
}

#[test]
fn an_acl_file_loads_whole_or_not_at_all_and_does_not_switch_requirepass_off() {
    let mut server = Server::stopped(Program::Aeon, "--aclfile users.acl --requirepass secret");
    fs::write(server.path("users.acl"), "user ann on >pw +get ~*\n").unwrap();
    server.start();
    let mut admin = server.client();
    admin.fails("PING", "NOAUTH");
    admin.talk(&[
        ("AUTH secret", "OK"),
        ("ACL SETUSER bob on nopass %R~* %W~* ~a (+get ~b)", "OK"),
        ("ACL SAVE", "OK"),
    ]);
    admin.fails("ACL SETUSER bob \"(~a) +get)\"", "Syntax error");
    let users = admin.call("ACL LIST");
    let saved = fs::read_to_string(server.path("users.acl")).unwrap();
    fs::write(
        server.path("users.acl"),
        "user eve on nopass\nuser mal +nonsense\n",
    )
    .unwrap();
    admin.fails(
        "ACL LOAD",
        "users.acl:2: Error in applying operation '+nonsense'",
    );
    assert_eq!(admin.call("ACL LIST"), users);
    fs::write(server.path("users.acl"), saved).unwrap();
    admin.check("ACL LOAD", "OK");
    assert_eq!(admin.call("ACL LIST"), users);
}

#[test]
fn passwords_reach_neither_monitors_nor_the_slow_log_nor_the_log() {
    let server = Server::aeon("--slowlog-log-slower-than 0 --loglevel debug");
    let (mut monitor, mut client) = (server.client(), server.client());
    monitor.check("MONITOR", "OK");
    let commands = [
        "ACL SETUSER ann on >hunter2",
        "AUTH nobody hunter2",
        "HELLO 2 AUTH default hunter2",
        "CONFIG SET masterauth hunter2",
        "MIGRATE 127.0.0.1 1 none 0 1 AUTH2 ann hunter2",
    ];
    commands.iter().for_each(|command| _ = client.call(command));
    let shown: String = (0..3).map(|_| monitor.read().to_string()).collect();
    let slow = client.call("SLOWLOG GET").to_string();
    assert!(shown.contains("MIGRATE") && slow.contains("masterauth"));
    assert!(
        ![shown, slow, server.log()]
            .iter()
            .any(|text| text.contains("hunter2"))
    );
}

#[test]
fn a_renamed_command_answers_to_its_new_name_alone_and_is_logged_under_its_old() {
    let mut server = Server::aeon(
        "--rename-command set put --rename-command flushall \"\" --rename-command flushdb wipe --appendonly yes",
    );
    let mut client = server.client();
    client.fails("SET k v", "unknown command");
    client.fails("FLUSHALL", "unknown command");
    client.talk(&[
        ("PUT gone v", "OK"),
        ("WIPE", "OK"),
        ("PUT k v", "OK"),
        ("PUT j w EX 1000", "OK"),
    ]);
    server.flags = "--appendonly yes".to_owned();
    server.restart();
    server.client().check("MGET gone k j", "[nil, v, w]");
}

#[test]
fn dangerous_switches_are_off_until_enabled() {
    let server = Server::aeon("--enable-debug-command no");
    let mut client = server.client();
    client.fails("DEBUG SLEEP 0", "DEBUG command not allowed");
    client.fails("CONFIG SET dir /", "can't set protected config");
    client.fails(
        "CONFIG SET enable-debug-command yes",
        "can't set immutable config",
    );
}
