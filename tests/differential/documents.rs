//! JSON commands. Writes select no value within another.

use super::grammar::Compare::*;
use super::grammar::Family;

macro_rules! times_8 {
    ($text:expr) => {
        concat!($text, $text, $text, $text, $text, $text, $text, $text)
    };
}

pub const FAMILY: Family = Family {
    flags: "--loadmodule rejson.so",
    pools: &[
        ("key", "a a a a b b other none"),
        (
            "document",
            r#"{"a":[1,2.0,"x",[true],{"a":1}],"b":{"a":"y","b":false,"c":-3,"1":[]},"c":1.5}
               {"a":{"a":{"b":[0,1,2,3,4,5]},"b":"z"},"b":[{"a":1,"b":"x"},{"a":2},7],"a":[[1],[2,3]]}"#,
        ),
        (
            "json",
            concat!(
                r#"0 1 2 -3 1.0 2.5 -0 1e3 1E-7 1e20 0.00001 18446744073709551615 99999999999999999999 true false null
                   [] {} [1,[2]] [null,"x"] {"a":1} {"b":null,"c":{"a":null}} {"b":1,"a":2,"b":3} "\"x\"" "\"\""
                   "\"a\\\"\\n\\u0001\\/\\u00e9\\ud83d\\ude00\"" [1, {"a"} tru 1e999 "\"\\ud800\"" 01 [""#,
                times_8!(times_8!(times_8!("long-"))),
                r#""]"#
            ),
        ),
        (
            "place",
            r#"$.a $.b $.c $.a $.b $.new a .b c $.a.a $.b.a $.b.b $.b.c $.b.1 b.new $.a[0] $.a[3] $.a[-1] $.a[9] .a[2]
               $.a[-9] $.a.a.b $.a.* $.b.* $.b[*].a .b.* $.a[1:] $.a[::2] $.a[0,2] $["a","b"] $.b['c','a']
               $.none.a $.a[ $.. $.a[1:x]"#,
        ),
        (
            "query",
            r#"$ . $.* $..a $..* ..b $..[0] $.a[0,0] $.a[-2:9] $.a[?(@>1)] $..[?(@.a)] $.b[?(@.a==1||@.b!="x")].a
               $..[?(@=~"^[xy]")] $.a[?(@<="x"&&@>="")] $.*[?(@==$.c)] $.*[?(@==null)] $.b[?(@>false)] $.a[?(@>)]"#,
        ),
        ("number", r#"1 0 -1 1.5 -0.25 2.0 "\"a\"" x"#),
    ],
    rules: &[
        (
            Exact,
            &[
                "JSON.SET <key> ( $ | . ) <document> [ NX | XX ]",
                "JSON.SET <key> <place> <json> [ NX | XX ]",
                "JSON.MERGE <key> <place> <json>",
                "JSON.MERGE <key> $ <document>",
                "JSON.MSET a <place> <json> b ( $ <document> | <place> <json> )",
                "( JSON.CLEAR | JSON.TOGGLE ) <key> <place>",
                "JSON.GET <key> [ INDENT -- ] [ NEWLINE _ ] [ SPACE + ] [ <place> | <query> ]",
                "JSON.GET <key> FORMAT ( EXPAND1 | STRING | other ) <query>",
                "JSON.MGET { <key> } ( <place> | <query> )",
                "( JSON.TYPE | JSON.RESP | JSON.OBJKEYS ) <key> [ <place> | <query> ]",
                "( JSON.STRLEN | JSON.ARRLEN | JSON.OBJLEN ) <key> [ <place> | <query> ]",
                "( JSON.NUMINCRBY | JSON.NUMMULTBY ) <key> <place> <number>",
                "JSON.NUMPOWBY <key> ( $.c | $.b.c ) ( 0 | 1 | 2.0 )",
                "JSON.STRAPPEND <key> [ <place> ] <json>",
                "JSON.ARRAPPEND <key> <place> { <json> }",
                "JSON.ARRINSERT <key> ( $.a | b | $.a.a.b ) <-4..4> { <json> }",
                "JSON.ARRPOP <key> [ <place> [ <-4..4> ] ]",
                "JSON.ARRTRIM <key> <place> <-4..4> <-4..6>",
                "JSON.ARRINDEX <key> ( <place> | <query> ) <json> [ <-4..4> [ <-4..4> ] ]",
                "( SET other x | TYPE <key> | OBJECT ENCODING <key> | COPY a b REPLACE | JSON.DEBUG HELP )",
            ],
        ),
        (Pruned, &["( JSON.DEL | JSON.FORGET ) <key> ( <place> | <place> | <place> | $ )"]),
        (Shape, &["JSON.DEBUG MEMORY <key> [ <place> ]"]),
        (Dumped, &["DUMP <key>"]),
    ],
};
