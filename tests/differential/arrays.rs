//! Array commands, over small slices and at both ends of the indexes.

use super::grammar::Compare::*;
use super::grammar::Family;

#[rustfmt::skip]
pub const FAMILY: Family = Family {
    flags: "--array-slice-size 256 --array-sparse-kmin 1 --array-sparse-kmax 3",
    pools: &[
        ("key", "a a a a b string"),
        ("far", "100 254 255 256 257 600 8388608 007 +3 18446744073709551613 18446744073709551614 18446744073709551615"),
        ("element", r#"1 2 -7 12 0.1 0.3 2.5 -0.0 1.0 3.14159 1e3 1e-7 100000000000000000000.5 4611686018427387904
            9223372036854775807 36028797018963968 "" ab AB abab "a b" a.b a] Hello-World-12 "\xff\x0a" 1234567 seven-7"#),
        // Unlike Redis's, Aeon's `*` matches an empty element.
        ("pattern", "?* a* *1 [a-c]? [^a] A?"),
        ("regex", r#"a ^a b$ ^.$ a|1 ^[0-9]+$ [[:upper:]] [^a-z] []a] (ab){2} a{,1}b a{2,1} a{256} \d\.\d \<b \W
            \x41 \x{ff} (?i)ab (?:a|b)+$ \Qa.\E a) (a [a [z-a] [[:x:]] \ a** *a (a)\1 \2 """#),
    ],
    rules: &[
        (
            Exact,
            &[
                "ARSET <key> ( <0..20> | <0..20> | <far> ) { <element> | <value> }",
                "ARMSET <key> { ( <0..30> | <250..260> | <far> ) <element> }",
                "ARINSERT <key> { <element> }",
                "ARRING <key> ( 5 | 5 | <0..12> | <int> ) { <element> }",
                "ARSEEK <key> ( <0..12> | <far> )",
                "( ARGET <key> <0..20> | ARMGET <key> { <0..20> | <far> } )",
                "( ARLEN | ARCOUNT | ARNEXT | TYPE | OBJECT ENCODING ) <key>",
                "ARDEL <key> { <0..20> | <far> }",
                "ARDELRANGE <key> { <0..20> <0..20> | <far> <far> }",
                "ARGETRANGE <key> ( <0..20> <0..20> | <far> <far> )",
                "ARSCAN <key> ( <0..20> | <far> ) ( <0..20> | <far> ) [ LIMIT <0..4> ]",
                "ARLASTITEMS <key> ( <-1..9> | <int> ) [ REV ]",
                "AROP <key> ( <0..20> | <far> ) <0..20> ( SUM | SUM | MIN | MAX | AND | OR | XOR | USED | MATCH <element> )",
                "ARGREP <key> ( - | + | <0..9> ) ( - | + | <far> ) { ( EXACT | MATCH ) <element> | GLOB <pattern> | RE <regex> }
                    [ AND | OR ] [ LIMIT <0..3> ] [ WITHVALUES ] [ NOCASE ]",
                "ARGREP <key> - + RE <regex> [ NOCASE ]",
                "( SET string x | COPY a b REPLACE | DEL <key> )",
            ],
        ),
        (Dumped, &["DUMP <key>"]),
        (Shape, &["ARINFO <key> [ FULL ]"]),
    ],
};
