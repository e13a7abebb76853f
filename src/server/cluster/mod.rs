//! Cluster mode: the protocol, joined to its sockets and its file.
//!
//! ```text
//! bus ── messages ──► protocol ── actions ──► nodes.conf, then the bus
//!                        └── decisions ─────► life/cluster.rs: roles, pauses, keys
//! ```
//!
//! Nothing leaves on the bus before what the protocol must remember is on disk. While that cannot
//! be written, the node goes on serving but does not vote.

mod bus;
mod file;
mod info;
pub mod migration;
mod pipe;
pub mod protocol;
mod resolver;
pub mod routing;
mod usage;

use std::io;
use std::path::Path;
use std::rc::Rc;

use log::{info, warn};

use super::clients::pubsub::{Pubsub, Scope};
use super::clients::{Clients, listen_on};
use super::env::{Env, Worker};
use crate::config::Config;
use crate::slot::SlotSet;
use crate::sys::cause_at;
use bus::Bus;
use file::NodesFile;
use protocol::{Action, Facts, Form, LinkId, Ms, Protocol, Settings, Topology, Unsaved};
pub use protocol::{Decision, Node, NodeId};
pub use usage::{SlotUsage, Usage};

pub struct Cluster {
    protocol: Protocol,
    bus: Bus,
    /// It stays when `port` is changed.
    bus_port: u16,
    file: NodesFile,
    unsaved: Unsaved,
    saving_fails: bool,
    /// The next save may be left to the helper thread, unless a client is to be told that it is done.
    saves_aside: bool,
    client_awaits_save: bool,
    /// They wait for the file.
    votes: Vec<(LinkId, Rc<[u8]>)>,
    /// The shard's slots, as [`Cluster::slots_that_left`] last saw them.
    held: SlotSet,
    pub usage: SlotUsage,
}

fn unusable(path: &Path, error: &io::Error) -> String {
    format!(
        "Can't use the cluster configuration file {}",
        cause_at(path, error)
    )
}

fn topology_in(text: &str, config: &Config, now: Ms) -> Result<Option<Topology>, String> {
    let saved =
        (!text.trim().is_empty()).then(|| Topology::from_text(text, config.tls_cluster, now));
    saved.transpose().map_err(|cause| {
        format!(
            "Unrecoverable error: corrupted cluster config file {}: {cause}",
            config.cluster_config_file.display()
        )
    })
}

fn bus_port(config: &Config) -> Result<u16, &'static str> {
    config.bus_port().filter(|_| config.cluster_client_port() != 0).ok_or(
        "Cluster mode needs a client port of 55535 or less, or cluster-port for its bus; the client port is tls-port under tls-cluster, and otherwise port",
    )
}

impl Cluster {
    /// What [`open`](Self::open) would find in `nodes.conf`, which another server may hold.
    pub fn peek(config: &Config) -> Result<Option<Topology>, String> {
        bus_port(config)?;
        let path = &config.cluster_config_file;
        let text = NodesFile::peek(path).map_err(|error| unusable(path, &error))?;
        topology_in(&text, config, 0)
    }

    /// Reads `nodes.conf`, or starts one, and listens. An error says why the server cannot start.
    pub fn open(facts: Facts, [resolver, saver]: [Worker; 2], env: &Env) -> Result<Self, String> {
        let (config, path) = (&env.config, &env.config.cluster_config_file);
        let (file, text) = NodesFile::open(path, saver).map_err(|error| unusable(path, &error))?;
        let saved = topology_in(&text, config, facts.now)?;
        let origin = if saved.is_some() {
            "Node configuration loaded"
        } else {
            "No cluster configuration found"
        };
        let protocol = Protocol::new(
            saved,
            config.into(),
            facts,
            rand::random(),
            NodeId::random(&mut rand::rng()),
        );
        info!("{origin}, I'm {}", protocol.topology().me().id);

        let port = bus_port(config)?;
        let listeners =
            listen_on(port, "cluster bus", config).map_err(|error| error.to_string())?;
        if listeners.is_empty() {
            return Err(
                "No bind address is configured, but it is required for the Cluster bus.".to_owned(),
            );
        }
        if !config.tls_cluster {
            warn!(
                "WARNING: the cluster bus port is not authenticated. Any host that can reach port {port} can join the cluster: firewall it, or set tls-cluster yes."
            );
        }
        let bus = Bus::new(listeners, resolver, env)
            .map_err(|error| format!("Can't start the cluster bus: {error}"))?;
        let mut cluster = Self {
            held: protocol.topology().slots_of_my_shard().clone(),
            protocol,
            bus,
            bus_port: port,
            file,
            unsaved: Unsaved::No,
            saving_fails: false,
            saves_aside: false,
            client_awaits_save: false,
            votes: Vec::new(),
            usage: SlotUsage::default(),
        };
        cluster.save().map_err(|error| {
            format!(
                "Can't write the cluster configuration file {}",
                cause_at(path, &error)
            )
        })?;
        Ok(cluster)
    }

    #[inline]
    pub fn topology(&self) -> &Topology {
        self.protocol.topology()
    }

    pub fn protocol(&self) -> &Protocol {
        &self.protocol
    }

    pub fn protocol_mut(&mut self) -> &mut Protocol {
        &mut self.protocol
    }

    pub fn configure(&mut self, config: &Config) {
        let mut settings = Settings::from(config);
        if config.cluster_announce_bus_port == 0 {
            settings.address.bus_port = self.bus_port;
        }
        self.protocol.configure(settings);
    }

    /// The loop has seen an event of the bus.
    pub fn signal(&mut self) {
        self.bus.signal();
    }

    #[inline]
    pub fn is_idle(&self) -> bool {
        self.protocol.is_settled()
            && !self.has_work()
            && !self.file.is_saving()
            && !self.saves_aside
    }

    /// Whether the loop must not sleep.
    #[inline]
    pub fn has_work(&self) -> bool {
        (self.bus.has_work() && !self.file.is_saving())
            || self.protocol.has_decisions()
            || self.unsaved == Unsaved::Urgently
    }

    pub fn tick(&mut self) {
        self.protocol.tick();
        self.bus.retry_accepting();
        self.unsaved = self.unsaved.at_tick();
    }

    pub fn receive(&mut self, pubsub: &Pubsub, clients: &mut Clients, env: &Env) {
        self.bus
            .receive(&mut self.protocol, clients, env, |published, clients| {
                let scope = if published.to_shard {
                    Scope::Shard
                } else {
                    Scope::Channel
                };
                pubsub.publish(scope, published.channel, published.message, clients, env);
            });
    }

    /// Has the protocol act on all that it has been given, and queues what it sends.
    pub fn settle(&mut self, clients: &Clients, env: &Env) {
        self.unsaved = self.unsaved.max(self.protocol.settle());
        self.client_awaits_save |= self.unsaved == Unsaved::Urgently && clients.caller().is_some();
        for action in self.protocol.take_actions() {
            match action {
                Action::Dial(id, host, port) => {
                    self.bus
                        .dial(id, (&host, port), &mut self.protocol, clients, env)
                }
                Action::Send(id, message) => self.bus.queue(id, message),
                Action::SendVote(id, message) => self.votes.push((id, message)),
                Action::HangUp(id) => self.bus.close(id),
            }
        }
    }

    /// Saves the topology if it must, and only then sends what is queued.
    pub fn flush(&mut self, env: &Env) {
        self.is_saved();
        let is_aside =
            std::mem::take(&mut self.saves_aside) & !std::mem::take(&mut self.client_awaits_save);
        if self.unsaved == Unsaved::Urgently && is_aside && !self.file.is_saving() {
            self.file
                .begin_saving(self.protocol.describe_all(Form::File));
            self.unsaved = Unsaved::No;
        } else if self.unsaved == Unsaved::Urgently {
            let saved = self.save();
            self.note_saved(saved);
        }
        if self.file.is_saving() {
            return;
        }
        for (id, vote) in self.votes.drain(..).filter(|_| !self.saving_fails) {
            self.bus.queue(id, vote);
        }
        self.bus.flush(&mut self.protocol, env);
    }

    fn note_saved(&mut self, saved: io::Result<()>) {
        if let (Err(error), false) = (
            &saved,
            std::mem::replace(&mut self.saving_fails, saved.is_err()),
        ) {
            warn!(
                "Can't write the cluster configuration file {}. This node will not vote until it can.",
                cause_at(self.file.path(), error)
            );
        }
        if saved.is_err() {
            self.unsaved = self.unsaved.max(Unsaved::Slightly);
        }
    }

    /// Has the change of this turn saved while clients go on. The bus waits as ever, and so must whatever else
    /// depends on it, until [`Cluster::is_saved`].
    fn save_aside(&mut self) {
        self.saves_aside = true;
    }

    /// Whether no urgent save is due or under way.
    fn is_saved(&mut self) -> bool {
        if let Some(saved) = self.file.take_result() {
            self.note_saved(saved);
        }
        !self.saves_aside && !self.file.is_saving() && self.unsaved != Unsaved::Urgently
    }

    /// After a failure, the next tick tries again.
    pub fn save(&mut self) -> io::Result<()> {
        let saved = self.file.save(&self.protocol.describe_all(Form::File));
        self.unsaved = if saved.is_ok() {
            Unsaved::No
        } else {
            Unsaved::Slightly
        };
        saved
    }

    /// The slots that the shard has lost since the last call. Their statistics go with them.
    pub fn slots_that_left(&mut self) -> SlotSet {
        let now = self.protocol.topology().slots_of_my_shard();
        if *now == self.held {
            return SlotSet::default();
        }
        let before = std::mem::replace(&mut self.held, now.clone());
        let arrived = now.iter().filter(|&slot| !before.contains(slot));
        let left: SlotSet = before.iter().filter(|&slot| !now.contains(slot)).collect();
        left.iter()
            .chain(arrived)
            .for_each(|slot| self.usage.forget(slot));
        left
    }

    /// The bytes that a link has yet to send, and all the memory that it takes.
    pub fn link_bytes(&self, id: LinkId) -> (usize, usize) {
        self.bus
            .pipes()
            .get(&id)
            .map_or((0, 0), |pipe| (pipe.unsent_bytes(), pipe.memory_bytes()))
    }

    pub fn connection_count(&self) -> usize {
        self.bus.pipes().len()
    }

    pub fn memory_of_links(&self) -> usize {
        self.bus
            .pipes()
            .values()
            .map(pipe::Pipe::memory_bytes)
            .sum()
    }

    pub fn reset_stats(&mut self) {
        (self.protocol.traffic, self.usage, self.bus.overflows) = Default::default();
    }
}
