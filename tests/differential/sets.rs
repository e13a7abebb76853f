//! Set commands, across all three encodings.

use super::grammar::Compare::*;
use super::grammar::Family;

pub const FAMILY: Family = Family {
    flags: "--set-max-intset-entries 7 --set-max-listpack-entries 5",
    pools: &[
        ("key", "a a b b c d string"),
        ("member", "1 2 3 4 5 6 -70000 5000000000 x y 01"),
    ],
    rules: &[
        (
            Exact,
            &[
                "SADD <key> { <member> | <1..9> }",
                "SADD <key> { <member> | <value> }",
                "( SREM | SMISMEMBER ) <key> { <member> }",
                "( SCARD <key> | SISMEMBER <key> <member> )",
                "SMOVE <key> <key> <member>",
                "( SINTERSTORE | SUNIONSTORE | SDIFFSTORE ) result { <key> }",
                "SINTERCARD ( 1 <key> | 2 <key> <key> | 3 <key> ) [ LIMIT <-1..3> ]",
                "( SUNIONCARD | SDIFFCARD ) ( 1 | 2 <key> | 6 <key> <key> <key> <key> <key> | 3 ) <key> [ APPROX ] [ LIMIT <-1..9> ]",
                "OBJECT ENCODING <key>",
                "( SET string x | DEL string | DEL <key> )",
            ],
        ),
        (
            Unordered(1),
            &[
                "( SINTER | SUNION | SDIFF ) { <key> }",
                "SMEMBERS ( <key> | result )",
            ],
        ),
        // With five or more, Redis may rebuild what is left in a smaller encoding.
        (Popped, &["SPOP <key> [ <-1..4> | 1000 ]"]),
        (
            Shape,
            &[
                "SRANDMEMBER <key> [ <-9..9> ]",
                "SSCAN <key> 0 [ MATCH [1-4x] ] COUNT 1000",
            ],
        ),
    ],
};
