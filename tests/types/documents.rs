//! JSON documents. The comparison with RedisJSON is in `differential`; here is what it cannot show.

use super::talk;
use crate::support::{Client, Program, Server};

const SHOP: &str = r#"JSON.SET k $ {"n":2,"tags":["a","bc"],"items":[{"p":30,"q":[1,2]},{"p":5.5,"q":[]},{"z":true}]}"#;

#[test]
fn a_document_is_read_and_changed_by_either_kind_of_path() {
    talk(
        "",
        &[
            (SHOP, "OK"),
            ("TYPE k", "ReJSON-RL"),
            ("SCAN 0 TYPE ReJSON-RL", "[0, [k]]"),
            ("JSON.GET k $..p", "[30,5.5]"),
            ("JSON.GET k ..p", "30"),
            ("JSON.GET k n tags[1]", r#"{"n":2,"tags[1]":"bc"}"#),
            ("JSON.NUMINCRBY k $.items[*].* 1", "[31,null,6.5,null,null]"),
            ("JSON.NUMMULTBY k n 1.5", "3.0"),
            (r#"JSON.SET k $["a\"b"] 0.30000000000000004"#, "OK"),
            (r#"JSON.GET k $['a"b']"#, "[0.30000000000000004]"),
            ("JSON.SET k $[?(@==3)] 4", "OK"),
            ("JSON.DEL k $.items[?(@.p>0)]", "2"),
            ("JSON.DEL k $.n", "1"),
            (
                "JSON.GET k",
                r#"{"a\"b":0.30000000000000004,"tags":["a","bc"],"items":[{"z":true}]}"#,
            ),
            ("JSON.DEL k $..*", "3"),
            ("EXISTS k", "0"),
        ],
    );
}

#[test]
fn paths_have_the_operators_and_functions_of_redis_8_10() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.run(SHOP);
    for (path, expected) in [
        ("$.items[?!@.p]", r#"[{"z":true}]"#),
        ("$.items[?!(@.p == 30) && @.q].p", "[5.5]"),
        ("$.items[?@.q == [1, 2.0]].p", "[30]"),
        (r#"$.items[?@ == {"z":true}].z"#, "[true]"),
        ("$.items[?(@.p + 2) * 2 == 15].p", "[5.5]"),
        ("$.items[?@.p + 2 * 2 == 34].p", "[30]"),
        ("$.items[?@.p / 0 != 1]", "[]"),
        ("$.items[?@.q.* > 1].p", "[30]"),
        ("$.items[0].q[?@ in [2, 4]]", "[2]"),
        ("$.tags[?@ nin $.tags]", "[]"),
        ("$..q[?@ in 1]", "[]"),
        ("$.items[?@.q subsetof [1, 3]].p", "[5.5]"),
        ("$.items[?@.q anyof [1, 3]].p", "[30]"),
        ("$.items[?@.q noneof [1, 3]].p", "[5.5]"),
        ("$.tags[?@ sizeof 2]", r#"["bc"]"#),
        ("$.items[?@.q empty true].p", "[5.5]"),
        ("$.items[?count(@.*) == 1].z", "[true]"),
        (r#"$.tags[?match(@, "b")]"#, "[]"),
        (r#"$.tags[?search(@, "\\w\\w")]"#, r#"["bc"]"#),
        (
            "$.items[?ceiling(@.p) == 6 && floor(value(@.p)) == abs(-5)].p",
            "[5.5]",
        ),
        ("$~", r#"["n","tags","items"]"#),
        ("$.items[*]~", r#"["p","q","p","q","z"]"#),
        ("$.items[0].keys().count()", "[2]"),
        ("($.n + 4) / 2", "[3.0]"),
        ("-$.n % 3", "[-2]"),
        ("$.n * 9223372036854775807", "[1.8446744073709552e19]"),
        ("length($.tags)", "[2]"),
        ("concat($.tags[0], $.tags.last())", r#"["abc"]"#),
        ("$.tags.index(-2)", r#"["a"]"#),
        ("$.tags.first(1)", "[]"),
        ("$..p.sum() - $..p.min() + $..p.max()", "[60.0]"),
        ("$.items[0].q.avg() + $.items[0].q.stddev()", "[2.0]"),
        ("$.items[0].q.append(9)", "[1,2,9]"),
        ("($..p)", "[30,5.5]"),
    ] {
        let reply = client.call_args(&[b"JSON.GET", b"k", path.as_bytes()]);
        assert_eq!(reply.to_string(), expected, "{path}");
    }
    client.check("JSON.MGET k none $.tags.length()", "[[2], nil]");
    client.fails("JSON.DEL k $.tags.length()", "only supported by JSON.GET");
}

#[test]
fn arrays_of_numbers_can_be_rounded_to_a_float_type() {
    talk(
        "",
        &[
            (
                r#"JSON.SET k $ {"v":[[1,4e3],[0.1,3.14159]],"n":1,"mixed":[1,""]} FPHA FP16"#,
                "OK",
            ),
            (
                "JSON.GET k",
                r#"{"v":[[1.0,4000.0],[0.1,3.14]],"n":1,"mixed":[1,""]}"#,
            ),
            ("JSON.SET k $ [0.123456789012] FPHA FP32", "OK"),
            ("JSON.GET k", "[0.12345679]"),
            (
                "JSON.SET k $ [70000] FPHA FP16",
                "-value out of range for F16",
            ),
        ],
    );
}

fn nested(depth: usize, inside: &str) -> String {
    format!("{}{inside}{}", "[".repeat(depth), "]".repeat(depth))
}

#[test]
fn bad_input_changes_nothing() {
    let server = Server::aeon("--proto-max-bulk-len 1mb");
    let mut client = server.client();
    let (deep, text) = (nested(100, ""), "x".repeat(9000));
    let document =
        format!(r#"{{"n":[1,9223372036854775807],"a":[[1,2],[]],"deep":{deep},"text":"{text}"}}"#);
    client.run(&format!("JSON.SET k $ {document}"));
    for (command, error) in [
        ("JSON.SET k $ {}x".to_owned(), "trailing characters"),
        (r#"JSON.SET k $ "\"\xff\"""#.into(), "UTF-8"),
        ("JSON.NUMINCRBY k $.n[*] 1".into(), "numeric overflow"),
        ("JSON.NUMMULTBY k $.n[0,0] 1e200".into(), "not a number"),
        ("JSON.ARRINSERT k $.a[*] 1 0".into(), "index out of bounds"),
        ("JSON.MSET k $.n 1 k $.a [".into(), "EOF while parsing"),
        (
            format!("JSON.SET k $ {}", nested(128, "")),
            "recursion limit",
        ),
        (
            format!("JSON.ARRAPPEND k $..* {}", nested(50, "")),
            "recursion limit",
        ),
        (
            format!("JSON.ARRAPPEND k $..* [\"{}\"]", text.repeat(9)),
            "would add more",
        ),
        (
            format!("JSON.CLEAR k $.deep{}", "..*".repeat(9)),
            "too much work",
        ),
        (
            format!("JSON.TOGGLE k $[?{}@]", "(".repeat(9999)),
            "nested more than 64",
        ),
        (
            format!("JSON.GET k ${}", ".abs()".repeat(9999)),
            "nested more than 64",
        ),
        (
            format!("JSON.NUMINCRBY k $.n[0{}] 1", ",0".repeat(999)),
            "too much work",
        ),
        (r#"JSON.DEL k $[?@=~"(a{999}){999}"]"#.into(), "too large"),
        (
            r#"JSON.DEL k $[?@=~"(x{1,99}){1,300}y"]"#.into(),
            "too much work",
        ),
    ] {
        client.fails(&command, error);
        client.check("JSON.GET k", &document);
    }
}

/// About 400 KB, so that its containers are stored in both ways.
fn large_document(client: &mut Client) {
    let rows = (0..4000).map(|id| format!(r#""row{id}":{{"id":{id},"text":"{:80}"}}"#, id));
    let document = format!("{{\"rows\":{{{}}}}}", rows.collect::<Vec<_>>().join(","));
    client.call_args(&[b"JSON.SET", b"k", b"$", document.as_bytes()]);
}

#[test]
fn a_large_document_is_changed_measured_and_saved() {
    let server = Server::aeon("");
    let mut client = server.client();
    large_document(&mut client);
    assert!((400_000..800_000).contains(&client.run("MEMORY USAGE k").integer()));
    client.talk(&[
        ("JSON.NUMINCRBY k rows.row3999.id 1", "4000"),
        ("JSON.DEL k $.rows[?(@.id>1&&@.id<3998)]", "3996"),
        ("COPY k copy", "1"),
        ("DEBUG RELOAD", "OK"),
        ("JSON.OBJLEN k rows", "4"),
        ("JSON.GET copy $..[?(@.id>3998)].id", "[4000]"),
    ]);
    assert!(client.run("MEMORY USAGE k").integer() < 1000);
}

#[test]
fn changes_reach_subscribers_watchers_caches_and_scripts() {
    let server = Server::aeon("--notify-keyspace-events Kdg");
    let (mut client, mut listener, mut watcher) =
        (server.client(), server.client(), server.client().resp3());
    listener.run("SUBSCRIBE __keyspace@0__:k");
    watcher.run("CLIENT TRACKING ON");
    for (command, event) in [
        (SHOP, "json.set"),
        ("JSON.MSET k $.n 1", "json.mset"),
        (
            r#"EVAL "return redis.call('JSON.NUMINCRBY', KEYS[1], 'n', 1)" 1 k"#,
            "json.numincrby",
        ),
        ("JSON.ARRPOP k $.tags", "json.arrpop"),
        ("JSON.FORGET k $.n", "json.del"),
        ("JSON.DEL k", "json.del"),
    ] {
        watcher.run("WATCH k");
        watcher.run("JSON.GET k");
        client.run(command);
        listener.receives(&format!("[message, __keyspace@0__:k, {event}]"));
        watcher.receives("[invalidate, [k]]");
        watcher.talk(&[("MULTI", "OK"), ("EXEC", "nil")]);
    }
}

#[test]
fn a_new_root_keeps_the_deadline() {
    talk(
        "",
        &[
            (SHOP, "OK"),
            ("PEXPIREAT k 4102444800000", "1"),
            ("JSON.SET k $ 1", "OK"),
            ("PEXPIRETIME k", "4102444800000"),
        ],
    );
}

#[test]
fn a_snapshot_in_slices_holds_a_large_document_and_filter() {
    let logging = "--appendonly yes --aof-use-rdb-preamble no";
    for (flags, command) in [("", "BGSAVE"), (logging, "BGREWRITEAOF")] {
        let server = Server::aeon(&format!("--snapshot-method incremental {flags}"));
        let mut client = server.client();
        large_document(&mut client);
        client.run(&format!(
            "JSON.SET k $.text [\"{}\"]",
            "long".repeat(50_000)
        ));
        client.run("BF.RESERVE filter 1e-200 500 EXPANSION 1");
        let items: Vec<_> = (0..1200).map(|item| item.to_string()).collect();
        client.run(&format!("BF.MADD filter {}", items.join(" ")));
        client.run_in_background(command);
        assert_eq!(client.info("total_forks"), "0");
        let copy = server.copy(Program::Aeon, flags).started();
        assert!(copy.client().contents() == client.contents());
    }
}
