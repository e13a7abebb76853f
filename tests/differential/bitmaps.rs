//! Bit operations and bit fields.

use super::grammar::Compare::*;
use super::grammar::Family;

pub const FAMILY: Family = Family {
    flags: "",
    pools: &[
        ("number", "0 1 -1 2 7 -13 127 -128 256 1000 -4611686018427387904 9223372036854775807"),
        ("key", "a a b b c list"),
        ("type", "u1 u4 u8 u13 u63 u64 i1 i5 i8 i33 i64 i65 u0 U8"),
        ("offset", "0 1 7 8 13 100 #0 #1 #3 -1 #-1 4294967296"),
        ("index", "0 1 2 5 9 17 70 -1 -2 -9 -70 1000 -1000 9223372036854775807 -9223372036854775808"),
    ],
    rules: &[
        (
            Exact,
            &[
                "( SET <key> <value> | DEL <key> | RPUSH list x | GET <key> )",
                "SETBIT <key> ( <0..90> | <offset> ) <0..2>",
                "GETBIT <key> ( <0..90> | <offset> )",
                "BITCOUNT <key> [ <index> <index> [ BIT | BYTE ] ]",
                "BITPOS <key> <0..1> [ <index> [ <index> [ BIT | BYTE ] ] ]",
                "BITOP ( AND | OR | XOR | NOT | DIFF | DIFF1 | ANDOR | ONE ) <key> { <key> }",
                "BITFIELD <key> { GET <type> <offset> | OVERFLOW ( WRAP | SAT | FAIL ) | SET <type> <0..20> <number> }",
                "BITFIELD <key> OVERFLOW ( WRAP | SAT | FAIL ) ( SET | INCRBY ) <type> <offset> <number>",
                "BITFIELD_RO <key> [ GET <type> <offset> ] [ OVERFLOW SAT | INCRBY u8 0 1 ]",
            ],
        ),
    ],
};
