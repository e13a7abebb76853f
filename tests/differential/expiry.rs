//! Deadlines. Each is long past or far ahead, so no reply depends on a race with the clock.

use super::grammar::Compare::*;
use super::grammar::Family;

pub const FAMILY: Family = Family {
    flags: "",
    pools: &[
        ("ttl", "100000 2000000 0 -5 9223372036854775807 -9223372036854775808"),
        ("seconds", "4102444800 4102444801 5000000000 1 0 -1 9223372036854775807"),
        ("ms", "4102444800000 4102444800499 4102444800500 5000000000000 1 0 -1"),
    ],
    rules: &[
        (
            Exact,
            &[
                "SET <key> <value> [ KEEPTTL | EXAT <seconds> | PXAT <ms> ]",
                "( APPEND | GETSET | RPUSH ) <key> <value>",
                "GETEX <key> ( EXAT <seconds> | PXAT <ms> | PERSIST )",
                "( EXPIRE | PEXPIRE ) <key> ( 100000 | 2000000 | 0 | -5 ) [ NX | XX ]",
                "EXPIRE <key> <ttl>",
                "( EXPIREAT <key> <seconds> | PEXPIREAT <key> <ms> ) [ NX | XX | GT | LT ] [ XX | GT ]",
                "( PERSIST | EXISTS | INCR | DEL ) <key>",
                "( RENAME | COPY ) <key> <key>",
            ],
        ),
        (
            Within(5),
            &[
                "( TTL | EXPIRETIME ) <key>",
            ],
        ),
        (
            Within(5000),
            &[
                "( PTTL | PEXPIRETIME ) <key>",
            ],
        ),
    ],
};
