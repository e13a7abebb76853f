//! Clusters of servers, and a client that follows their redirections.

use std::collections::HashMap;
use std::ops::{Deref, DerefMut};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use super::{Client, Program, Reply, Server, free_port, wait_until, words};

const SLOTS: usize = 16384;

/// A node that knows no other, not yet started. It notices failures within two seconds.
pub fn new_node(program: Program, flags: &str) -> Server {
    let timing =
        "--cluster-node-timeout 2000 --repl-diskless-sync-delay 0 --repl-ping-replica-period 1";
    Server::stopped(
        program,
        &format!(
            "--cluster-enabled yes --cluster-port {} {timing} {flags}",
            free_port()
        ),
    )
}

pub fn text(reply: &Reply) -> String {
    String::from_utf8_lossy(reply.bytes()).into_owned()
}

pub fn id_of(node: &Server) -> String {
    text(&node.client().run("CLUSTER MYID"))
}

pub fn bus_port(node: &Server) -> u16 {
    let mut words = node
        .flags
        .split(' ')
        .skip_while(|&word| word != "--cluster-port");
    words.nth(1).unwrap().parse().unwrap()
}

/// A field of CLUSTER INFO.
pub fn cluster_info(node: &Server, field: &str) -> String {
    let info = text(&node.client().run("CLUSTER INFO"));
    let mut fields = info.lines().filter_map(|line| line.split_once(':'));
    fields
        .find(|&(name, _)| name == field)
        .map_or("", |(_, value)| value)
        .to_owned()
}

/// The words of a node's line in another's CLUSTER NODES. Empty if it has none.
pub fn line_of(id: &str, seen_by: &Server) -> Vec<String> {
    let nodes = text(&seen_by.client().run("CLUSTER NODES"));
    let line = nodes.lines().find(|line| line.starts_with(id));
    line.unwrap_or("")
        .split_whitespace()
        .map(String::from)
        .collect()
}

pub fn has_flag(id: &str, flag: &str, seen_by: &Server) -> bool {
    line_of(id, seen_by)
        .get(2)
        .is_some_and(|flags| flags.split(',').any(|own| own == flag))
}

pub fn is_primary(node: &Server) -> bool {
    node.client().info("role") == "master"
}

/// Who replicates whom and who owns what, as one node sees it.
fn layout(node: &Server) -> Vec<String> {
    let nodes = text(&node.client().run("CLUSTER NODES"));
    let describe = |line: &str| {
        let words: Vec<_> = line.split(' ').collect();
        let slots: Vec<_> = words[8..]
            .iter()
            .filter(|word| !word.starts_with('['))
            .collect();
        let (epoch, link) = (if slots.is_empty() { "" } else { words[6] }, words[7]);
        format!(
            "{} {} {} {epoch} {link} {slots:?}",
            words[0],
            words[2].replace("myself,", ""),
            words[3]
        )
    };
    let mut lines: Vec<_> = nodes.lines().map(describe).collect();
    lines.sort();
    lines
}

/// The primaries come first. Replica `n` replicates primary `n`, and round again.
pub struct Cluster(pub Vec<Server>);

impl Deref for Cluster {
    type Target = Vec<Server>;

    fn deref(&self) -> &Vec<Server> {
        &self.0
    }
}

impl DerefMut for Cluster {
    fn deref_mut(&mut self) -> &mut Vec<Server> {
        &mut self.0
    }
}

impl Cluster {
    pub fn aeon(primaries: usize, replicas: usize, flags: &str) -> Self {
        Self::of(&vec![Program::Aeon; primaries + replicas], primaries, flags)
    }

    /// The slots are shared out evenly and in order.
    pub fn of(programs: &[Program], primaries: usize, flags: &str) -> Self {
        let mut cluster = Self(
            programs
                .iter()
                .map(|&program| new_node(program, flags).started())
                .collect(),
        );
        for (index, node) in cluster.iter().enumerate() {
            let (first, end) = (index * SLOTS / primaries, (index + 1) * SLOTS / primaries);
            node.client()
                .run(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1));
            if index < primaries {
                node.client()
                    .run(&format!("CLUSTER ADDSLOTSRANGE {first} {}", end - 1));
            }
        }
        cluster
            .iter()
            .skip(1)
            .for_each(|node| cluster.introduce(node));
        for index in primaries..programs.len() {
            cluster.replicate(index, index % primaries);
        }
        cluster.wait_until_settled();
        cluster
    }

    pub fn introduce(&self, node: &Server) {
        self[0].client().run(&format!(
            "CLUSTER MEET 127.0.0.1 {} {}",
            node.port,
            bus_port(node)
        ));
    }

    pub fn replicate(&mut self, replica: usize, primary: usize) {
        let id = id_of(&self[primary]);
        wait_until("the replica knows its primary", || {
            has_flag(&id, "master", &self[replica])
        });
        self[replica]
            .client()
            .run(&format!("CLUSTER REPLICATE {id}"));
    }

    /// Until all agree, all serve, and every replica has its primary's data.
    #[track_caller]
    pub fn wait_until_settled(&self) {
        wait_until("the cluster has settled", || {
            let first = layout(&self[0]);
            first.len() == self.len()
                && !first
                    .iter()
                    .any(|line| line.contains("fail?") || line.contains("fail "))
                && self.iter().all(|node| {
                    layout(node) == first
                        && cluster_info(node, "cluster_state") == "ok"
                        && (is_primary(node) || node.client().info("master_link_status") == "up")
                })
        });
    }

    /// Has a replica take over in agreement with its primary.
    #[track_caller]
    pub fn promote(&self, replica: usize) {
        self[replica].client().run("CLUSTER FAILOVER");
        wait_until("the replica has taken over", || is_primary(&self[replica]));
        self.wait_until_settled();
    }

    /// Runs `work` while a client writes to every shard, then checks that no answered write is lost.
    pub fn under_writes(&mut self, work: impl FnOnce(&mut Self)) {
        let (mut router, (working, done)) = (self.router(), mpsc::channel::<()>());
        let writer = thread::spawn(move || {
            let pace =
                || done.recv_timeout(Duration::from_millis(2)) == Err(RecvTimeoutError::Timeout);
            let numbers = (0..).take_while(|&number| pace() || number < 100);
            numbers
                .map(|number| router.call(&format!("SET written:{number} {number}")))
                .count()
        });
        work(self);
        drop(working);
        let (count, mut router) = (writer.join().unwrap(), self.router());
        for number in 0..count {
            assert_eq!(
                router.call(&format!("GET written:{number}")).to_string(),
                number.to_string()
            );
        }
    }

    pub fn router(&self) -> Router {
        Router {
            ports: self.iter().map(|node| node.port).collect(),
            connections: HashMap::new(),
            turn: 0,
        }
    }
}

/// A client that goes where it is sent, and tries again while nodes are down.
pub struct Router {
    ports: Vec<u16>,
    connections: HashMap<u16, Client>,
    turn: usize,
}

impl Router {
    fn try_call(&mut self, port: u16, args: &[Vec<u8>], is_asking: bool) -> Option<Reply> {
        let mut client = self
            .connections
            .remove(&port)
            .or_else(|| Client::connect(port).ok())?;
        if is_asking {
            client.try_call(&["ASKING"]).ok()?;
        }
        let reply = client.try_call(args).ok()?;
        self.connections.insert(port, client);
        Some(reply)
    }

    /// A command whose answer was cut off is sent again, so it should be safe to repeat.
    #[track_caller]
    pub fn call(&mut self, command: &str) -> Reply {
        let (args, mut answer) = (words(command), None);
        wait_until(&format!("{command} is answered"), || {
            self.turn += 1;
            let (mut port, mut is_asking) = (self.ports[self.turn % self.ports.len()], false);
            for _hop in 0..4 {
                let error = match self.try_call(port, &args, is_asking) {
                    Some(Reply::Error(error)) => error,
                    reply => {
                        answer = reply;
                        break;
                    }
                };
                match error.split(' ').next().unwrap() {
                    kind @ ("MOVED" | "ASK") => {
                        (port, is_asking) = (
                            error.rsplit(':').next().unwrap().parse().unwrap(),
                            kind == "ASK",
                        )
                    }
                    "TRYAGAIN" | "CLUSTERDOWN" | "LOADING" => break,
                    _ => panic!("{command}: {error}"),
                }
            }
            answer.is_some()
        });
        answer.unwrap()
    }
}
