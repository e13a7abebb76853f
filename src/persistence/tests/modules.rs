//! The encodings of JSON and Bloom filters that are read and not written.

use super::*;

/// The IDs of the two types, without the last byte, which is the version.
const JSON: &[u8] = b"\x07\x81\x45\xe2\x52\x38\xdf\x91\x2c";
const BLOOM: &[u8] = b"\x07\x81\x30\x16\xe5\xa2\x89\xbe\xf8";

fn restored(kind: &[u8], version: u8, fields: &[u8]) -> Option<Value> {
    let file = [
        b"REDIS0003",
        &kind[..1],
        b"\x01k",
        &kind[1..],
        &[version],
        fields,
        b"\x00\xff",
    ];
    let (dbs, _) = load(&file.concat(), load_options()).ok()?;
    dbs[0].entries().get(b"k")?.value().cloned()
}

fn document(version: u8, fields: &[u8]) -> Option<String> {
    let Value::Json(document) = restored(JSON, version, fields)? else {
        return None;
    };
    String::from_utf8(document.root().to_text().into()).ok()
}

fn from_cbor(cbor: &[u8]) -> Option<String> {
    document(4, &[&[5, cbor.len() as u8], cbor].concat())
}

#[test]
fn documents_of_redisjson_1_and_2_0_are_read() {
    let tree = b"\x02\x20\x02\x01\x02\x40\x80\x05\x01a\x02\x40\x40\x02\x05\x02\x01\x02\x02\x05\x01\"\
        \x02\x04\x04\0\0\0\0\0\0\x04\x40\x02\x08\x02\x81\xff\xff\xff\xff\xff\xff\xff\xff\x02\x10\x05\x011";
    assert_eq!(
        document(0, tree).unwrap(),
        r#"{"a":[null,"\"",2.5,-1,true]}"#
    );
    assert_eq!(
        document(2, b"\x05\x03[1]\x02\x01\x05\x01i\x05\x01k").unwrap(),
        "[1]"
    );
}

#[test]
fn documents_of_redis_8_8_are_read() {
    let cases: [(&[u8], &str); 7] = [
        (
            b"\xa2\x61a\x83\xf4\xf5\xf6\x62\xc3\xa9\x61\n",
            r#"{"a":[false,true,null],"é":"\n"}"#,
        ),
        (
            b"\x83\x17\x39\x03\xe7\x1b\xff\xff\xff\xff\xff\xff\xff\xff",
            "[23,-1000,18446744073709551615]",
        ),
        (
            b"\x83\xf9\x3c\x00\xfa\x47\xc3\x50\x00\xfb\x3f\xf1\x99\x99\x99\x99\x99\x9a",
            "[1.0,100000.0,1.1]",
        ),
        (
            b"\x82\xd8\x40\x42\x01\xff\xd8\x48\x42\x01\xff",
            "[[1,255],[1,-1]]",
        ),
        (
            b"\x82\xd8\x45\x42\x00\x80\xd8\x4e\x44\xfe\xff\xff\xff",
            "[[32768],[-2]]",
        ),
        (
            b"\x82\xd8\x55\x44\x9a\x99\x99\x3e\xd8\x54\x42\x66\x2e",
            "[[0.3],[0.1]]",
        ),
        (b"\xda\x00\x01\x00\x00\x42\x80\x3f", "[1.0]"),
    ];
    for (cbor, text) in cases {
        assert_eq!(from_cbor(cbor).as_deref(), Some(text));
        assert_eq!(from_cbor(&cbor[..cbor.len() - 1]), None);
    }
    for damaged in [
        &b"\x9b\xff\xff\xff\xff\xff\xff\xff\xff"[..],
        b"\xa1\x01\x02",
        b"\x61\xff",
        b"\xf9\x7c\x00",
        b"\x01\x01",
    ] {
        assert_eq!(from_cbor(damaged), None);
    }
}

#[test]
fn a_filter_may_not_claim_more_bits_than_it_has() {
    let filter = |bit_count: u8| {
        let double = |number: f64| [&[4][..], &number.to_le_bytes()].concat();
        let bits = [&[2, bit_count, 2, 0, 5, 4][..], &[0; 4], &[2, 0]].concat();
        restored(
            BLOOM,
            1,
            &[
                &b"\x02\x00\x02\x01\x02\x03"[..],
                &double(0.01),
                b"\x02\x07",
                &double(9.585),
                &bits,
            ]
            .concat(),
        )
    };
    let Some(Value::Bloom(mut sound)) = filter(32) else {
        panic!("refused")
    };
    assert!(sound.insert(b"item").unwrap() && sound.contains(b"item") && !sound.contains(b"other"));
    assert!(filter(33).is_none());
}
