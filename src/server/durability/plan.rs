//! What a snapshot will hold and where it goes, fixed at the moment that it begins.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use log::{info, warn};

use super::Source;
use super::files::{Files, Streaming, Temporary};
use super::outbox::Sink;
use crate::atomic_file::AtomicFile;
use crate::config::{Compatibility, REDIS_VERSION};
use crate::db::{AccessPolicy, Db};
use crate::persistence::aof::{self, CommandWriter};
use crate::persistence::rdb::{self, Dialect, RdbWriter, SaveOptions, Version};
use crate::persistence::{Snapshot, Writer};
use crate::server::env::Env;
use crate::server::keyspace::access_policy;
use crate::server::observe::used_memory;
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
}

pub(super) struct Plan {
    target: Target,
    contents: Contents,
    functions: Vec<Vec<u8>>,
    aux: Aux,
    now: UnixMs,
    /// A primary leaves out the keys that have expired by `now`.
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
            now: env.execution.now,
            drops_expired: !env.is_replica(),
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
        if plan.has_keys() && !plan.is_commands() {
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

    pub fn has_keys(&self) -> bool {
        self.contents != Contents::FunctionsOnly
    }

    pub fn is_for_replicas(&self) -> bool {
        matches!(self.target, Target::Relay { .. })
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

    /// For a helper thread, which writes by whole paths since `dir` may change meanwhile.
    pub fn open_sink(&self, env: &Env) -> io::Result<Sink> {
        let config = &env.config;
        let (temporary, path, is_streamed) = match &self.target {
            Target::Relay { to_loop, end_mark } => {
                return Ok(Sink::Socket(to_loop.try_clone()?, end_mark.clone()));
            }
            Target::Snapshot => (
                config.dir.join(Temporary::Snapshot.own_name()),
                Some(config.dir.join(&config.dbfilename)),
                config.rdb_save_incremental_fsync,
            ),
            Target::AofBase { folder, .. } => (
                folder.join(Temporary::AofBase.own_name()),
                None,
                config.aof_rewrite_incremental_fsync,
            ),
        };
        let file = Streaming::new(File::create(&temporary)?, is_streamed);
        Ok(Sink::File(file, path.map(|path| (temporary, path))))
    }

    /// Writes it all, and makes a file durable. `after_key` is called once a key.
    pub fn carry_out(
        &self,
        dbs: &[Db],
        files: &Files,
        env: &Env,
        after_key: impl FnMut(),
    ) -> io::Result<()> {
        let config = &env.config;
        match &self.target {
            Target::Snapshot => {
                let temporary = AtomicFile::create(Temporary::Snapshot.own_name())?;
                self.write(
                    Streaming::new(temporary.file(), config.rdb_save_incremental_fsync),
                    dbs,
                    env,
                    after_key,
                )?;
                files.commit_snapshot(temporary, env)?;
                info!("DB saved on disk");
                Ok(())
            }
            Target::AofBase { folder, .. } => {
                let file = File::create(folder.join(Temporary::AofBase.own_name()))?;
                self.write(
                    Streaming::new(&file, config.aof_rewrite_incremental_fsync),
                    dbs,
                    env,
                    after_key,
                )?;
                file.sync_all()
            }
            Target::Relay { to_loop, end_mark } => {
                self.write(to_loop, dbs, env, after_key)?;
                (&*to_loop).write_all(end_mark.as_bytes())
            }
        }
    }

    fn write(
        &self,
        mut out: impl Write,
        dbs: &[Db],
        env: &Env,
        after_key: impl FnMut(),
    ) -> io::Result<()> {
        self.stamp(&mut out, env)?;
        self.with_parts(dbs, env, |snapshot, options| match options {
            Some(options) => rdb::save(out, snapshot, options, after_key),
            None => aof::rewrite(out, snapshot, after_key),
        })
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
            Ok(match options {
                Some(options) => {
                    Box::new(RdbWriter::begin(out, snapshot, options)?) as Box<dyn Writer>
                }
                None => Box::new(CommandWriter::begin(out, snapshot)?),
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
