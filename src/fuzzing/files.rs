//! Snapshots, append-only files and manifests. Whatever loads must survive being written again.

use std::fs;
use std::path::Path;

use super::session::session;
use super::values::{SAMPLES, old_values, use_payload};
use crate::config::Config;
use crate::db::{AccessPolicy, Db};
use crate::persistence::Input;
use crate::persistence::Snapshot;
use crate::persistence::aof::{self, CommandReader, Manifest, ReadError};
use crate::persistence::rdb::{self, Dialect, LoadOptions, Loader, SaveOptions};
use crate::sys::UnixMs;

const NOW: UnixMs = UnixMs(1_700_000_000_000);

fn load(file: &[u8]) -> Result<Vec<Db>, String> {
    let options = LoadOptions {
        verify_checksum: false,
        ..LoadOptions::new(&Config::default(), AccessPolicy::Recency, NOW)
    };
    let mut dbs = vec![Db::default(), Db::default()];
    let mut loader = Loader::new(Input::new(file), options).map_err(|error| error.to_string())?;
    while !loader
        .step(&mut dbs, 64, |_, _| {})
        .map_err(|error| error.to_string())?
    {}
    Ok(dbs)
}

fn snapshot(dbs: &[Db]) -> Snapshot<'_> {
    Snapshot {
        dbs,
        functions: &[],
        cutoff: None,
    }
}

fn save(dbs: &[Db], dialect: Dialect) -> Vec<u8> {
    let options = SaveOptions {
        aux: &[],
        compress: true,
        compatibility: crate::config::Compatibility::Any,
        checksum: true,
        dialect,
        access: Some((AccessPolicy::Recency, crate::sys::Steady::starting(NOW))),
    };
    let mut file = Vec::new();
    rdb::save(&mut file, snapshot(dbs), options, || {}).unwrap();
    file
}

fn as_commands(dbs: &[Db]) -> Vec<u8> {
    let mut file = Vec::new();
    aof::rewrite(&mut file, snapshot(dbs), || {}).unwrap();
    file
}

pub fn rdb(input: &[u8]) {
    let mut session = session(input);
    let Ok(dbs) = load(input) else { return };
    for dialect in [Dialect::Redis, Dialect::Valkey] {
        let again = load(&save(&dbs, dialect)).unwrap();
        assert!(again.iter().map(Db::len).eq(dbs.iter().map(Db::len)));
    }
    read_commands(&as_commands(&dbs)).unwrap();
    for entry in dbs.iter().flat_map(|db| db.entries().iter()).take(2) {
        assert!(use_payload(
            &mut session,
            &rdb::dump(entry.content(), true, Dialect::Redis)
        ));
    }
}

fn sample_file() -> Vec<u8> {
    let library = "#!lua name=a\nredis.register_function('f', function() end)";
    session(b"").run(
        &format!("{SAMPLES}; FUNCTION LOAD ?; SAVE"),
        library.as_bytes(),
    );
    fs::read("dump.rdb").unwrap()
}

/// A file with everything, in both dialects, and a file for each value alone.
pub fn rdb_seeds() -> Vec<Vec<u8>> {
    let file = sample_file();
    let dbs = load(&file).unwrap();
    let dumps = dbs[0]
        .entries()
        .iter()
        .map(|entry| rdb::dump(entry.content(), true, Dialect::Redis));
    let values = dumps
        .map(|dump| dump[..dump.len() - 10].to_vec())
        .chain(old_values());
    let alone = values.map(|value| {
        [
            b"REDIS0012",
            &value[..1],
            b"\x01k",
            &value[1..],
            b"\xff\0\0\0\0\0\0\0\0",
        ]
        .concat()
    });
    alone.chain([save(&dbs, Dialect::Valkey), file]).collect()
}

/// The commands are not run, since they could name any file or host.
fn read_commands(file: &[u8]) -> Result<(), ReadError> {
    let mut reader = CommandReader::new(Input::new(file));
    while let Some(batch) = reader.next_batch()? {
        assert!(
            batch
                .commands()
                .all(|command| !command.args.is_empty() && command.offset < file.len() as u64)
        );
    }
    Ok(())
}

/// A file that is cut where the reader says it was still valid must be whole.
pub fn aof(input: &[u8]) {
    if let Err(ReadError::Torn { valid_up_to, .. } | ReadError::Damaged { valid_up_to, .. }) =
        read_commands(input)
    {
        read_commands(&input[..valid_up_to as usize]).unwrap();
    }
}

pub fn aof_seeds() -> Vec<Vec<u8>> {
    let transaction =
        "#TS:1700000000\r\n*1\r\n$5\r\nMULTI\r\n*2\r\n$3\r\nDEL\r\n$1\r\nk\r\n*1\r\n$4\r\nEXEC\r\n";
    vec![
        as_commands(&load(&sample_file()).unwrap()),
        transaction.into(),
        transaction.repeat(300).into(),
    ]
}

pub fn manifest(input: &[u8]) {
    let path = Path::new("manifest");
    fs::write(path, input).unwrap();
    if let Ok(Some(mut manifest)) = Manifest::read(path) {
        manifest.write(path).unwrap();
        assert_eq!(Manifest::read(path).unwrap().as_ref(), Some(&manifest));
        manifest.add_increment(Path::new("a"));
        manifest.replace_base(Path::new("a"), true, 1);
    }
}

pub fn manifest_seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "file a.1.base.rdb seq 1 type b\nfile a.1.incr.aof seq 1 type h\nfile a.2.incr.aof seq 2 type i\n",
        "# why\nseq 7 type i file \"a b\\x00\" startoffset 0\n",
    ];
    seeds.map(Vec::from).into()
}
