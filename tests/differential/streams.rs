//! Stream commands with explicit IDs, over nodes of three entries.

use super::grammar::Compare::*;
use super::grammar::Family;

pub const FAMILY: Family = Family {
    flags: "--stream-node-max-entries 3",
    pools: &[
        ("key", "a a a a b string"),
        ("group", "g g h"),
        ("consumer", "x y z"),
        ("id", "1 2 3 3-1 4 5 6 7 8 9 9-1 0 0-1"),
        ("bound", "- - + + 0 2 (2 3-0 (3-1 5 (7 9 (0-0 (- 18446744073709551615-18446744073709551615"),
        ("references", "KEEPREF DELREF ACKED"),
    ],
    rules: &[
        (
            Exact,
            &[
                "XADD <key> ( <1..9> | 3-* | 9-* | 9-* ) ( f <value> | { <0..1> <value> } )",
                "XADD <key> ( <1..4> | <1..6> | <1..9> | 9-* ) f v",
                "XADD <key> [ NOMKSTREAM ] [ <references> ] ( MAXLEN [ ~ | = ] <3..9> | MINID [ ~ ] <id> ) [ LIMIT <0..4> ] 9-* f v",
                "XTRIM <key> ( MAXLEN [ ~ ] <-1..9> | MINID [ ~ | = ] <id> ) [ LIMIT <-1..4> | <references> ]",
                "( XRANGE | XREVRANGE ) <key> <bound> <bound> [ COUNT <-1..3> ]",
                "( XLEN <key> | XDEL <key> { <id> } | XINFO GROUPS <key> )",
                "( XDELEX <key> | XACKDEL <key> <group> ) [ <references> ] IDS 2 <id> <id>",
                "XSETID <key> <id> [ ENTRIESADDED <-1..20> ] [ MAXDELETEDID <id> ]",
                "XREAD [ COUNT <-1..3> ] STREAMS ( <key> ( <id> | $ | + | > ) | <key> <key> <id> <id> )",
                "XGROUP CREATE <key> <group> ( 0 | <id> | $ ) [ MKSTREAM ] [ ENTRIESREAD <-2..5> ]",
                "XGROUP ( SETID <key> <group> ( <id> | $ | - ) [ ENTRIESREAD <-2..5> ] | DESTROY <key> h )",
                "XGROUP ( CREATECONSUMER | DELCONSUMER ) <key> <group> <consumer>",
                "XREADGROUP GROUP <group> <consumer> [ COUNT <0..3> ] [ NOACK ] STREAMS <key> ( > | > | <id> )",
                "XREADGROUP GROUP <group> <consumer> COUNT 2 STREAMS ( <key> > | a b > 0 )",
                "( XACK <key> <group> { <id> } | XPENDING <key> <group> | XINFO GROUPS <key> )",
                "XCLAIM <key> <group> <consumer> ( 0 | 99999999 ) { <id> } [ FORCE ] [ JUSTID ] [ RETRYCOUNT 7 | LASTID <id> ]",
                "XAUTOCLAIM <key> <group> <consumer> ( 0 | 99999999 ) <bound> [ COUNT <0..3> ] [ JUSTID ]",
                "XNACK <key> <group> ( SILENT | FAIL | FATAL ) IDS ( 1 | 2 <id> ) <id> [ RETRYCOUNT <-1..5> ] [ FORCE ]",
                "XREAD [ COUNT <0..3> ] [ MAXCOUNT <0..4> ] [ MAXSIZE <0..200> ] STREAMS <key> <key> <id> <id>",
                "XREADGROUP GROUP <group> <consumer> [ MAXCOUNT <1..3> ] [ MAXSIZE <1..99> ] STREAMS a b ( > > | 0 0 )",
                "XCFGSET <key> [ IDMP-DURATION ( 0 | 100 | 900 ) ] [ IDMP-MAXSIZE <0..3> ]",
                "XADD <key> IDMP <consumer> 1 <id> f v",
                "SET string x",
            ],
        ),
        (
            Unblocked,
            &[
                "XREAD BLOCK ( 0 | 999999 | -1 ) STREAMS <key> ( <id> | $ | + )",
                "XREADGROUP GROUP <group> <consumer> BLOCK ( 0 | 999999 ) STREAMS <key> ( > | <id> )",
            ],
        ),
        (
            Shape,
            &[
                "XPENDING <key> <group> [ IDLE ( 0 | 99999999 ) ] <bound> <bound> <-1..5> [ <consumer> ]",
                "XREADGROUP GROUP <group> <consumer> CLAIM ( 0 | 99999999 | -1 ) [ COUNT <1..3> ] [ NOACK ] STREAMS <key> ( > | > | 0 )",
                "XINFO ( STREAM <key> [ FULL [ COUNT <-1..2> ] ] | CONSUMERS <key> <group> )",
            ],
        ),
    ],
};
