//! What is written is read back, at the lowest version, and old encodings are understood.

use super::*;
use crate::persistence::aof;
use crate::sys::Steady;

#[test]
fn a_snapshot_comes_back_whole_as_version_10() {
    let dbs = sample(&[3, 2000]);
    let (aux, functions) = ([("repl-offset", "42".to_owned())], [&b"source"[..]]);
    for compress in [true, false] {
        let file = save(
            Snapshot {
                functions: &functions,
                ..snapshot(&dbs)
            },
            SaveOptions {
                aux: &aux,
                compress,
                ..PLAIN
            },
        );
        assert!(file.starts_with(b"REDIS0010"));
        let (loaded_dbs, loaded) = load(&file, load_options()).unwrap();
        assert_eq!(describe(&loaded_dbs), describe(&dbs));
        assert_eq!(loaded.aux("repl-offset"), Some(&b"42"[..]));
        assert_eq!(loaded.functions, functions);
    }
}

#[test]
fn the_version_rises_only_as_far_as_the_data_needs() {
    let mut idle_consumer = stream(3);
    idle_consumer
        .group_mut(b"workers")
        .unwrap()
        .add_consumer(b"bob", NOW);
    let cases: [(Value, _, &[u8]); 4] = [
        (idle_consumer.into(), Dialect::Valkey, b"REDIS0011"),
        (timed_hash(3).into(), Dialect::Redis, b"REDIS0012"),
        (timed_hash(1000).into(), Dialect::Redis, b"REDIS0012"),
        (timed_hash(3).into(), Dialect::Valkey, b"VALKEY080"),
    ];
    for (value, dialect, header) in cases {
        let mut dbs = sample(&[]);
        put(&mut dbs[0], "key", value, None);
        let file = save(snapshot(&dbs), SaveOptions { dialect, ..PLAIN });
        assert_eq!(&file[..9], header);
        assert_eq!(
            describe(&load(&file, load_options()).unwrap().0),
            describe(&dbs)
        );
    }
}

#[test]
fn expired_keys_are_left_out_only_on_request() {
    let mut dbs = [Db::default()];
    put(&mut dbs[0], "gone", b"x".to_vec(), Some(UnixMs(NOW.0 - 1)));
    let counts = |cutoff, drop_expired| {
        let file = save(
            Snapshot {
                cutoff,
                ..snapshot(&dbs)
            },
            PLAIN,
        );
        let (_, loaded) = load(
            &file,
            LoadOptions {
                drop_expired,
                ..load_options()
            },
        )
        .unwrap();
        (loaded.keys, loaded.expired_keys)
    };
    assert_eq!(
        [
            counts(None, false),
            counts(None, true),
            counts(Some(NOW), true)
        ],
        [(1, 0), (0, 1), (0, 0)]
    );
}

#[test]
fn idle_times_and_frequencies_are_kept() {
    let frequency = AccessPolicy::Frequency {
        log_factor: 10,
        decay_minutes: 1,
    };
    for (policy, access) in [
        (
            AccessPolicy::Recency,
            Access::idle(Steady::starting(NOW), 99),
        ),
        (frequency, Access::counted(Steady::starting(NOW), 99)),
    ] {
        let mut dbs = [Db::default()];
        dbs[0].insert_new(KeyHash::of(b"k"), Entry::string(b"k", b"v", None, access));
        let file = save(
            snapshot(&dbs),
            SaveOptions {
                access: Some((policy, Steady::starting(NOW))),
                ..PLAIN
            },
        );
        let (dbs, _) = load(
            &file,
            LoadOptions {
                access: policy,
                ..load_options()
            },
        )
        .unwrap();
        assert_eq!(dbs[0].entries().get(b"k").unwrap().access(), access);
    }
}

#[test]
fn what_follows_a_snapshot_is_left_for_the_next_reader() {
    let file = [
        &save(snapshot(&sample(&[3])), PLAIN)[..],
        b"*1\r\n$4\r\nPING\r\n",
    ]
    .concat();
    let mut loader = Loader::new(Input::new(&file[..]), load_options()).unwrap();
    assert!(
        loader
            .step(&mut [Db::default(), Db::default()], u64::MAX, |_, _| {})
            .unwrap()
    );
    let mut reader = aof::CommandReader::new(loader.finish().1);
    let batch = reader.next_batch().unwrap().unwrap();
    assert_eq!(batch.commands().next().unwrap().args, [b"PING"]);
    let offset = batch.commands().next().unwrap().offset as usize;
    assert_eq!(&file[offset..], b"*1\r\n$4\r\nPING\r\n");
}

#[test]
fn a_rewrite_gives_at_most_64_elements_a_command() {
    let mut file = Vec::new();
    aof::rewrite(&mut file, snapshot(&sample(&[130])), || {}).unwrap();
    let (mut reader, mut pushed) = (aof::CommandReader::new(Input::new(&file[..])), Vec::new());
    while let Some(batch) = reader.next_batch().unwrap() {
        pushed.extend(
            batch
                .commands()
                .filter(|command| command.args[0] == b"RPUSH")
                .map(|command| command.args.len() - 2),
        );
    }
    assert_eq!(pushed, [64, 64, 2]);
}

#[test]
fn payloads_come_back() {
    for entry in sample(&[3, 600])[1].entries().iter() {
        let restored = rdb::restore(
            &rdb::dump(entry.content(), true, Dialect::Redis),
            true,
            &limits(),
        )
        .unwrap();
        assert_eq!(elements(&restored), elements(entry.value().unwrap()));
        assert_eq!(restored.encoding(), entry.encoding());
    }
    let libraries = [&b"one"[..], b"two"];
    assert_eq!(
        rdb::restore_functions(&rdb::dump_functions(&libraries, true)).unwrap(),
        libraries
    );
}

#[test]
fn old_encodings_are_read() {
    // "a", then 5 as a tiny integer, "b", and -2 in three bytes.
    let ziplist = b"\x18\x18\0\0\0\x12\0\0\0\x04\0\0\x01a\x03\xf6\x02\x01b\x03\xf0\xfe\xff\xff\xff";
    let cases: [(&[u8], &[u8], &[&str]); 7] = [
        (b"\x01", b"\x02\x01a\xc0\xfe", &["a", "-2"]),
        (b"\x03", b"\x02\x01a\x031.5\x01b\xff", &["b -inf", "a 1.5"]),
        (b"\x09", b"\x08\x01\x01a\x01\x01x?\xff", &["a x"]),
        (b"\x0a", ziplist, &["a", "5", "b", "-2"]),
        (b"\x0c", ziplist, &["b -2", "a 5"]),
        (b"\x0d", ziplist, &["a 5", "b -2"]),
        (b"\x0e\x01k\x01", ziplist, &["a", "5", "b", "-2"]),
    ];
    for (head, value, expected) in cases {
        let key: &[u8] = if head.len() == 1 { b"\x01k" } else { b"" };
        let file = [
            b"REDIS0003\xfe\0\xfd\x00\x00\x00\x70",
            head,
            key,
            value,
            b"\xff",
        ]
        .concat();
        let (deadline, elements) = describe(&load(&file, load_options()).unwrap().0)
            .pop_first()
            .unwrap()
            .1;
        assert_eq!(deadline, Some(UnixMs(0x7000_0000 * 1000)));
        assert_eq!(elements, expected);
    }
}

#[test]
fn a_database_with_slots_tells_their_sizes_only_in_versions_that_have_the_record() {
    let reload = |file: &[u8], layout| {
        let mut dbs = [Db::new(layout)];
        let mut loader = Loader::new(Input::new(file), load_options()).unwrap();
        while !loader.step(&mut dbs, 64, |_, _| {}).unwrap() {}
        dbs
    };
    let mut dbs = [Db::new(Layout::BySlot)];
    for nth in 0..50 {
        put(
            &mut dbs[0],
            &format!("{{06S}}{nth}"),
            b"v".to_vec(),
            (nth < 7).then_some(LATER),
        );
    }
    let slot_0_with_50_keys_and_7_deadlines = [244, 0, 50, 7];
    for has_record in [false, true] {
        let file = save(snapshot(&dbs), PLAIN);
        assert_eq!(
            file.windows(4)
                .any(|bytes| bytes == slot_0_with_50_keys_and_7_deadlines),
            has_record
        );
        for layout in [Layout::Whole, Layout::BySlot] {
            assert_eq!(describe(&reload(&file, layout)), describe(&dbs));
        }
        put(
            &mut dbs[0],
            &format!("hash {has_record}"),
            timed_hash(3),
            None,
        );
    }
}
