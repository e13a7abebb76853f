//! Idempotent XADD. The streams' IDs lie far ahead of the clock, so `*` gives the same ones on each server.

use super::grammar::Compare::*;
use super::grammar::Family;

#[rustfmt::skip]
pub const FAMILY: Family = Family {
    flags: "--stream-idmp-maxsize 3",
    pools: &[
        ("producer", r#"p p q """#),
        ("id", "9000000000000-0 9000000000000-1 9000000000000-2 9000000000000-5"),
    ],
    rules: &[
        (
            Exact,
            &[
                "XADD s 9000000000000-* f v",
                "XADD s NOMKSTREAM IDMP <producer> <1..5> [ MAXLEN 9 ] * f <value>",
                "XADD s NOMKSTREAM IDMPAUTO <producer> [ IDMP p 1 ] * ( f <0..1> g 1 | g 1 f <0..1> | f <value> )",
                "XIDMPRECORD s <producer> <1..5> <id>",
                "( XLEN s | XDEL s <id> | XCFGSET s IDMP-MAXSIZE ( 3 | 3 | 3 | <1..4> ) )",
                "EVAL return{unpack(redis.call('XINFO','STREAM','s'),15,26)} 0",
            ],
        ),
        (Dumped, &["DUMP s"]),
    ],
};
