//! What a snapshot will hold and where it goes, fixed at the moment that it begins.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use log::{info, warn};

use super::Source;
use super::files::{Streaming, Temporary};
use super::sink::Sink;

use crate::config::{Compatibility, REDIS_VERSION};
use crate::db::{AccessPolicy, Db};
use crate::persistence::aof::{self, CommandWriter, SlotMoveWriter};
use crate::persistence::rdb::{self, Dialect, RdbWriter, SaveOptions, Version};
use crate::persistence::{Snapshot, Writer};
use crate::server::clients::Connection;
use crate::server::env::Env;
use crate::server::keyspace::access_policy;
use crate::server::observe::used_memory;
use crate::slot::SlotSet;
use crate::sys::{Steady, UnixMs};

/// Names and values for the head of a file.
pub type Aux = Vec<(&'static str, String)>;

/// What a replica must be sent. Only the first can come from the server's own file.
#[derive(Clone, Copy, PartialEq)]
pub enum Contents {
    AsSaved,
    InDialect(Dialect),
    FunctionsOnly,
}

pub(super) enum Target {
    /// `dbfilename`.
    Snapshot,
    /// A temporary file in the AOF's folder, as a snapshot or as commands.
    AofBase { folder: PathBuf, as_snapshot: bool },
    /// The loop, which passes it on to replicas. The mark follows the snapshot.
    Relay {
        to_loop: UnixStream,
        end_mark: String,
    },
    /// A node that imports these slots. Its connection is taken by the sink.
    Node {
        connection: Cell<Option<Connection>>,
        slots: Box<SlotSet>,
    },
}

pub(super) struct Plan {
    target: Target,
    contents: Contents,

    functions: Vec<Vec<u8>>,
    aux: Aux,
    /// In memory, with those of slots that are being trimmed.
    held_keys: u64,
    now: UnixMs,
    /// A primary leaves out the keys that have expired by `now`, unless it has some that are not for it to expire.
    drops_expired: bool,
    dialect: Dialect,
    compatibility: Compatibility,
    access: Option<(AccessPolicy, Steady)>,
}

impl Plan {
    pub fn new(target: Target, contents: Contents, replication: Aux, source: &Source) -> Self {
        let (env, is_base) = (
            source.audience.env,
            matches!(target, Target::AofBase { .. }),
        );
        let mut aux = vec![
            ("redis-ver", REDIS_VERSION.to_owned()),
            ("redis-bits", usize::BITS.to_string()),
            ("ctime", env.execution.now.seconds().to_string()),
            ("used-mem", used_memory().to_string()),
            ("aof-base", u8::from(is_base).to_string()),
        ];
        aux.extend(replication);
        let ranks_keys = env.config.maxmemory_policy.ranks_by_use();
        let plan = Self {
            target,
            contents,

            functions: source.libraries.sources(),
            aux,
            held_keys: source.keyspace.key_count() + source.keyspace.keys_being_trimmed(),
            now: env.execution.now,
            drops_expired: !env.is_replica() && !source.keyspace.has_hidden_keys(),
            dialect: match contents {
                Contents::InDialect(dialect) => dialect,
                _ => source.keyspace.dialect(),
            },
            // A replica that names its dialect is answered in that.
            compatibility: if contents == Contents::AsSaved {
                env.config.rdb_compatibility
            } else {
                Compatibility::Any
            },
            access: ranks_keys.then(|| (access_policy(&env.config), env.clock.steady())),
        };
        if plan.has_keys() && !plan.is_commands() && plan.slots().is_none() {
            plan.log_version(source.keyspace.dbs());
        }
        plan
    }

    fn log_version(&self, dbs: &[Db]) {
        let Version {
            number,
            reason,
            is_too_new,
            ..
        } = Version::of(dbs, self.dialect, self.compatibility);
        match reason {
            None => info!("Writing RDB version {number}"),
            Some(reason) if is_too_new => warn!(
                "Writing RDB version {number}, which {} cannot open, since there is {reason}. rdb-compatibility never drops data.",
                self.compatibility.name()
            ),
            Some(reason) => info!("Writing RDB version {number}, for {reason}"),
        }
    }

    pub fn slots(&self) -> Option<&SlotSet> {
        match &self.target {
            Target::Node { slots, .. } => Some(slots),
            _ => None,
        }
    }

    pub fn has_keys(&self) -> bool {
        self.contents != Contents::FunctionsOnly
    }

    pub fn is_for_replicas(&self) -> bool {
        matches!(self.target, Target::Relay { .. } | Target::Node { .. })
    }

    fn is_commands(&self) -> bool {
        matches!(
            self.target,
            Target::AofBase {
                as_snapshot: false,
                ..
            }
        )
    }

    /// Keys that have expired by this time are left out.
    pub fn cutoff(&self) -> Option<UnixMs> {
        self.drops_expired.then_some(self.now)
    }

    /// `dir` is the working directory. A helper thread needs its whole path, since it may change meanwhile.
    pub fn open_sink(&self, dir: &Path, env: &Env) -> io::Result<Sink> {
        let config = &env.config;
        Ok(match &self.target {
            Target::Relay { to_loop, end_mark } => {
                Sink::Socket(to_loop.try_clone()?, end_mark.clone())
            }
            Target::Node { connection, .. } => {
                Sink::Node(connection.take().ok_or(io::ErrorKind::NotConnected)?)
            }
            Target::Snapshot => {
                let temporary = dir.join(Temporary::Snapshot.own_name());
                let file =
                    Streaming::new(File::create(&temporary)?, config.rdb_save_incremental_fsync);
                Sink::Replacement(file, temporary, dir.join(&config.dbfilename))
            }
            Target::AofBase { folder, .. } => {
                let file = File::create(folder.join(Temporary::AofBase.own_name()))?;
                Sink::File(Streaming::new(file, config.aof_rewrite_incremental_fsync))
            }
        })
    }

    /// Writes it all, and returns what [`Sink::finish`] does. `after_key` is called once a key.
    pub fn carry_out(
        &self,
        dbs: &[Db],
        env: &Env,
        mut after_key: impl FnMut(),
    ) -> io::Result<Option<File>> {
        let mut saved = 0;
        let after_key = || {
            saved += 1;
            after_key();
        };
        let mut sink = self.open_sink(Path::new(""), env)?;
        self.stamp(&mut sink, env)?;
        self.with_parts(dbs, env, |snapshot, options| {
            match (self.slots(), options) {
                (Some(slots), _) => aof::move_slots(
                    &mut sink,
                    snapshot,
                    slots,
                    env.config.rdb_key_save_delay > 0,
                    after_key,
                ),
                (None, Some(options)) => rdb::save(&mut sink, snapshot, options, after_key),
                (None, None) => aof::rewrite(&mut sink, snapshot, after_key),
            }
        })?;
        let replaced = sink.finish(|| Some(()))?;
        let skipped = self.held_keys - saved;
        match self.target {
            Target::Snapshot => {
                info!("BGSAVE done, {saved} keys saved, {skipped} keys skipped");
                info!("DB saved on disk");
            }
            Target::AofBase { .. } => {
                info!("AOF rewrite done, {saved} keys saved, {skipped} keys skipped")
            }
            Target::Relay { .. } | Target::Node { .. } => {}
        }
        Ok(replaced)
    }

    /// Writes all that comes before the keys.
    pub fn begin(
        &self,
        mut out: impl Write + 'static,
        dbs: &[Db],
        env: &Env,
    ) -> io::Result<Box<dyn Writer>> {
        self.stamp(&mut out, env)?;
        self.with_parts(dbs, env, |snapshot, options| {
            Ok(match (self.slots(), options) {
                (Some(slots), _) => {
                    Box::new(SlotMoveWriter::begin(out, snapshot, slots)?) as Box<dyn Writer>
                }
                (None, Some(options)) => Box::new(RdbWriter::begin(out, snapshot, options)?),
                (None, None) => Box::new(CommandWriter::begin(out, snapshot)?),
            })
        })
    }

    fn stamp(&self, out: &mut impl Write, env: &Env) -> io::Result<()> {
        match self.is_commands() && env.config.aof_timestamp_enabled {
            true => out.write_all(aof::timestamp_annotation(self.now).as_bytes()),
            false => Ok(()),
        }
    }

    /// There are no options if it is to be written as commands.
    fn with_parts<R>(
        &self,
        dbs: &[Db],
        env: &Env,
        write: impl FnOnce(Snapshot, Option<SaveOptions>) -> R,
    ) -> R {
        let (functions, with_keys): (Vec<_>, _) = (
            self.functions.iter().map(Vec::as_slice).collect(),
            self.has_keys(),
        );
        let snapshot = Snapshot {
            dbs: if with_keys { dbs } else { &[] },
            functions: &functions,
            cutoff: self.cutoff(),
        };
        let options = SaveOptions {
            aux: if with_keys { &self.aux } else { &[] },
            compress: env.config.rdbcompression && with_keys,
            checksum: env.config.rdbchecksum || !with_keys,
            dialect: self.dialect,
            compatibility: self.compatibility,
            access: self.access,
        };
        write(snapshot, (!self.is_commands()).then_some(options))
    }
}

/// The delay for each key that tests can set: microseconds or, if negative, one in that many keys.
pub fn slow_down(delay: i64, key_number: u64) {
    match delay {
        1.. => std::thread::sleep(Duration::from_micros(delay as u64)),
        ..=-1 if key_number.is_multiple_of(delay.unsigned_abs()) => {
            std::thread::sleep(Duration::from_micros(1))
        }
        _ => {}
    }
}
