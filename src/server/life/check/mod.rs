//! `aeon-server --check`: a start up to the end of loading, which reports instead of serving.
//!
//! Another server may be running on the same files. So nothing here or below creates, changes or
//! locks a file, and nothing binds or connects a socket.

mod data;
mod paths;
mod report;

use std::env;
use std::process::ExitCode;

use log::warn;

use super::host;
use super::startup::{Purpose, fit_to_cluster_mode, warn_of_absent_modules};
use crate::config::{Config, ConfigError, Supervised};
use crate::server::Server;
use crate::server::clients::Certificates;
use crate::server::cluster::Cluster;
use crate::server::cluster::protocol::Topology;
use crate::server::env::Process;
use crate::server::request::command::CommandTable;
use crate::server::request::scripts::Engine;
use crate::sys::{cause_at, signals};
use report::Report;

/// `refused` are the lines that did not make it into `config`. It goes on after a failure, to name all of them.
pub fn check(
    mut config: Config,
    refused: &[ConfigError],
    commands: CommandTable,
    engine: Box<dyn Engine>,
) -> ExitCode {
    let mut report = Report::start();
    check_settings(&mut config, refused, &mut report);
    if let Err(error) = env::set_current_dir(&config.dir) {
        report.fail(format!(
            "Can't enter dir: {}",
            cause_at(&config.dir, &error)
        ));
        return report.finish();
    }
    paths::check(&config, &mut report);
    let topology = check_cluster(&config, &mut report);
    check_certificates(&mut config, &mut report);
    match unstarted_server(config, commands, engine) {
        Ok(mut server) => {
            server.check_users(&mut report);
            server.check_data(topology.as_ref(), &mut report);
        }
        Err(error) => report.fail(error),
    }
    report.finish()
}

fn check_settings(config: &mut Config, refused: &[ConfigError], report: &mut Report) {
    refused
        .iter()
        .for_each(|error| report.fail(error.in_one_line()));
    if refused.is_empty() {
        report.ok("Every line of the configuration is understood");
    }
    if let Err(error) = fit_to_cluster_mode(config) {
        report.fail(error);
    }
    let has_port = !config.bind.is_empty() && (config.port, config.tls_port) != (0, 0);
    if !has_port && (config.unixsocket.is_none() || config.cluster_enabled) {
        report.fail("It is configured to listen on no address and port");
    }
    let inert = config.changed_without_effect();
    if !inert.is_empty() {
        warn!(
            "These settings have no effect in Aeon: {}",
            inert.join(", ")
        );
    }
    warn_of_absent_modules(config);
    host::warn_of_kernel_settings(config);
}

fn check_cluster(config: &Config, report: &mut Report) -> Option<Topology> {
    let file = config.cluster_config_file.display();
    match config.cluster_enabled.then(|| Cluster::peek(config))? {
        Ok(Some(topology)) => {
            let (me, slots) = (topology.me(), topology.slots_of_my_shard().len());
            let role = if me.is_replica() {
                "replica"
            } else {
                "primary"
            };
            report.ok(format!(
                "{file} loads: this is {}, one of {} nodes, a {role} for {slots} slots",
                me.id,
                topology.nodes().len()
            ));
            return Some(topology);
        }
        Ok(None) => warn!("There is no {file}, so this would be a new node that knows no other"),
        Err(error) => report.fail(error),
    }
    None
}

/// Turns TLS off, so that the rest can be checked whatever its files hold.
fn check_certificates(config: &mut Config, report: &mut Report) {
    if config.tls_port != 0 || config.tls_replication || config.tls_cluster {
        match Certificates::load(config) {
            Ok(_) => report.ok("The TLS certificates and keys load"),
            Err(error) => report.fail(format!("Failed to configure TLS: {error}")),
        }
    }
    (config.tls_port, config.tls_replication, config.tls_cluster) = (0, false, false);
}

fn unstarted_server(
    mut config: Config,
    commands: CommandTable,
    engine: Box<dyn Engine>,
) -> Result<Server, Box<dyn std::error::Error>> {
    (config.daemonize, config.supervised) = (false, Supervised::No);
    let process = Process::start(&config)?;
    // A signal must end the process at once: a shutdown would save, and remove files.
    let server = signals::deferred(|| {
        let server = Server::new(config, commands, engine, process, Purpose::Check);
        signals::restore_defaults();
        server
    });
    Ok(server?)
}

impl Server {
    fn check_users(&mut self, report: &mut Report) {
        let (acl, config) = (&mut self.services.acl, &self.env.config);
        if let Err(error) = acl.load_at_start(&mut self.clients, config) {
            return report.fail(error);
        }
        if config.aclfile.is_some() || !config.users.is_empty() {
            report.ok("The ACL users load");
        }
        if !config.protected_mode {
            self.warn_if_open_to_all();
        }
    }
}
