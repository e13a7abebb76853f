//! Loads a snapshot into databases, in steps between which the caller can serve clients.

use super::error::{Cause, LoadError};
use super::format::Dialect;
use super::parse::{Parser, Record};
use crate::config::Config;
use crate::db::{AccessPolicy, Db, Entry, KeyHash};
use crate::persistence::Input;
use crate::sys::{Steady, UnixMs};
use crate::value::Limits;

/// Keys parsed ahead of their insertion, while their buckets are on the way to the cache.
const BATCH: usize = 32;
/// Many different keys cannot take fewer bytes each than this.
const LEAST_BYTES_A_KEY: u64 = 6;
/// Input of unknown size is believed to be up to this many times as long as what has arrived.
const CREDIT: u64 = 16;

#[derive(Clone, Copy)]
pub struct LoadOptions {
    pub limits: Limits,
    pub now: UnixMs,
    pub access: AccessPolicy,
    /// What idle times count back from.
    pub steady: Steady,
    /// Leave out keys that have expired by `now`, as a primary does.
    pub drop_expired: bool,
    /// Let a key replace one that is there already, instead of failing.
    pub replace: bool,
    pub verify_checksum: bool,
    /// Whether an error may name a key.
    pub names_keys: bool,
    /// The real size of the input, if known. Tables are presized only as far as it warrants.
    pub size: Option<u64>,
}

impl LoadOptions {
    /// Keeps every key, and refuses one that is there already.
    pub fn new(config: &Config, access: AccessPolicy, now: UnixMs) -> Self {
        Self {
            limits: config.into(),
            now,
            access,
            steady: Steady::starting(now),
            drop_expired: false,
            replace: false,
            verify_checksum: config.rdbchecksum,
            names_keys: !config.hide_user_data_from_log,
            size: None,
        }
    }
}

/// What a snapshot holds besides its keys, and counts of those.
#[derive(Default)]
pub struct Loaded {
    aux: Vec<(Vec<u8>, Vec<u8>)>,
    /// The source code of each function library.
    pub functions: Vec<Vec<u8>>,
    pub dialect: Dialect,
    pub keys: u64,
    pub expired_keys: u64,
    pub empty_keys: u64,
}

impl Loaded {
    /// A field from the head of the file, such as `repl-id`.
    pub fn aux(&self, name: &str) -> Option<&[u8]> {
        let field = self
            .aux
            .iter()
            .rfind(|(known, _)| known.eq_ignore_ascii_case(name.as_bytes()));
        field.map(|(_, value)| value.as_slice())
    }
}

/// After an error the databases hold part of the data, and the loader must not be used again.
pub struct Loader<'a> {
    parser: Parser<'a>,
    options: LoadOptions,
    loaded: Loaded,
    db: usize,
    batch: Vec<(KeyHash, Entry)>,
    /// How many keys the selected database says it will hold.
    claimed_keys: usize,
    /// Room made in the databases before it.
    reserved_before: usize,
    reserved_in_slots: usize,
}

impl<'a> Loader<'a> {
    pub fn new(input: Input<'a>, options: LoadOptions) -> Result<Self, LoadError> {
        let parser = Parser::new(input, options)?;
        let loaded = Loaded {
            dialect: parser.dialect(),
            ..Loaded::default()
        };
        Ok(Self {
            parser,
            options,
            loaded,
            db: 0,
            batch: Vec::new(),
            claimed_keys: 0,
            reserved_before: 0,
            reserved_in_slots: 0,
        })
    }

    pub fn offset(&self) -> u64 {
        self.parser.offset()
    }

    pub fn loaded(&self) -> &Loaded {
        &self.loaded
    }

    /// Also gives the input back, standing just after the snapshot.
    pub fn finish(self) -> (Loaded, Input<'a>) {
        (self.loaded, self.parser.into_input())
    }

    /// Loads whole keys until about `bytes` more are consumed, and returns whether that was the end.
    /// `on_expired` is told the database and name of each key left out.
    pub fn step(
        &mut self,
        dbs: &mut [Db],
        bytes: u64,
        mut on_expired: impl FnMut(usize, &[u8]),
    ) -> Result<bool, LoadError> {
        let pause_at = self.offset().saturating_add(bytes);
        dbs[self.db].reserve(None, self.warranted_keys());
        while self.offset() < pause_at {
            match self.parser.next_record()? {
                Record::Key(entry)
                    if self.options.drop_expired && entry.is_expired(self.options.now) =>
                {
                    self.loaded.expired_keys += 1;
                    on_expired(self.db, entry.key());
                }
                Record::Key(entry) => {
                    let hash = KeyHash::of(entry.key());
                    prefetch(&dbs[self.db], hash, &entry, 0);
                    self.batch.push((hash, entry));
                    if self.batch.len() == BATCH {
                        self.insert_batch(&mut dbs[self.db])?;
                    }
                }
                Record::EmptyKey => self.loaded.empty_keys += 1,
                Record::Aux(name, value) => self.loaded.aux.push((name, value)),
                Record::Function(source) => self.loaded.functions.push(source),
                Record::ModuleData(name) => {
                    log::warn!(
                        "Skipping the auxiliary data of the module type '{name}', which Aeon does not need"
                    );
                }
                Record::SelectDb(index) if index >= dbs.len() => {
                    return Err(self.parser.error(Cause::TooFewDatabases(dbs.len())));
                }
                Record::SelectDb(index) => {
                    self.insert_batch(&mut dbs[self.db])?;
                    self.reserved_before += self.warranted_keys();
                    (self.db, self.claimed_keys) = (index, 0);
                }
                Record::ResizeDb(keys) => {
                    self.claimed_keys = self.claimed_keys.max(keys);
                    dbs[self.db].reserve(None, self.warranted_keys());
                }
                Record::ResizeSlot(slot, keys) => {
                    let keys =
                        keys.min(self.warranted_keys().saturating_sub(self.reserved_in_slots));
                    self.reserved_in_slots += keys;
                    dbs[self.db].reserve(Some(slot), keys);
                }
                Record::End { .. } => {
                    self.insert_batch(&mut dbs[self.db])?;
                    dbs.iter_mut().for_each(Db::shrink_to_fit);
                    return Ok(true);
                }
            }
        }
        self.insert_batch(&mut dbs[self.db])?;
        Ok(false)
    }

    fn warranted_keys(&self) -> usize {
        let size = self
            .options
            .size
            .unwrap_or(self.offset().saturating_mul(CREDIT));
        let keys = usize::try_from(size / LEAST_BYTES_A_KEY).unwrap_or(usize::MAX);
        self.claimed_keys
            .min(keys.saturating_sub(self.reserved_before))
    }

    fn insert_batch(&mut self, db: &mut Db) -> Result<(), LoadError> {
        for (hash, entry) in &self.batch {
            prefetch(db, *hash, entry, 1);
        }
        for (hash, entry) in self.batch.drain(..) {
            match db.entries().find(hash, entry.key()) {
                None => _ = db.insert_new(hash, entry),
                Some((position, _)) if self.options.replace => drop(db.replace(position, entry)),
                Some(_) => {
                    let error = self.parser.error(Cause::Corrupt("a key is repeated"));
                    return Err(LoadError {
                        key: Some(entry.key().to_vec()),
                        ..error
                    });
                }
            }
            self.loaded.keys += 1;
        }
        Ok(())
    }
}

#[inline]
fn prefetch(db: &Db, hash: KeyHash, entry: &Entry, step: usize) {
    if let Some(table) = db.entries().part_for(entry.key()) {
        table.prefetch(hash, step);
    }
}
