//! Reading, adding and printing floats, across their whole range.

use super::grammar::Compare::*;
use super::grammar::Family;

pub const FAMILY: Family = Family {
    flags: "",
    pools: &[],
    rules: &[
        (
            Exact,
            &[
                "ZADD scores INCR ( <double> | <float> ) <0..200>",
                "ZSCORE scores <0..200>",
                "INCRBYFLOAT <0..200> ( <double> | <float> )",
            ],
        ),
    ],
};
