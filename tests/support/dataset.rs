//! A dataset with every type in every encoding, and a way to compare two servers' data.

use std::collections::BTreeMap;

use super::{Client, Reply, Server, words};

/// Only what Redis 7.0 can hold too, in databases 0 and 3.
pub fn fill(client: &mut Client) {
    client.run(r##"FUNCTION LOAD "#!lua name=lib\x0aredis.register_function('one', function() return 1 end)""##);
    for (db, size) in [(3, 3), (0, 600)] {
        let each =
            |element: fn(usize) -> String| (0..size).map(element).collect::<Vec<_>>().join(" ");
        for command in [
            format!("SELECT {db}"),
            r#"MSET "" "" "\x00\xff" "\x0d\x0a" small -7 large 9007199254740993"#.into(),
            format!(
                "SET text {} PXAT 4102444800123",
                "compressible".repeat(size)
            ),
            format!("RPUSH list {}", each(|n| format!("{n} element-number-{n}"))),
            format!("SADD integers {}", each(|n| format!("{}", n * n * n))),
            format!("SADD set {}", each(|n| format!("member{n}"))),
            format!("HSET hash {}", each(|n| format!("field{n} {n}"))),
            format!(
                "ZADD zset -inf low {}",
                each(|n| format!("{n}.5 member{n}"))
            ),
            format!("PFADD visitors {}", each(|n| format!("{n}"))),
            "PEXPIREAT hash 4102444800456".into(),
        ] {
            client.run(&command);
        }
        for id in 1..=size {
            client.run(&format!("XADD stream {id}-1 number {id}"));
        }
        client.run("XDEL stream 2-1");
        client.run("XGROUP CREATE stream group 0");
        client.run("XREADGROUP GROUP group ann COUNT 2 STREAMS stream >");
    }
}

/// For servers that have deadlines on hash fields.
pub fn add_field_deadlines(client: &mut Client) {
    client.run("HSET session token a user b");
    client.run("HPEXPIREAT session 4102444800789 FIELDS 1 token");
    client.run("HPEXPIREAT hash 4102444800999 FIELDS 2 field1 field2");
}

/// For Redis 8.10 and Aeon: arrays, idempotent IDs, and released entries.
pub fn add_newer_data(client: &mut Client) {
    let elements: Vec<_> = (0..600)
        .map(|n| format!("{} element-number-{n}", n * 3))
        .collect();
    for command in [
        &format!(
            "ARMSET array 18446744073709551614 last {}",
            elements.join(" ")
        ),
        r#"ARSET array 5000 "" -7 9007199254740993 2.5 0.1 3.0 -0.0 1e3 short"#,
        "ARRING ring 3 a b c d",
        "XADD orders 9000000000000-0 item 0",
        "XCFGSET orders IDMP-DURATION 5000 IDMP-MAXSIZE 7",
        "XADD orders IDMP shop 1 * item 1",
        "XADD orders IDMP shop 2 * item 2",
        "XADD orders IDMP shop 1 * item 1",
        "XADD orders IDMPAUTO till * item 3 price 4",
        "XGROUP CREATE orders packers 0",
        "XREADGROUP GROUP packers ann COUNT 3 STREAMS orders >",
        "XNACK orders packers FATAL IDS 1 9000000000000-2",
        "XNACK orders packers SILENT IDS 2 9000000000000-1 9000000000000-0",
        "XREADGROUP GROUP packers bob CLAIM 99999999 COUNT 1 STREAMS orders >",
    ] {
        client.run(command);
    }
}

/// Redis 8.10 stores these by template, in each of its encodings.
pub fn import_hashes(client: &mut Client) {
    let long = "long".repeat(30);
    for (nth, name) in ["name", &long].into_iter().enumerate() {
        client.run(&format!("HIMPORT PREPARE users {name} age"));
        client.run(&format!("HIMPORT SET user:{nth} users ann 30"));
        client.run(&format!("HIMPORT SET wide:{nth} users {long} 40"));
    }
}

/// Checks what [`state`] cannot see of [`add_newer_data`], and changes it.
pub fn use_newer_data(client: &mut Client) {
    client.check("XADD orders IDMP shop 2 * item 2", "9000000000000-2");
    client.check(
        "XADD orders IDMPAUTO till * price 4 item 3",
        "9000000000000-3",
    );
    let claimed =
        client.run("XREADGROUP GROUP packers cat CLAIM 99999999 COUNT 1 STREAMS orders >");
    assert!(
        claimed
            .to_string()
            .starts_with("[[orders, [[9000000000000-1, "),
        "{claimed}"
    );
}

/// The functions, and each key with its value, deadlines and consumer groups.
pub type State = BTreeMap<String, String>;

pub fn state(server: &Server) -> State {
    let mut client = server.client();
    let functions = client.run("FUNCTION LIST WITHCODE").sorted(1);
    let mut state = State::from([("functions".into(), functions.to_string())]);
    let keyspace = client.run("INFO keyspace").to_string();
    for line in keyspace.lines().filter_map(|line| line.strip_prefix("db")) {
        let db = line.split(':').next().unwrap();
        client.run(&format!("SELECT {db}"));
        let contents = client.contents();
        for key in client.run("KEYS *").items() {
            let (kind, value, _) = &contents[&key.to_string()];
            let details = details(&mut client, key.bytes(), kind, value);
            state.insert(format!("{db} {key}"), format!("{kind} {details:?} {value}"));
        }
    }
    state
}

fn details(client: &mut Client, key: &[u8], kind: &str, value: &Reply) -> Vec<String> {
    let mut ask = |before: &str, after: &[&[u8]]| {
        let mut args = words(before);
        args.extend([key].iter().chain(after).map(|arg| arg.to_vec()));
        client.try_call(&args).unwrap()
    };
    let mut details = vec![ask("PEXPIRETIME", &[]).to_string()];
    if kind == "hash" {
        for field in value.items().iter().step_by(2) {
            let deadline = ask("HPEXPIRETIME", &[b"FIELDS", b"1", field.bytes()]);
            if matches!(&deadline, Reply::Array(time) if time[0].integer() > 0) {
                details.push(format!("{field} until {deadline}"));
            }
        }
    }
    if kind == "stream" {
        let info = ask("XINFO STREAM", &[]);
        let counters = ["last-generated-id", "entries-added", "max-deleted-entry-id"];
        details.extend(counters.map(|name| info.field(name).to_string()));
        // Older servers have no such settings, which is as good as the defaults.
        let settings = info
            .items()
            .chunks(2)
            .map(|pair| format!("{} {}", pair[0], pair[1]));
        details.extend(
            settings.filter(|setting| setting.starts_with("idmp-") && !setting.ends_with(" 100")),
        );
        for group in ask("XINFO GROUPS", &[]).items() {
            let facts = ["name", "consumers", "last-delivered-id"];
            details.extend(facts.map(|name| group.field(name).to_string()));
            // A rewritten AOF cannot hold a pending entry that has been deleted from the stream.
            let exists = |id: &Reply| value.items().iter().any(|entry| entry.items()[0] == *id);
            let pending = ask(
                "XPENDING",
                &[group.field("name").bytes(), b"-", b"+", b"9999"],
            );
            for delivery in pending
                .items()
                .iter()
                .map(Reply::items)
                .filter(|delivery| exists(&delivery[0]))
            {
                details.push(format!(
                    "{} to {} x{}",
                    delivery[0], delivery[1], delivery[3]
                ));
            }
        }
    }
    details
}

#[track_caller]
pub fn assert_holds(server: &Server, expected: &State) {
    let found = state(server);
    let text = |state: &State, key| state.get(key).cloned().unwrap_or("nothing".into());
    for key in expected.keys().chain(found.keys()) {
        let (found, expected) = (text(&found, key), text(expected, key));
        assert!(
            found == expected,
            "{key:?} on {:?} {}\n   found {found:.500}\nexpected {expected:.500}",
            server.program,
            server.flags
        );
    }
}
