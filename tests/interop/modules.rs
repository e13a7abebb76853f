//! JSON documents and Bloom filters move between Aeon and Redis with its two modules.

use crate::support::dataset::{assert_holds, state};
use crate::support::replicas::{assert_converges, node, replica_of, wait_for_sync};
use crate::support::{Client, Program, Reply, Server};

const MODULES: &str = "--loadmodule rejson.so --loadmodule redisbloom.so";
const BOTH_WAYS: [[Program; 2]; 2] = [
    [Program::Redis810, Program::Aeon],
    [Program::Aeon, Program::Redis810],
];

fn fill(client: &mut Client, prefix: &str) {
    let numbers = |count| {
        (0..count)
            .map(|number: u32| number.to_string())
            .collect::<Vec<_>>()
    };
    for command in [
        r#"JSON.SET @small $ {"b":[1,2.0,-0.0,1e300,18446744073709551615],"a":{"\u0000\"":"é"},"c":null}"#.into(),
        "JSON.DEL @small $.b[0]".into(),
        r#"JSON.MERGE @small $ {"a":{"x":1},"c":null,"d":true}"#.into(),
        "JSON.SET @number $ 7".into(),
        "JSON.NUMMULTBY @number $ 6".into(),
        format!(r#"JSON.SET @large $ {{"all":[{}]}}"#, numbers(200_000).join(",")),
        "JSON.ARRINSERT @large $.all 5 {} []".into(),
        "PEXPIREAT @large 4102444800000".into(),
        format!("BF.MADD @grown {}", numbers(1000).join(" ")),
        "BF.RESERVE @fixed 0.001 50 NONSCALING".into(),
        "BF.ADD @fixed item".into(),
    ] {
        client.run(&command.replace('@', prefix));
    }
}

#[test]
#[ignore = "needs the peers"]
fn files_carry_them() {
    let logging = "--appendonly yes --aof-use-rdb-preamble no";
    for [writer, reader] in BOTH_WAYS {
        for (flags, finish) in [("", "SAVE"), (logging, "PING"), (logging, "BGREWRITEAOF")] {
            // RedisJSON cannot write its values as commands.
            if writer == Program::Redis810 && finish == "BGREWRITEAOF" {
                continue;
            }
            let flags = format!("{MODULES} {flags}");
            let mut from = Server::running(writer, &flags);
            let mut client = from.client();
            fill(&mut client, "");
            client.run(finish);
            client.wait_for_info("aof_rewrite_in_progress", "0");
            let expected = state(&from);
            from.stop();
            assert_holds(&from.copy(reader, &flags).started(), &expected);
        }
    }
}

#[test]
#[ignore = "needs the peers"]
fn replicas_get_them_in_the_snapshot_and_after_it() {
    for [writer, reader] in BOTH_WAYS {
        let primary = node(writer, MODULES);
        let mut client = primary.client();
        fill(&mut client, "before:");
        let replica = replica_of(&primary, reader, MODULES);
        fill(&mut client, "after:");
        assert_converges(&primary, &replica);
        assert_eq!(
            replica.client().run("DEBUG DIGEST"),
            client.run("DEBUG DIGEST")
        );
    }
}

#[test]
#[ignore = "needs the peers"]
fn a_replica_takes_what_only_redisjson_2_allows() {
    let primary = node(Program::Redis810, MODULES);
    let replica = replica_of(&primary, Program::Aeon, "");
    let deep = format!("{}{}", "[".repeat(100), "]".repeat(100));
    for command in [
        "JSON.SET wrapped $ 9223372036854775807",
        "JSON.NUMINCRBY wrapped $ 1",
        "JSON.SET trailing $ [1]x",
        r#"JSON.SET emptied $ {"a":1}"#,
        "JSON.DEL emptied a",
        "JSON.SET emptied b 2",
        &format!("JSON.SET deep $ {deep}"),
        &format!("JSON.SET deep ${} {deep}", "[0]".repeat(99)),
    ] {
        primary.client().run(command);
    }
    assert_converges(&primary, &replica);
    replica.client().run("DEBUG RELOAD");
    wait_for_sync(&primary, &replica);
    assert_holds(&replica, &state(&primary));
}

#[test]
#[ignore = "needs the peers"]
fn the_chunks_of_a_filter_cross() {
    for programs in BOTH_WAYS {
        let servers = programs.map(|program| Server::running(program, MODULES));
        let [mut from, mut to] = servers.each_ref().map(Server::client);
        fill(&mut from, "");
        let mut cursor = "0".to_owned();
        while let [Reply::Integer(next @ 1..), chunk] =
            from.run(&format!("BF.SCANDUMP grown {cursor}")).items()
        {
            cursor = next.to_string();
            let reply =
                to.call_args(&[b"BF.LOADCHUNK", b"grown", cursor.as_bytes(), chunk.bytes()]);
            assert_eq!(reply.to_string(), "OK");
        }
        let items: Vec<_> = (500..3000).map(|item| item.to_string()).collect();
        let question = format!("BF.MEXISTS grown {}", items.join(" "));
        assert_eq!(to.run(&question), from.run(&question));
        assert_eq!(to.run("BF.CARD grown"), from.run("BF.CARD grown"));
    }
}
