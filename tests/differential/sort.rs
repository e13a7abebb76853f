//! SORT over each type that it takes.

use super::grammar::Compare::*;
use super::grammar::Family;

pub const FAMILY: Family = Family {
    flags: "",
    pools: &[
        ("word", r#"x hello "two words" 007 -1 3.5 inf 0x10 " 1""#),
        ("key", "list list set zset words w_1 missing"),
        ("by", "w_* nosort h_*->f h_*-> # *"),
        ("number", "1 2 3 4 5 6 -1 2.5 1e1"),
    ],
    rules: &[
        (
            Exact,
            &[
                "( RPUSH list { <number> } | RPUSH words <word> | SADD set { <1..6> } | ZADD zset { <0..3> <number> } )",
                "( SET ( w_1 | w_2 | w_3 ) <number> | HSET ( h_1 | h_2 | h_4 ) f <number> | DEL <key> )",
                "( SORT | SORT_RO ) <key> [ LIMIT <-1..4> <-2..4> ] [ ASC | DESC ] [ ALPHA ] [ { GET <by> } ] [ STORE result ]",
                "( SORT | SORT_RO ) <key> BY <by> [ LIMIT <int> <-2..4> ] [ DESC ] [ GET <by> ] [ STORE result ]",
                "LRANGE result 0 -1",
            ],
        ),
    ],
};
