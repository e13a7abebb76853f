//! Commands on keys of any type, and on whole databases.

use super::grammar::Compare::*;
use super::grammar::Family;

pub const FAMILY: Family = Family {
    flags: "",
    pools: &[
        ("db", "0 0 0 1 1 15 16 -1"),
        ("type", "string list set hash zset stream"),
    ],
    rules: &[
        (
            Exact,
            &[
                "SET <key> <value> [ EX 100000 ]",
                "MSET { <key> <value> }",
                "( RPUSH | SADD ) <key> <value>",
                "( HSET | ZADD ) <key> 1 <value>",
                "( DEL | UNLINK | EXISTS | TOUCH ) { <key> }",
                "( TYPE | GET | OBJECT ENCODING | OBJECT FREQ ) <key>",
                "( RENAME | RENAMENX ) <key> <key>",
                "COPY <key> <key> [ DB <db> ] [ REPLACE ]",
                "MOVE <key> <db>",
                "( SELECT <db> | SWAPDB <db> <db> )",
                "( DBSIZE | DBSIZE | DBSIZE | ( FLUSHDB | FLUSHALL ) [ SYNC | ASYNC ] )",
                "( PING [ <value> ] | ECHO <value> | NOSUCHCOMMAND { <key> } | OBJECT <key> )",
            ],
        ),
        (
            Unordered(1),
            &[
                "KEYS <pattern>",
            ],
        ),
        (
            Within(5),
            &[
                "( TTL | OBJECT IDLETIME ) <key>",
            ],
        ),
        (
            Shape,
            &[
                "RANDOMKEY",
                "OBJECT REFCOUNT <key>",
                "SCAN 0 [ MATCH <pattern> ] [ TYPE <type> ] COUNT 1000",
            ],
        ),
    ],
};
