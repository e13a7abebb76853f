//! String commands.

use super::grammar::Compare::*;
use super::grammar::Family;

pub const FAMILY: Family = Family {
    flags: "",
    pools: &[
        ("ttl", "100000 2000000 0 -5 9223372036854775807"),
        // The first two are those of `x` and `hello`.
        ("digest", "eaf06c6480b2cd11 9555E8555C62DCFD 0000000000000000 9555e"),
        ("at", "1 4102444800"),
    ],
    rules: &[
        (
            Exact,
            &[
                "SET <key> <value>",
                "SET <key> <value> [ NX | XX ] [ GET ] [ EX <ttl> | PX <ttl> | KEEPTTL ] [ NX | KEEPTTL ]",
                "SET <key> <value> ( ( IFEQ | IFNE ) <value> | ( IFDEQ | IFDNE ) <digest> ) [ GET ] [ EXAT <at> | IFEQ x | XX ]",
                "DELEX <key> [ ( IFEQ | IFNE ) <value> | ( IFDEQ | IFDNE ) <digest> ]",
                "DIGEST <key>",
                "MSETEX ( 1 | 2 <key> <value> ) <key> <value> [ NX | XX ] [ EX <ttl> | PX <ttl> | KEEPTTL ]",
                "INCREX <key> [ BYINT <int> ] [ LBOUND <int> ] [ UBOUND <int> ] [ SATURATE ] [ EX <ttl> | EXAT <at> | PERSIST ] [ ENX ]",
                "INCREX <key> BYFLOAT <float> [ LBOUND <float> ] [ UBOUND <float> ] [ SATURATE ] [ PX <ttl> ]",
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
