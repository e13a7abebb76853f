//! From a configuration to a server that is ready.

use std::convert::Infallible;
use std::{env, io};

use log::{info, warn};

use super::{Life, host, memory};
use crate::collections::pool;
use crate::config::{Config, REDIS_VERSION};
use crate::db::{Db, Layout};
use crate::reactor::{EventLoop, Reactor};
use crate::server::Server;
use crate::server::clients::acl::Acl;
use crate::server::clients::{Certificates, Clients, ListenError, Services, Transport};
use crate::server::durability::Durability;
use crate::server::env::{Env, Helpers, Process, SIGNALS};
use crate::server::keyspace::Keyspace;
use crate::server::observe::{Stats, logging};
use crate::server::replication::Replication;
use crate::server::request::command::CommandTable;
use crate::server::request::scripts::{Engine, Scripts};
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

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Serve,
    /// It joins no cluster, and loads its files without changing them.
    Check,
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
    mut config: Config,
    commands: CommandTable,
    engine: Box<dyn Engine>,
) -> Result<Infallible, StartError> {
    fit_to_cluster_mode(&mut config)?;
    let process = Process::start(&config).map_err(failed("Can't daemonize"))?;
    if config.set_proc_title {
        process::make_room_for_title();
    }
    let (version, pid) = (env!("CARGO_PKG_VERSION"), std::process::id());
    info!(
        "Aeon {version} is starting, as Redis version={REDIS_VERSION}, port={}, PID: {pid}",
        config.port
    );
    warn_of_absent_modules(&config);
    let mut server = Server::new(config, commands, engine, process, Purpose::Serve)?;
    server.start()?;
    loop {
        server.turn().map_err(failed("The event loop failed"))?;
    }
}

pub(super) fn warn_of_absent_modules(config: &Config) {
    for feature in &config.absent_modules {
        warn!("Aeon does not support {feature}: its loadmodule line has no effect");
    }
}

pub(super) fn fit_to_cluster_mode(config: &mut Config) -> Result<(), StartError> {
    if !config.cluster_enabled {
        return Ok(());
    }
    if config.replicaof.is_some() {
        return Err(StartError::Refused(
            "replicaof directive not allowed in cluster mode".to_owned(),
        ));
    }
    if let Some((_, cause)) = config.cluster_conflict() {
        return Err(StartError::Refused(cause));
    }
    if config.databases > 1 {
        warn!(
            "WARNING: Changing databases number from {} to 1 since we are in cluster mode",
            config.databases
        );
        config.databases = 1;
    }
    Ok(())
}

impl Server {
    pub(super) fn new(
        config: Config,
        mut commands: CommandTable,
        engine: Box<dyn Engine>,
        process: Process,
        purpose: Purpose,
    ) -> Result<Self, StartError> {
        for (from, to) in &config.renamed_commands {
            let refused =
                |error| StartError::Refused(format!("{error}: {}", String::from_utf8_lossy(from)));
            commands.rename(from, to).map_err(refused)?;
        }
        let mut dbs = Vec::new();
        dbs.try_reserve_exact(config.databases as usize)
            .map_err(|error| failed("Too many databases")(error.into()))?;
        dbs.resize_with(config.databases as usize, || Db::new(Layout::of(&config)));
        let reactor = Reactor::new().map_err(failed("Can't create the event loop"))?;
        let registry = reactor
            .registry()
            .try_clone()
            .map_err(failed("Can't create the event loop"))?;
        let no_thread = || failed("Can't start a helper thread");
        let helpers = Helpers::new(&registry).map_err(no_thread())?;
        let certificates = Certificates::load(&config)
            .map_err(|error| StartError::Refused(format!("Failed to configure TLS: {error}")))?;
        let acl = Acl::new(commands.specs().collect());
        let life = Life {
            signals: Signals::install(&registry, SIGNALS)
                .map_err(failed("Can't handle signals"))?,
            cron: Default::default(),
            jobs: Default::default(),
            memory: Default::default(),
            shutdown: None,
            flush_is_unsaved: false,
            job_may_have_ended: false,
            only_checks: purpose == Purpose::Check,
        };
        let resolver = helpers.spawn("aeon-resolve").map_err(no_thread())?;
        let mut server = Self {
            stats: Stats::new(commands.all().len()),
            command_logs: Default::default(),
            hotkeys: Default::default(),
            env: Env {
                config,
                clock: Clock::start(),
                execution: Default::default(),
                debug: Default::default(),
                process,
                registry,
                latency: Default::default(),
                misfits: Default::default(),
            },
            stream: Default::default(),
            clients: Clients::new(acl.default_user().clone(), certificates),
            services: Services::new(acl),
            keyspace: Keyspace::new(dbs, helpers.spawn("aeon-free").map_err(no_thread())?),
            durability: Durability::new(&helpers).map_err(failed("Can't prepare for saving"))?,
            replication: Replication::new(resolver.clone()),
            cluster: None,
            migrations: Default::default(),
            commands,
            scripts: Scripts::new(engine),
            requests: Default::default(),
            life,
            reactor,
        };
        if server.env.config.cluster_enabled && purpose == Purpose::Serve {
            let saver = helpers.spawn("aeon-nodes").map_err(no_thread())?;
            server
                .join_cluster([resolver, saver])
                .map_err(StartError::Refused)?;
        }
        Ok(server)
    }

    fn start(&mut self) -> Result<(), StartError> {
        if self.env.config.disable_thp {
            process::disable_automatic_huge_pages();
        }
        pool::use_huge_pages(self.env.config.huge_pages);
        self.fit_open_file_limit()?;
        self.services
            .acl
            .load_at_start(&mut self.clients, &self.env.config)
            .map_err(StartError::Refused)?;
        for transport in Transport::ALL {
            self.clients.listen(transport, &self.env)?;
        }
        if self.clients.transports().next().is_none() {
            return Err(StartError::Refused(
                "Configured to not listen anywhere, exiting.".to_owned(),
            ));
        }
        let Env {
            process, config, ..
        } = &self.env;
        process.write_pidfile();
        process.set_title(None, config);
        process.role_changed(config);
        self.life.memory.note_startup();
        memory::warn_of_cgroup_limit(config.maxmemory);
        host::warn_of_kernel_settings(config);
        self.configure_polling();
        info!("Server initialized");
        self.warn_if_open_to_all();
        self.durability.files().warn_if_unwritable(&self.env.config);
        self.env
            .process
            .tell_supervisor(&[sd_notify::NotifyState::Status("Loading the dataset")]);
        self.env.advance_time();
        self.load_from_disk().map_err(StartError::Refused)?;
        self.adopt_unowned_keys();
        self.trim_foreign_keys();

        for transport in self.clients.transports() {
            info!("Ready to accept connections {}", transport.name());
        }
        let status = sd_notify::NotifyState::Status("Ready to accept connections");
        self.env
            .process
            .tell_supervisor(&[status, sd_notify::NotifyState::Ready]);
        let (replication, _, mut source) = self.parts();
        replication.connect_to_primary(&mut source.audience);
        self.schedule_cron();
        Ok(())
    }

    pub(super) fn warn_if_open_to_all(&self) {
        let (config, user) = (&self.env.config, self.services.acl.default_user().borrow());
        if !user.accepts(b"") {
            return;
        }
        let is_wildcard =
            |host: &String| matches!(host.trim_start_matches('-'), "*" | "0.0.0.0" | "::" | "::*");
        let (further, whom) = match (config.protected_mode, config.bind.iter().any(is_wildcard)) {
            (true, _) => ("", "any local client"),
            (false, false) => ("", "any IP address on the configured network interface"),
            (false, true) => (
                " and is not protected by network restrictions",
                "any IP address on any network interface",
            ),
        };
        warn!(
            "WARNING: Redis does not require authentication{further}. It will accept connections from {whom}."
        );
    }

    /// Raises the limit on open files to what `maxclients` needs, or else lowers `maxclients`.
    fn fit_open_file_limit(&mut self) -> Result<(), StartError> {
        let wanted = self.env.config.maxclients + RESERVED_DESCRIPTORS;
        let limit = process::raise_open_file_limit(wanted)
            .map_err(failed("Can't read the open file limit"))?;
        if limit <= RESERVED_DESCRIPTORS {
            return Err(StartError::Refused(format!(
                "Your current 'ulimit -n' of {limit} is not enough for the server to start. Please increase your open file limit to at least {wanted}. Exiting."
            )));
        }
        if limit < wanted {
            self.env.config.maxclients = limit - RESERVED_DESCRIPTORS;
            warn!(
                "Current maximum open files is {limit}. maxclients has been reduced to {} to compensate for low ulimit. If you need higher maxclients increase 'ulimit -n'.",
                self.env.config.maxclients
            );
        }
        Ok(())
    }
}
