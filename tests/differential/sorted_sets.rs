//! Sorted-set commands, but for the ranges of names.

use super::grammar::Compare::*;
use super::grammar::Family;

pub const FAMILY: Family = Family {
    flags: "--zset-max-listpack-entries 5",
    pools: &[
        ("key", "a a b b c other"),
        ("member", r#"m n o p q 1 10 -3 "" a-member-too-long-for-any-of-the-compact-encodings-that-redis-has-by-default"#),
        ("score", "0 1 1 2 3 -1 2.5 0.1 1e20 inf -inf nan"),
        ("bound", r#"0 1 (1 2 (2.5 3 -1 -inf +inf (inf (-inf 1e400 ( "" " 1" nan"#),
        ("index", "0 0 1 2 4 -1 -1 -2 -5 100 -100 9223372036854775807 -9223372036854775808"),
        ("mode", "WEIGHTS AGGREGATE WITHSCORES LIMIT"),
    ],
    rules: &[
        (
            Exact,
            &[
                "ZADD <key> { <score> <member> }",
                "ZADD <key> [ NX | XX ] [ GT | LT | XX ] [ CH ] [ INCR ] <score> <member> [ <score> <member> ]",
                "ZINCRBY <key> <score> <member>",
                "( ZREM | ZMSCORE ) <key> { <member> }",
                "( ZCARD <key> | ZSCORE <key> <member> | OBJECT ENCODING <key> )",
                "( ZRANK | ZREVRANK ) <key> <member> [ WITHSCORE ]",
                "( ZRANGE | ZREVRANGE | ZRANGESTORE c ) <key> <index> <index> [ REV | LIMIT 0 <-1..1> ] [ WITHSCORES ]",
                "( ZRANGE | ZRANGESTORE c ) <key> <bound> <bound> BYSCORE [ REV ] [ LIMIT <index> <index> ] [ WITHSCORES ]",
                "( ZRANGEBYSCORE | ZREVRANGEBYSCORE ) <key> <bound> <bound> [ WITHSCORES | BYLEX ] [ LIMIT <-1..2> <index> ]",
                "( ZCOUNT | ZCOUNT | ZREMRANGEBYSCORE ) <key> <bound> <bound>",
                "ZREMRANGEBYRANK <key> <index> <index>",
                "( ZPOPMIN | ZPOPMAX ) <key> [ <-1..3> ]",
                "ZMPOP 2 <key> <key> ( MIN | MAX ) [ COUNT <0..3> ]",
                "( ZUNION | ZINTER | ZDIFF ) 3 <key> <key> <key> [ AGGREGATE ( MIN | MAX | SUM | COUNT ) ] [ WITHSCORES ]",
                "( ZUNIONSTORE | ZINTERSTORE | ZDIFFSTORE ) <key> 2 <key> <key> [ WEIGHTS <score> <score> | <mode> ]",
                "ZINTERCARD 2 <key> <key> [ LIMIT <-1..2> | <mode> ]",
                "( SET other x | DEL other | DEL other | SADD other { <member> } )",
            ],
        ),
        (
            Unblocked,
            &[
                "( BZPOPMIN | BZPOPMAX ) { <key> } <timeout>",
                "BZMPOP <timeout> 2 <key> <key> ( MIN | MAX ) [ COUNT <0..3> ]",
            ],
        ),
        (
            Shape,
            &[
                "ZRANDMEMBER <key> [ <-9..9> [ WITHSCORES ] ]",
                "ZSCAN <key> 0 [ MATCH [m-o] ] COUNT 1000",
            ],
        ),
    ],
};
