//! Loads the data as a start would, and says what it holds and where it could go back to.

use std::time::Duration;
use std::{process, thread};

use log::warn;

use super::report::{self, Report};
use crate::persistence::rdb::Version;
use crate::server::Server;
use crate::server::cluster::protocol::Topology;
use crate::server::observe::{human_bytes, used_memory};
use crate::sys::process::{available_bytes, resident_bytes, set_oom_score};
use crate::value::Kind;

/// The exit status when the check could not be finished.
const UNFINISHED: i32 = 2;

/// A second copy of the data must not cost the running server its memory. So the check gives up
/// once it has taken four fifths of what was free, and is the first that the kernel would kill.
fn yield_memory_to_others() {
    _ = set_oom_score(1000);
    _ = thread::Builder::new().spawn(|| {
        while available_bytes().is_none_or(|available| available > resident_bytes() / 4) {
            thread::sleep(Duration::from_millis(10));
        }
        report::print(
            "STOPPED",
            "There is too little free memory to load the data. Check a copy on another machine.",
        );
        process::exit(UNFINISHED);
    });
}

impl Server {
    pub(super) fn check_data(&mut self, topology: Option<&Topology>, report: &mut Report) {
        yield_memory_to_others();
        self.env.advance_time();
        if let Err(error) = self.load_files() {
            return report.fail(error.trim_end_matches(" Exiting."));
        }
        let (config, used) = (&self.env.config, used_memory());
        match self.loaded_files() {
            Some(files) => report.ok(format!(
                "{files} loads: {} keys, in {} of memory",
                self.keyspace.key_count(),
                human_bytes(used)
            )),
            None => warn!(
                "There is no data in {}, so the server would start empty",
                config.dir.display()
            ),
        }
        if (1..used).contains(&config.maxmemory) {
            warn!(
                "That is over maxmemory, {}: keys would be evicted, or writes refused",
                human_bytes(config.maxmemory)
            );
        }
        if let Some(topology) = topology {
            self.warn_of_foreign_keys(topology);
        }
        self.tell_way_back(report);
    }

    fn loaded_files(&self) -> Option<String> {
        let (config, aof) = (&self.env.config, self.durability.aof());
        let (folder, manifest) = aof.files();
        let path = if let Some((_, path)) = config.preload_file.split_once(':') {
            path.into()
        } else if config.appendonly && aof.single_file(&self.env).is_some() {
            config.dir.join(&config.appendfilename)
        } else if manifest.parts().next().is_some() {
            folder.to_owned()
        } else {
            config.dir.join(&config.dbfilename)
        };
        path.exists().then(|| path.display().to_string())
    }

    fn warn_of_foreign_keys(&self, topology: &Topology) {
        let is_foreign = |&slot: &_| {
            topology.owner(slot).is_some()
                && !topology.slots_of_my_shard().contains(slot)
                && !topology.is_importing(slot)
        };
        let filled = self.keyspace.filled_slots();
        let keys: usize = filled
            .iter()
            .filter(is_foreign)
            .map(|slot| self.keyspace.keys_in_slot(slot))
            .sum();
        if keys > 0 && topology.me().is_primary() {
            warn!("A start would drop {keys} keys, whose slots belong to other nodes");
        }
    }

    fn tell_way_back(&self, report: &Report) {
        let dbs = self.keyspace.dbs();
        let version = Version::of(
            dbs,
            self.keyspace.dialect(),
            self.env.config.rdb_compatibility,
        );
        let reason = version
            .reason
            .map(|reason| format!(" (for {reason})"))
            .unwrap_or_default();
        report.ok(format!(
            "Aeon would save this data as RDB version {}{reason}, which opens in {}",
            version.number,
            version.readers()
        ));
        if version.is_too_new {
            warn!("That is too new for the server that rdb-compatibility names");
        }
        for (kind, module) in [(Kind::Json, "a JSON module"), (Kind::Bloom, "RedisBloom")] {
            if dbs
                .iter()
                .any(|db| db.sizes().of_kind(kind).next().is_some())
            {
                warn!("Another server needs {module} to open it");
            }
        }
    }
}
