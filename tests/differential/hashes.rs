//! Hash commands. Each field deadline is long past or far ahead.

use super::grammar::Compare::*;
use super::grammar::Family;

pub const FAMILY: Family = Family {
    flags: "--hash-max-listpack-entries 5",
    pools: &[
        ("key", "a a b b c string"),
        ("field", r#"f g h i 1 -7 007 "" a-field-too-long-for-any-of-the-compact-encodings-that-redis-has-by-default"#),
        ("at", "4102444800 4102444801 5000000000 1 0 -1 70368744177 70368744178"),
        ("ms", "4102444800000 4102444800499 4102444801000 1 70368744177663 70368744177664"),
    ],
    rules: &[
        (
            Exact,
            &[
                "( HSET | HMSET ) <key> { <field> <value> }",
                "( HSET | HSETNX ) <key> <field> <int>",
                "( HGET | HEXISTS | HSTRLEN ) <key> <field>",
                "( HMGET | HDEL ) <key> { <field> }",
                "( HLEN | OBJECT ENCODING ) <key>",
                "( HINCRBY <key> <field> <int> | HINCRBYFLOAT <key> <field> <float> )",
                "( HEXPIREAT <key> <at> | HPEXPIREAT <key> <ms> ) [ NX | XX | GT | LT ] FIELDS 2 <field> <field>",
                "( HEXPIRE | HPEXPIRE ) <key> ( 0 | -1 | 9223372036854775807 ) [ NX | GT | LT ] FIELDS 1 <field>",
                "( HPERSIST | HGETDEL | HEXPIRETIME | HPEXPIRETIME ) <key> FIELDS 2 <field> <field>",
                "HGETEX <key> [ EXAT <at> | PXAT <ms> | EX 0 | PERSIST ] FIELDS 2 <field> <field>",
                "HSETEX <key> [ FNX | FXX ] [ EXAT <at> | PXAT <ms> | KEEPTTL ] FIELDS 2 <field> 1 <field> <value>",
                "HPEXPIREAT <key> <ms> { NX | GT | FIELDS ( 1 | 2 <field> ) <field> }",
                "HGETEX <key> { PXAT <ms> | PERSIST | FIELDS ( 1 | 2 <field> ) <field> }",
                "HSETEX <key> { FNX | FXX | PXAT <ms> | KEEPTTL | FIELDS 1 <field> <value> }",
                "( SET string x | DEL string )",
            ],
        ),
        (
            Within(2000),
            &[
                "( HTTL | HPTTL ) <key> FIELDS 2 <field> <field>",
            ],
        ),
        (
            Unordered(1),
            &[
                "( HKEYS | HVALS ) <key>",
            ],
        ),
        (
            Unordered(2),
            &[
                "HGETALL <key>",
            ],
        ),
        (
            Shape,
            &[
                "HRANDFIELD <key> [ <-9..9> [ WITHVALUES ] ]",
                "HSCAN <key> 0 [ MATCH [f-h] ] COUNT 1000 [ NOVALUES ]",
            ],
        ),
    ],
};
