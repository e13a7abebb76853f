//! From a configuration to a server that is ready.

use std::convert::Infallible;
use std::{env, fs, io};

use log::{info, warn};
use mio::Waker;
use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::background::Background;
use super::child::Child;
use super::command::CommandTable;
use super::net::{Certificates, ListenError, Net, Transport};
use super::process::Process;
use super::scripts::{Engine, Scripts};
use super::{SIGNALS, Server, WAKE, acl, logging, stats, used_memory};
use crate::collections::pool;
use crate::config::{Config, REDIS_VERSION};
use crate::db::Db;
use crate::reactor::{EventLoop, Reactor};
use crate::sys::signals::Signals;
use crate::sys::{Clock, cause, process};

/// Descriptors kept for files, listeners and the loop itself.
pub(super) const RESERVED_DESCRIPTORS: u64 = 32;

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("{0}: {text}", text = cause(.1))]
    System(String, io::Error),
    #[error(transparent)]
    Listen(#[from] ListenError),
    #[error("{0}")]
    Refused(String),
}

fn failed(what: impl Into<String>) -> impl FnOnce(io::Error) -> StartError {
    |error| StartError::System(what.into(), error)
}

/// Serves until a shutdown ends the process. An error has been written to the log.
pub fn run(
    config: Config,
    commands: CommandTable,
    engine: Box<dyn Engine>,
) -> Result<Infallible, StartError> {
    env::set_current_dir(&config.dir)
        .map_err(failed(format!("Can't chdir to '{}'", config.dir.display())))?;
    logging::start(&config).map_err(failed(format!(
        "Can't open the log file '{}'",
        config.logfile.clone().unwrap_or_default().display()
    )))?;
    serve(config, commands, engine).inspect_err(|error| warn!("{error}"))
}

fn serve(
    config: Config,
    commands: CommandTable,
    engine: Box<dyn Engine>,
) -> Result<Infallible, StartError> {
    let mut process = Process::new(&config);
    if config.daemonize && !process.supervised {
        process::daemonize().map_err(failed("Can't daemonize"))?;
    }
    process.id = std::process::id();
    if config.set_proc_title {
        process::make_room_for_title();
    }
    let (version, pid) = (env!("CARGO_PKG_VERSION"), process.id);
    info!(
        "Aeon {version} is starting, as Redis version={REDIS_VERSION}, port={}, PID: {pid}",
        config.port
    );
    let mut server = Server::new(config, commands, engine, process)?;
    server.start()?;
    loop {
        server.turn().map_err(failed("The event loop failed"))?;
    }
}

impl Server {
    fn new(
        config: Config,
        mut commands: CommandTable,
        engine: Box<dyn Engine>,
        process: Process,
    ) -> Result<Self, StartError> {
        for (from, to) in &config.renamed_commands {
            let refused =
                |error| StartError::Refused(format!("{error}: {}", String::from_utf8_lossy(from)));
            commands.rename(from, to).map_err(refused)?;
        }
        let mut dbs = Vec::new();
        dbs.try_reserve_exact(config.databases as usize)
            .map_err(|error| failed("Too many databases")(error.into()))?;
        dbs.resize_with(config.databases as usize, Db::default);
        let reactor = Reactor::new().map_err(failed("Can't create the event loop"))?;
        let background = Waker::new(reactor.registry(), WAKE)
            .and_then(Background::start)
            .map_err(failed("Can't start a helper thread"))?;
        let certificates = Certificates::load(&config)
            .map_err(|error| StartError::Refused(format!("Failed to configure TLS: {error}")))?;
        Ok(Self {
            dbs,
            clients: Default::default(),
            dirty: 0,
            clock: Clock::start(),
            execution: Default::default(),
            rng: SmallRng::from_rng(&mut rand::rng()),
            signals: Signals::install(reactor.registry(), SIGNALS)
                .map_err(failed("Can't handle signals"))?,
            reactor,
            net: Net::new(certificates),
            cron: Default::default(),
            process,
            shutdown: None,
            debug: Default::default(),
            child: Child::new().map_err(failed("Can't map memory to share with children"))?,
            background,
            aof: Default::default(),
            loading: None,
            migration_targets: Default::default(),
            replication: Default::default(),
            saving: Default::default(),
            scripts: Scripts::new(engine),
            acl: acl::Acl::new(&commands),
            blocking: Default::default(),
            eviction: Default::default(),
            expiry: Default::default(),
            pause: Default::default(),
            propagation: Default::default(),
            pubsub: Default::default(),
            tracking: Default::default(),
            watches: Default::default(),
            latency: Default::default(),
            monitors: Default::default(),
            slowlog: Default::default(),
            stats: stats::Stats::new(commands.all().len()),
            commands,
            config,
        })
    }

    fn start(&mut self) -> Result<(), StartError> {
        if self.config.disable_thp {
            process::disable_automatic_huge_pages();
        }
        pool::use_huge_pages(self.config.huge_pages);
        self.fit_open_file_limit()?;
        self.load_users_at_start().map_err(StartError::Refused)?;
        for transport in Transport::ALL {
            self.net
                .listeners
                .open(transport, &self.config, self.reactor.registry())?;
        }
        if self.net.listeners.transports().next().is_none() {
            return Err(StartError::Refused(
                "Configured to not listen anywhere, exiting.".to_owned(),
            ));
        }
        if let Some(path) = &self.process.pidfile
            && let Err(error) = fs::write(path, format!("{}\n", std::process::id()))
        {
            warn!("Failed to write PID file: {}", cause(&error));
        }
        self.set_title(None);
        self.role_changed();
        self.process.startup_bytes = used_memory();
        info!("Server initialized");
        self.process
            .tell_supervisor(&[sd_notify::NotifyState::Status("Loading the dataset")]);
        self.advance_time();
        self.load_from_disk().map_err(StartError::Refused)?;

        for transport in self.net.listeners.transports() {
            info!("Ready to accept connections {}", transport.name());
        }
        let status = sd_notify::NotifyState::Status("Ready to accept connections");
        self.process
            .tell_supervisor(&[status, sd_notify::NotifyState::Ready]);
        self.connect_to_primary();
        self.schedule_cron();
        Ok(())
    }

    /// Raises the limit on open files to what `maxclients` needs, or else lowers `maxclients`.
    fn fit_open_file_limit(&mut self) -> Result<(), StartError> {
        let wanted = self.config.maxclients + RESERVED_DESCRIPTORS;
        let limit = process::raise_open_file_limit(wanted)
            .map_err(failed("Can't read the open file limit"))?;
        if limit <= RESERVED_DESCRIPTORS {
            return Err(StartError::Refused(format!(
                "Your current 'ulimit -n' of {limit} is not enough for the server to start. Please increase your open file limit to at least {wanted}. Exiting."
            )));
        }
        if limit < wanted {
            self.config.maxclients = limit - RESERVED_DESCRIPTORS;
            warn!(
                "Current maximum open files is {limit}. maxclients has been reduced to {} to compensate for low ulimit. If you need higher maxclients increase 'ulimit -n'.",
                self.config.maxclients
            );
        }
        Ok(())
    }
}
