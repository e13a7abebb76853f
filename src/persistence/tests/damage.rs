//! Damaged snapshots are refused, and never cause a panic or a huge allocation.

use super::*;

fn small_file() -> Vec<u8> {
    let mut dbs = sample(&[3]);
    put(&mut dbs[1], "timed", timed_hash(3), None);
    save(snapshot(&dbs), PLAIN)
}

fn refusal(file: &[u8]) -> String {
    load(file, load_options()).err().unwrap().to_string()
}

#[test]
fn a_file_cut_at_any_length_is_refused() {
    let (file, options) = (small_file(), load_options());
    for length in 0..file.len() {
        let error = load(&file[..length], options).err().unwrap();
        assert!(
            error.to_string().starts_with("Unexpected EOF"),
            "{length}: {error}"
        );
    }
}

#[test]
fn any_changed_byte_is_caught_by_the_checksum_and_is_harmless_without_it() {
    let (file, options) = (small_file(), load_options());
    for (at, change) in
        (9..file.len()).flat_map(|at| [1, 2, 0x40, 0x80, 0xff].map(|change| (at, change)))
    {
        let mut damaged = file.clone();
        damaged[at] ^= change;
        assert!(load(&damaged, options).is_err(), "byte {at}");
        if let Ok((dbs, _)) = load(
            &damaged,
            LoadOptions {
                verify_checksum: false,
                ..options
            },
        ) {
            let (again, _) = load(&save(snapshot(&dbs), PLAIN), options).unwrap();
            assert_eq!(describe(&again), describe(&dbs), "byte {at}");
        }
    }
}

#[test]
fn claimed_lengths_allocate_nothing() {
    let huge = b"\x81\x0f\xff\xff\xff\xff\xff\xff\xff";
    for head in [
        &b"\xfb"[..],
        b"\x00",
        b"\x01\x01k",
        b"\x02\x01k",
        b"\x04\x01k",
        b"\x05\x01k",
        b"\x12\x01k",
        b"\x13\x01k",
    ] {
        assert!(
            load(
                &[b"REDIS0010", head, huge, b"\x00"].concat(),
                load_options()
            )
            .is_err()
        );
    }
}

#[test]
fn refusals_name_their_cause() {
    let cases: [(&[u8], &str); 6] = [
        (b"not a snapshot", "Wrong signature"),
        (b"REDIS0018", "Can't handle RDB format version 18"),
        (b"REDIS0010\xfe\x02", "more than 2 databases"),
        (
            b"REDIS0010\x07\x01k\x81\x45\xe2\x52\x38\xdf\x91\x2c\x05",
            "version 5 of the module type 'ReJSON-RL', in the key 'k'",
        ),
        (
            b"REDIS0003\x00\x01k\x01a\x00\x01k\x01b\xff",
            "a key is repeated",
        ),
        (
            b"REDIS0010\x02\x01k\x02\x01a\x01a",
            "repeated member (at offset 17)",
        ),
    ];
    for (file, cause) in cases {
        assert!(refusal(file).contains(cause), "{}", refusal(file));
    }
}

#[test]
fn a_payload_with_a_bad_footer_is_refused() {
    let payload = rdb::dump(Content::Bytes(b"value"), true, Dialect::Redis);
    for length in 0..payload.len() {
        assert_eq!(
            rdb::restore(&payload[..length], true, &limits()).err(),
            Some(rdb::RestoreError::Footer)
        );
    }
}
