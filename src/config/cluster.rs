//! The values of the cluster's settings, and the rules between them.

use std::net::IpAddr;
use std::path::PathBuf;

use super::Config;
use super::compound::joined;
use super::syntax::{Parsed, Plain, not_yet, one_of_error, syntax, utf8};

/// How far above the client port the bus listens, unless `cluster-port` says where.
const BUS_PORT_OFFSET: u16 = 10000;
/// The room for them in the messages of the bus, with the NUL that ends them.
const IP_BYTES: usize = 46;
const HOSTNAME_BYTES: usize = 256;

/// What is kept for each slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SlotMetrics {
    pub cpu: bool,
    pub net: bool,
    pub memory: bool,
}

syntax! {
    Plain => SlotMetrics, "yes, no, or any of cpu, net, mem", many_words: true,
    parse(text, _) {
        let mut metrics = SlotMetrics::default();
        for word in utf8(text)?.to_ascii_lowercase().split(' ') {
            match word {
                "no" => {}
                "yes" => (metrics.cpu, metrics.net, metrics.memory) = (true, true, true),
                "cpu" => metrics.cpu = true,
                "net" => metrics.net = true,
                "mem" => metrics.memory = true,
                _ => return Err(one_of_error(&["no", "yes", "cpu", "net", "mem"])),
            }
        }
        Ok(metrics)
    }
    show(metrics) {
        let names = [("cpu", metrics.cpu), ("net", metrics.net), ("mem", metrics.memory)];
        match names.map(|(_, set)| set) {
            [true, true, true] => "yes".into(),
            [false, false, false] => "no".into(),
            _ => joined(names.iter().filter(|(_, set)| *set).map(|(name, _)| name)),
        }
    }
}

fn is_hostname(text: &str) -> bool {
    let fits = |byte: u8| byte.is_ascii_alphanumeric() || b"-.".contains(&byte);
    text.bytes().all(fits)
}

/// Whether it is an IP address or a host name, or empty.
pub fn is_host(text: &str) -> bool {
    is_hostname(text) || text.parse::<IpAddr>().is_ok()
}

/// Whether it can stand as a field in a line of `nodes.conf`.
pub fn is_node_name(text: &str) -> bool {
    let breaks = |letter: char| letter.is_control() || " ,=\"'\\".contains(letter);
    !text.contains(breaks)
}

const HOSTNAME_RULE: &str = "Hostnames may only contain alphanumeric characters, hyphens or dots";

fn unless(text: String, refusals: &[(bool, &'static str)]) -> Parsed<String> {
    match refusals.iter().find(|(applies, _)| *applies) {
        Some(&(_, refusal)) => Err(refusal.into()),
        None => Ok(text),
    }
}

pub(super) fn hostname(text: String) -> Parsed<String> {
    let too_long = (
        text.len() >= HOSTNAME_BYTES,
        "Hostnames must be less than 256 characters",
    );
    let misspelt = (!is_hostname(&text), HOSTNAME_RULE);
    unless(text, &[too_long, misspelt])
}

pub(super) fn announced_ip(text: String) -> Parsed<String> {
    let too_long = (
        text.len() >= IP_BYTES,
        "Hostnames for cluster-announce-ip must be less than 46 characters",
    );
    let misspelt = (!is_host(&text), HOSTNAME_RULE);
    unless(text, &[too_long, misspelt])
}

pub(super) fn node_name(text: String) -> Parsed<String> {
    let too_long = (
        text.len() >= HOSTNAME_BYTES,
        "Announced human node name must be less than 256 characters",
    );
    let misspelt = (
        !is_node_name(&text),
        "Announced human node name contained invalid character",
    );
    unless(text, &[too_long, misspelt])
}

pub(super) fn some_file(path: PathBuf) -> Parsed<PathBuf> {
    match path.file_name() {
        Some(_) => Ok(path),
        None => Err("cluster-config-file must name a file".into()),
    }
}

impl Config {
    /// As INFO and HELLO name it.
    pub fn mode(&self) -> &'static str {
        if self.cluster_enabled {
            "cluster"
        } else {
            "standalone"
        }
    }

    /// The port that other nodes take for the node's own.
    pub fn cluster_client_port(&self) -> u16 {
        if self.tls_cluster {
            self.tls_port
        } else {
            self.port
        }
    }

    /// Where a node with this client port has its bus by default. `None` if there is no such port.
    pub fn bus_port_for(client_port: u16) -> Option<u16> {
        client_port.checked_add(BUS_PORT_OFFSET)
    }

    pub fn bus_port(&self) -> Option<u16> {
        match self.cluster_port {
            0 => Self::bus_port_for(self.cluster_client_port()),
            port => Some(port),
        }
    }

    /// A setting that cluster mode cannot run with, and why.
    pub fn cluster_conflict(&self) -> Option<(&'static str, String)> {
        if !self.cluster_enabled {
            return None;
        }
        if self.cluster_bus_port_protected_mode && !self.tls_cluster {
            let cause = "can't enable cluster-bus-port-protected-mode while tls-cluster is disabled, as that leaves the cluster bus port unauthenticated";
            return Some(("cluster-bus-port-protected-mode", cause.to_owned()));
        }
        let valkey = &self.inert;
        let unsupported = [
            ("cluster-databases", valkey.cluster_databases > 1),
            (
                "cluster-announce-client-ipv4",
                !valkey.cluster_announce_client_ipv4.is_empty(),
            ),
            (
                "cluster-announce-client-ipv6",
                !valkey.cluster_announce_client_ipv6.is_empty(),
            ),
            (
                "cluster-announce-client-port",
                valkey.cluster_announce_client_port != 0,
            ),
            (
                "cluster-announce-client-tls-port",
                valkey.cluster_announce_client_tls_port != 0,
            ),
        ];
        let (name, _) = unsupported.into_iter().find(|&(_, set)| set)?;
        Some((name, not_yet(&format!("Valkey's {name}")).0))
    }
}
