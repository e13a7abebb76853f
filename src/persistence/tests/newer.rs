//! The records of Redis 8.6 and later and of Valkey 9.2: what is loaded, skipped or refused by name.

use super::*;

const KEY: &[u8] = b"\x00\x01k\x01v";
const END: &[u8] = b"\xff\0\0\0\0\0\0\0\0";
/// The ID of the module type `ft_index0`, at version 3.
const SEARCH: &[u8] = b"\x81\x7e\xdf\xe2\x9d\xd7\xb1\xd0\x03";
/// One field of each kind, and the end.
const FIELDS: &[u8] = b"\x02\x02\x01\x07\x03abcd\x04abcdefgh\x05\x03abc\x00";

fn contents(parts: &[&[u8]]) -> Result<String, String> {
    let file = [parts, &[END]].concat().concat();
    let (dbs, _) = load(&file, load_options()).map_err(|error| error.to_string())?;
    let keys = describe(&dbs).into_iter();
    let keys = keys.map(|(key, (_, elements))| format!("{key}: {}", elements.join(", ")));
    Ok(keys.collect::<Vec<_>>().join("; "))
}

#[test]
fn newer_versions_load_when_every_record_is_known() {
    for header in ["REDIS0013", "REDIS0016", "REDIS0017", "VALKEY081"] {
        assert_eq!(
            contents(&[header.as_bytes(), KEY]).unwrap(),
            "0 string k: v"
        );
    }
}

#[test]
fn what_modules_can_do_without_is_skipped() {
    for record in [
        &[b"\xf7", SEARCH, FIELDS],
        &[&b"\xf3\x01"[..], b"\x01\x83\x10\x00", FIELDS],
    ] {
        assert_eq!(
            contents(&[b"REDIS0013", &record.concat(), KEY]).unwrap(),
            "0 string k: v"
        );
    }
}

#[test]
fn hashes_by_template_become_ordinary() {
    let template = b"\xf2\x07\x02\x01a\x02bb";
    let pack = b"\x0e\x0e\x00\x00\x00\x03\x00\x07\x01\x81x\x02\x05\x01\xff";
    for value in [
        &[&b"\x1d\x01h\x01\x02\x01a\x02bb"[..], pack][..],
        &[b"\x1e\x01h", pack],
        &[b"\x1f\x01h\x01\x02\x01a\x02bb\x01x\xc0\x05"],
        &[b"\x20\x01h\x07\x01x\xc0\x05"],
    ] {
        assert_eq!(
            contents(&[b"REDIS0015", template, &value.concat()]).unwrap(),
            "0 hash h: a x, bb 5"
        );
    }
    for (records, cause) in [
        (
            &[&b"\x1e\x01h"[..], pack][..],
            "a template that is not there",
        ),
        (
            &[b"\xf2\x07\x01\x01a\x1e\x01h", pack],
            "more or fewer values",
        ),
        (
            &[b"\xf2\x07\x02\x01a\x01a\x1e\x01h", pack],
            "repeated field",
        ),
        (&[template, template], "template is repeated"),
    ] {
        let error = contents(&[b"REDIS0015", &records.concat()]).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn what_aeon_lacks_is_refused_by_name_with_its_key() {
    let cases: [(&[&[u8]], &str); 12] = [
        (
            &[b"REDIS0012\x07\x01k", SEARCH],
            "module type 'ft_index0', in the key 'k'",
        ),
        (
            &[b"REDIS0013\xf3\x01\x00\x83\x10\x00", FIELDS, KEY],
            "module metadata 'ABCD', in the key 'k'",
        ),
        (
            &[b"REDIS0015\x21\x01k"],
            "GCRA rate limiter, in the key 'k'",
        ),
        (&[b"REDIS0017\x21\x01k"], "roaring bitmap, in the key 'k'"),
        (&[b"REDIS0017\x23\x01k"], "expiring members, in the key 'k'"),
        (&[b"REDIS0017\xf1", KEY], "BLESS NO-EVICT, in the key 'k'"),
        (&[b"REDIS0017\x30\x02\r\n"], r"type 48, in the key '\r\n'"),
        (&[b"VALKEY081\x17\x01k"], "path hash, in the key 'k'"),
        (&[b"VALKEY081\x18\x01k"], "type 24, in the key 'k'"),
        (&[b"VALKEY081\xf2"], "forkless snapshots"),
        (&[b"VALKEY080\xf3"], "slot import"),
        (&[b"VCS\x01\x01\x00\x01"], "Valkey's compressed (VCS) files"),
    ];
    for (parts, cause) in cases {
        let error = contents(parts).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
