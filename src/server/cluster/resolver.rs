//! The addresses of nodes that announce a host name. A helper thread looks them up.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver, Sender};

use foldhash::{HashMap, HashSet};

use crate::server::env::Worker;

/// Names beyond these are not remembered, nor asked for until others have been answered.
const MAX_NAMES: usize = 4096;

type Answer = (String, Option<IpAddr>);

pub struct Resolver {
    worker: Worker,
    answers: (Sender<Answer>, Receiver<Answer>),
    asked: HashSet<String>,
    known: HashMap<String, IpAddr>,
}

impl Resolver {
    pub fn new(worker: Worker) -> Self {
        Self {
            worker,
            answers: mpsc::channel(),
            asked: Default::default(),
            known: Default::default(),
        }
    }

    /// An answer is used once, so that each new connection follows a fresh one. `None`: ask again later.
    pub fn resolve(&mut self, host: &str) -> Option<IpAddr> {
        if self.known.len() >= MAX_NAMES {
            self.known.clear();
        }
        for (name, ip) in self.answers.1.try_iter() {
            self.asked.remove(&name);
            self.known.extend(ip.map(|ip| (name, ip)));
        }
        let ip = host.parse().ok().or_else(|| self.known.remove(host));
        if ip.is_none() && self.asked.len() < MAX_NAMES && self.asked.insert(host.to_owned()) {
            let (name, answers) = (host.to_owned(), self.answers.0.clone());
            self.worker.submit(move || {
                let addresses = (&name[..], 0).to_socket_addrs().into_iter().flatten();
                let ip = addresses
                    .min_by_key(SocketAddr::is_ipv6)
                    .map(|address| address.ip());
                _ = answers.send((name, ip));
            });
        }
        ip
    }
}
