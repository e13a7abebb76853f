//! Bloom filter commands. Filters are small, so that they grow and give false positives, which must
//! be the same ones.

use super::grammar::Compare::*;
use super::grammar::Family;

pub const FAMILY: Family = Family {
    flags: "--loadmodule redisbloom.so",
    pools: &[
        ("key", "a a b b c other"),
        ("rate", "0.5 0.2 0.1 0.01 0.123456789 1e-7 0.9 0 1"),
    ],
    rules: &[
        (
            Exact,
            &[
                "BF.RESERVE <key> <rate> <0..20> [ EXPANSION <0..3> ] [ NONSCALING ]",
                "( BF.ADD | BF.EXISTS ) <key> ( <value> | <0..300> )",
                "( BF.MADD | BF.MEXISTS ) <key> { { <0..300> } }",
                "BF.INSERT <key> [ CAPACITY <0..9> ] [ ERROR <rate> ] [ EXPANSION <0..3> ] [ NOCREATE | NONSCALING ]
                    ITEMS { <0..300> }",
                "( BF.CARD | BF.DEBUG | TYPE | DEL ) <key>",
                "BF.INFO <key> [ CAPACITY | SIZE | FILTERS | ITEMS | EXPANSION ]",
                "BF.SCANDUMP <key> ( 0 | 1 | <-1..200> )",
                "BF.LOADCHUNK <key> ( 1 | <-1..40> ) <value>",
                "SET other x",
            ],
        ),
        (Dumped, &["DUMP <key>"]),
    ],
};
