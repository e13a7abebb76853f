//! The libraries at their edges. The differential tests hold many more cases against Redis.

use super::{fails, gives};
use crate::support::Server;

#[test]
fn cjson_treats_empty_sparse_and_large_values_as_redis_does() {
    gives(&[
        (
            "return cjson.encode({{}, cjson.null, {1, nil, 3}, 2^53, 'a/\\n'})",
            r#"[{},null,[1,null,3],9.007199254741e+15,"a\/\n"]"#,
        ),
        (
            r#"return cjson.decode('{"a": ["\\ud83d\\ude00"]}').a[1]"#,
            "😀",
        ),
        ("return cjson.decode('[null]')[1] == cjson.null", "1"),
    ]);
    fails(&[
        (
            "cjson.encode({[20] = 1})",
            "Cannot serialise table: excessively sparse array",
        ),
        ("cjson.encode(0/0)", "must not be NaN or Inf"),
        (
            "cjson.decode('[1,]')",
            "Expected value but found T_ARR_END at character 4",
        ),
    ]);
}

#[test]
fn binary_codecs_round_trip() {
    gives(&[
        (
            "return {cmsgpack.pack({}, -33, 256, {a = true}):byte(1, -1)}",
            "[144, 208, 223, 205, 1, 0, 129, 161, 97, 195]",
        ),
        (
            "return {cmsgpack.unpack_one(cmsgpack.pack(-2^40, 'x'))}",
            "[9, -1099511627776]",
        ),
        (
            "return {struct.unpack('>hBc0s', struct.pack('>hBc0s', -2, 3, 'abc', 'd'))}",
            "[-2, abc, d, 9]",
        ),
        ("return struct.size('!bd')", "16"),
        (
            "return {bit.tobit(2^32 + 5), bit.arshift(-8, 1), bit.tohex(255, -2^31)}",
            "[5, -4, 000000FF]",
        ),
    ]);
}

#[test]
fn patterns_match_as_in_lua() {
    gives(&[
        (
            "return {('key=(a(b))!'):find('(%w+)=(%b())()')}",
            "[1, 10, key, (a(b)), 11]",
        ),
        (
            "return {('one two'):gsub('%f[%a]%a', string.upper)}",
            "[One Two, 2]",
        ),
        ("return {('abc'):gsub('', '-')}", "[-a-b-c-, 4]"),
    ]);
}

#[test]
fn decoded_arrays_can_be_told_from_objects_when_empty() {
    let server = Server::aeon("");
    let mut client = server.client();
    let script = |body| format!("EVAL \"cjson.decode_array_with_array_mt(true) {body}\" 0");
    client.check(
        &script("return cjson.encode(cjson.decode('[[],{},[1]]'))"),
        "[[],{},[1]]",
    );
    client.fails(
        &script("getmetatable(cjson.decode('[]')).x = 1"),
        "readonly table",
    );
}
