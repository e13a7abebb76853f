//! MULTI, EXEC and WATCH, with commands that fail when queued and when run.

use super::grammar::Compare::*;
use super::grammar::Family;

pub const FAMILY: Family = Family {
    flags: "",
    pools: &[
        ("key", "a b c"),
    ],
    rules: &[
        (
            Exact,
            &[
                "MULTI",
                "( EXEC | EXEC | EXEC | DISCARD )",
                "( WATCH { <key> } | WATCH <key> | UNWATCH )",
                "SET <key> <value> [ NX ]",
                "( GET | INCR | DEL | LPOP | PERSIST ) <key>",
                "( RPUSH <key> <value> | LMPOP 1 <key> LEFT | EXPIRE <key> ( 100000 | -1 ) )",
                "( RENAME <key> <key> | FLUSHDB | SWAPDB 0 1 | SELECT <0..1> | PING | NOSUCHCOMMAND )",
            ],
        ),
    ],
};
