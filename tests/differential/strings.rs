//! String commands.

use super::grammar::Compare::*;
use super::grammar::Family;

pub const FAMILY: Family = Family {
    flags: "",
    pools: &[
        ("ttl", "100000 2000000 0 -5 9223372036854775807"),
    ],
    rules: &[
        (
            Exact,
            &[
                "SET <key> <value>",
                "SET <key> <value> [ NX | XX ] [ GET ] [ EX <ttl> | PX <ttl> | KEEPTTL ] [ NX | KEEPTTL ]",
                "( SETNX | GETSET | APPEND ) <key> <value>",
                "( SETEX | PSETEX ) <key> <ttl> <value>",
                "( GET | GETDEL | STRLEN | INCR | DECR ) <key>",
                "GETEX <key> [ EX <ttl> | PX <ttl> | PERSIST ] [ PERSIST ]",
                "( INCRBY | DECRBY ) <key> <int>",
                "INCRBYFLOAT <key> <float>",
                "( GETRANGE | SUBSTR ) <key> ( <-12..12> | <int> ) ( <-12..12> | <int> )",
                "SETRANGE <key> ( <-1..60> | 536870912 ) <value>",
                "( MSET | MSETNX ) { <key> <value> }",
                "MGET { <key> }",
                "LCS <key> <key> [ LEN ] [ IDX ] [ MINMATCHLEN <-1..3> ] [ WITHMATCHLEN ]",
                "( DEL <key> | RPUSH <key> x )",
            ],
        ),
    ],
};
