//! JSON, its paths, and the chunks of Bloom filters. Their RESTORE payloads are among the other values.

use super::session::session;
use super::values::use_payload;

const DOCUMENT: &str = r#"{"a":[1,2.5,"x\n",null,{"a":true,"b":[[],{}]}],"b":{"a":-7,"k\"":"abc","c":[3,1,2]},"1":1e300}"#;

/// What is accepted prints as text that reads back as the same.
pub fn json(input: &[u8]) {
    let mut session = session(input);
    session.run("DEL k; JSON.SET k $ ? FPHA BF16; JSON.MERGE k $ ?", input);
    let Some(text) = session.bulk("JSON.GET k", b"") else {
        return;
    };
    let laid_out = session.bulk(r#"JSON.GET k INDENT " " NEWLINE "\n" SPACE " ""#, b"");
    assert_eq!(
        session.run("JSON.SET k $ ?", &laid_out.unwrap()),
        b"+OK\r\n"
    );
    assert_eq!(session.bulk("JSON.GET k", b""), Some(text));
}

pub fn json_seeds() -> Vec<Vec<u8>> {
    let other =
        r#" { "a" : 1, "a" : [-0, 1E-7, 18446744073709551616], "\u0001\ud83d\ude00\/" : null } "#;
    [DOCUMENT, other].map(Vec::from).into()
}

/// Whatever a path changes, the document stays sound.
pub fn path(input: &[u8]) {
    let mut session = session(input);
    session.run("DEL k; JSON.SET k $ ?", DOCUMENT.as_bytes());
    let uses = r#"JSON.GET k ?; JSON.RESP k ?; JSON.OBJKEYS k ?; JSON.ARRINDEX k ? 1; JSON.NUMINCRBY k ? 1.5
        JSON.STRAPPEND k ? '"y"'; JSON.TOGGLE k ?; JSON.ARRINSERT k ? 0 [1] 2; JSON.ARRPOP k ? 1
        JSON.ARRTRIM k ? 0 3; JSON.MERGE k ? '{"a":null,"z":{"y":1}}'; JSON.SET k ? [{},1]; JSON.CLEAR k ?; JSON.DEL k ?"#;
    session.run(uses, input);
    if let Some(text) = session.bulk("JSON.GET k", b"") {
        assert_eq!(session.run("JSON.SET k $ ?", &text), b"+OK\r\n");
    }
}

pub fn path_seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "$..*",
        "a[4].b",
        r#"$['b',"k\""][0,-1,0][1:9:2]"#,
        r#"$..[?(@.a == true || !(@ >= 2 && @ != $.b.a) || @ =~ "^a.+")]"#,
        r#"$.*[?@ in [1, {"a":2}] || @.* anyof $.b.c || @ sizeof 3 || match(@, 'x.*')]"#,
        "($.b.a + $.b.c.stddev()) * -length($.a) % 3",
        "$.b.keys().append($..a).index(-1)",
        "$.b~",
    ];
    seeds.map(Vec::from).into()
}

/// The input is a header, and then serves as a chunk too.
pub fn bloom(input: &[u8]) {
    let mut session = session(input);
    let loads = format!(
        "DEL k; BF.LOADCHUNK k 1 ?; BF.LOADCHUNK k {} ?",
        input.len() + 2
    );
    session.run(&loads, input);
    if let Some(payload) = session.bulk("DUMP k", b"") {
        assert!(use_payload(&mut session, &payload));
    }
}

pub fn bloom_seeds() -> Vec<Vec<u8>> {
    let mut session = session(b"");
    let filters = ["CAPACITY 2 EXPANSION 3", "CAPACITY 99 NONSCALING"].map(|options| {
        session.run(&format!("DEL k; BF.INSERT k {options} ITEMS a b c d"), b"");
        let reply = session.run("BF.SCANDUMP k 0", b"");
        let header = reply.splitn(4, |&byte| byte == b'\n').last().unwrap();
        header[..header.len() - 2].to_vec()
    });
    filters.into()
}
