//! List commands, on both sides of a change of encoding.

use super::grammar::Compare::*;
use super::grammar::Family;

pub const FAMILY: Family = Family {
    flags: "--list-max-listpack-size 4",
    pools: &[
        ("key", "a a b b c string"),
        ("index", "0 1 2 3 5 9 -1 -2 -3 -7 100 -100 9223372036854775807 -9223372036854775807"),
        ("end", "LEFT RIGHT"),
    ],
    rules: &[
        (
            Exact,
            &[
                "( LPUSH | RPUSH ) <key> { <value> } { <0..3> }",
                "( LPUSH | RPUSH | LPUSHX | RPUSHX ) <key> { <value> }",
                "( LPOP | RPOP ) <key> [ <index> ]",
                "( LLEN <key> | LINDEX <key> <index> )",
                "( RPUSH queue { x } | LPOP queue <0..4> | OBJECT ENCODING queue )",
                "( LRANGE | LRANGE | LTRIM ) <key> <index> <index>",
                "( LSET <key> <-9..9> | LREM <key> <index> ) ( <value> | <0..3> )",
                "LINSERT <key> ( BEFORE | AFTER ) <0..3> <value>",
                "LPOS <key> <0..3> [ RANK <index> ] [ COUNT <-1..4> ] [ MAXLEN <-1..9> ]",
                "( LMOVE <key> <key> <end> <end> | RPOPLPUSH <key> <key> )",
                "LMOVEM <key> <key> <end> <end> [ ( COUNT | EXACTLY ) <0..6> ( OBO | BULK ) ]",
                "LMPOP ( 1 <key> | 2 <key> <key> ) <end> [ COUNT <index> ] [ COUNT 1 ]",
                "( SET string x | DEL string )",
            ],
        ),
        (
            Unblocked,
            &[
                "( BLPOP | BRPOP ) { <key> } <timeout>",
                "( BLMOVE <key> <key> <end> <end> | BRPOPLPUSH <key> <key> ) <timeout>",
                "BLMOVEM <key> <key> <end> <end> <timeout> [ ( COUNT | EXACTLY ) <0..6> ( OBO | BULK ) ]",
                "BLMPOP <timeout> ( 1 <key> | 2 <key> <key> ) <end> [ COUNT <index> ]",
            ],
        ),
    ],
};
