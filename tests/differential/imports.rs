//! HIMPORT. Redis gives such a hash another encoding and another order of fields, so neither is looked at.

use super::grammar::Compare::*;
use super::grammar::Family;

#[rustfmt::skip]
pub const FAMILY: Family = Family {
    flags: "",
    pools: &[("set", r#"p q """#), ("field", r#"a b cc 1 """#)],
    rules: &[
        (
            Exact,
            &[
                "HIMPORT PREPARE <set> <field> [ <field> ] [ <field> ]",
                "HIMPORT SET <key> <set> <value> [ <value> ] [ <value> ]",
                "( HIMPORT DISCARD <set> | HIMPORT DISCARD <set> | HIMPORT DISCARDALL | SET <key> v | DEL <key> )",
                "( HGET <key> <field> | HLEN <key> | HSET <key> <field> <value> | HDEL <key> <field> )",
                "( EXPIRE <key> 100000 | PERSIST <key> )",
            ],
        ),
    ],
};
