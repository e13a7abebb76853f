//! Machines that run the protocol, and a network between them, all driven by one seed.
//!
//! Messages travel as bytes. A machine saves what is urgent at once and the rest at its next tick,
//! and a crash loses what is unsaved. The rules of voting are checked as the world runs.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::super::*;
use crate::slot::HashSlot;

const TICK_MS: Ms = 100;
const FIRST_PORT: u16 = 7000;

/// A machine, and one of its links. A restart numbers links anew, so the life is named too.
type End = (usize, u32, LinkId);

enum Event {
    Tick(usize),
    Bytes(End, Rc<[u8]>),
    Closed(End),
}

#[derive(Clone, Copy, Default)]
pub struct Weather {
    pub loss: f64,
    pub repeats: f64,
    /// A tenth of the messages are late by up to this.
    pub max_delay_ms: Ms,
}

#[derive(Default)]
pub struct Machine {
    pub protocol: Option<Protocol>,
    /// Machines reach each other only within one side.
    pub side: u8,
    pub frozen_until: Ms,
    disk: String,
    unsaved: Unsaved,
    life: u32,
    far_ends: BTreeMap<LinkId, End>,
    offset: u64,
    writes_are_paused: bool,
}

pub struct World {
    pub now: Ms,
    pub random: SmallRng,
    pub weather: Weather,
    pub machines: Vec<Machine>,
    pub bytes_sent: u64,
    /// The slots that were won in each epoch.
    pub victories: BTreeMap<u64, SlotSet>,
    votes: BTreeSet<(usize, u64)>,
    config: Config,
    events: BTreeMap<(Ms, u64), Event>,
    events_made: u64,
}

impl World {
    /// Machine 0 meets all the others, and the first `primaries` share the slots.
    pub fn new(seed: u64, size: usize, primaries: usize, node_timeout_ms: u64) -> Self {
        let mut config = Config::default();
        (
            config.cluster_node_timeout,
            config.cluster_replica_validity_factor,
        ) = (node_timeout_ms, 0);
        let mut world = Self {
            now: 0,
            random: SmallRng::seed_from_u64(seed),
            weather: Weather::default(),
            machines: (0..size).map(|_| Machine::default()).collect(),
            bytes_sent: 0,
            victories: BTreeMap::new(),
            votes: BTreeSet::new(),
            config,
            events: BTreeMap::new(),
            events_made: 0,
        };
        for index in 0..size {
            world.machines[index].offset = world.random.random_range(1..=2);
            world.start(index);
            let share =
                HashSlot::all().filter(|slot| slot.index() * primaries / HashSlot::COUNT == index);
            world.operate(index, |protocol| {
                protocol.set_config_epoch(index as u64 + 1).unwrap();
                protocol.add_slots(&share.collect()).unwrap();
            });
            let first_tick = world.random.random_range(0..TICK_MS);
            world.schedule(first_tick, Event::Tick(index));
        }
        for index in 1..size {
            let mut address = world.settings(index).address;
            address.ip = "10.0.0.1".to_owned();
            world.operate(0, |protocol| protocol.meet(address).unwrap());
        }
        world
    }

    fn settings(&mut self, index: usize) -> Settings {
        self.config.port = FIRST_PORT + index as u16;
        Settings::from(&self.config)
    }

    fn facts(&self, index: usize) -> Facts {
        let Machine {
            offset,
            writes_are_paused,
            ..
        } = self.machines[index];
        Facts {
            now: self.now,
            unix_origin: 1 << 40,
            offset,
            primary_silent_ms: Some(0),
            writes_are_paused,
        }
    }

    pub fn start(&mut self, index: usize) {
        let disk = &self.machines[index].disk;
        let saved = (!disk.is_empty()).then(|| Topology::from_text(disk, false, self.now).unwrap());
        let (seed, secret) = (self.random.random(), NodeId::random(&mut self.random));
        let protocol = Protocol::new(saved, self.settings(index), self.facts(index), seed, secret);
        self.machines[index].protocol = Some(protocol);
        self.operate(index, |_| {});
    }

    pub fn crash(&mut self, index: usize) {
        let machine = &mut self.machines[index];
        (machine.protocol, machine.life, machine.writes_are_paused) =
            (None, machine.life + 1, false);
        for end in std::mem::take(&mut machine.far_ends).into_values() {
            self.transmit(index, end, Event::Closed(end));
        }
    }

    pub fn protocol(&self, index: usize) -> &Protocol {
        self.machines[index].protocol.as_ref().unwrap()
    }

    /// Gives a running machine some input, and carries out all that follows.
    pub fn operate(&mut self, index: usize, input: impl FnOnce(&mut Protocol)) {
        let Some(mut protocol) = self.machines[index].protocol.take() else {
            return;
        };
        protocol.observe(self.facts(index));
        input(&mut protocol);
        loop {
            let machine = &mut self.machines[index];
            machine.unsaved = machine.unsaved.max(protocol.settle());
            if machine.unsaved == Unsaved::Urgently {
                (machine.disk, machine.unsaved) = (protocol.describe_all(Form::File), Unsaved::No);
            }
            for action in protocol.take_actions() {
                self.act(index, action, &mut protocol);
            }
            match protocol.next_decision() {
                None => break,
                Some(Decision::Lead) => self.record_victory(protocol.topology().me()),
                Some(Decision::PauseWrites) => self.machines[index].writes_are_paused = true,
                Some(Decision::ResumeWrites) => self.machines[index].writes_are_paused = false,
                Some(_) => {}
            }
            protocol.observe(self.facts(index));
        }
        self.machines[index].protocol = Some(protocol);
    }

    fn record_victory(&mut self, winner: &Node) {
        let won = self.victories.entry(winner.config_epoch).or_default();
        assert!(
            !won.overlaps(winner.slots()),
            "a slot was won twice in epoch {}",
            winner.config_epoch
        );
        won.extend(winner.slots().iter());
    }

    fn act(&mut self, index: usize, action: Action, protocol: &mut Protocol) {
        match action {
            Action::Dial(link, _, port) => {
                self.connect((index, self.machines[index].life, link), port, protocol)
            }
            Action::Send(link, bytes) => self.send(index, link, bytes),
            Action::SendVote(link, bytes) => {
                let epoch = wire::decode(&bytes).unwrap().unwrap().header.current_epoch;
                assert!(
                    self.votes.insert((index, epoch)),
                    "machine {index} voted twice in epoch {epoch}"
                );
                assert!(
                    self.machines[index]
                        .disk
                        .ends_with(&format!("lastVoteEpoch {epoch}\n")),
                    "a vote left before it was saved"
                );
                self.send(index, link, bytes);
            }
            Action::HangUp(link) => {
                if let Some(end) = self.machines[index].far_ends.remove(&link) {
                    self.transmit(index, end, Event::Closed(end));
                }
            }
        }
    }

    /// Across a partition the attempt gets no answer; a machine that is down refuses it.
    fn connect(&mut self, near: End, bus_port: u16, caller: &mut Protocol) {
        let target = usize::from(bus_port - Config::bus_port_for(FIRST_PORT).unwrap());
        if self.machines[target].side != self.machines[near.0].side {
            return;
        }
        let (facts, machine) = (self.facts(target), &mut self.machines[target]);
        let Some(protocol) = &mut machine.protocol else {
            return caller.link_closed(near.2);
        };
        protocol.observe(facts);
        let far = (
            target,
            machine.life,
            protocol.accept("10.0.0.1".to_owned(), "10.0.0.1".to_owned()),
        );
        machine.far_ends.insert(far.2, near);
        self.machines[near.0].far_ends.insert(near.2, far);
    }

    fn send(&mut self, index: usize, link: LinkId, bytes: Rc<[u8]>) {
        let Some(&end) = self.machines[index].far_ends.get(&link) else {
            return;
        };
        self.bytes_sent += bytes.len() as u64;
        for _ in 0..1 + u8::from(self.random.random_bool(self.weather.repeats)) {
            self.transmit(index, end, Event::Bytes(end, Rc::clone(&bytes)));
        }
    }

    fn transmit(&mut self, from: usize, to: End, event: Event) {
        if self.machines[from].side == self.machines[to.0].side
            && !self.random.random_bool(self.weather.loss)
        {
            let longest = if self.random.random_ratio(1, 10) {
                self.weather.max_delay_ms
            } else {
                0
            };
            let delay = 1 + self.random.random_range(0..=longest);
            self.schedule(self.now + delay, event);
        }
    }

    fn schedule(&mut self, time: Ms, event: Event) {
        self.events_made += 1;
        self.events.insert((time, self.events_made), event);
    }

    pub fn run(&mut self, duration_ms: Ms) {
        let end = self.now + duration_ms;
        while let Some(next) = self.events.first_entry().filter(|next| next.key().0 <= end) {
            let event;
            ((self.now, _), event) = next.remove_entry();
            let (Event::Tick(index) | Event::Bytes((index, ..), _) | Event::Closed((index, ..))) =
                event;
            let Machine {
                frozen_until, life, ..
            } = self.machines[index];
            match event {
                _ if frozen_until > self.now => self.schedule(frozen_until, event),
                Event::Tick(_) => {
                    self.schedule(self.now + TICK_MS, event);
                    self.machines[index].unsaved = self.machines[index].unsaved.at_tick();
                    self.operate(index, Protocol::tick);
                }
                Event::Bytes((_, meant, _), _) | Event::Closed((_, meant, _)) if meant != life => {}
                Event::Bytes((.., link), bytes) => self.operate(index, |protocol| {
                    protocol.receive(link, wire::decode(&bytes).unwrap().unwrap());
                }),
                Event::Closed((.., link)) => {
                    self.machines[index].far_ends.remove(&link);
                    self.operate(index, |protocol| protocol.link_closed(link));
                }
            }
        }
        self.now = end;
    }

    /// Returns how long it took. On failure, shows every view that differs.
    #[track_caller]
    pub fn run_until(&mut self, what: &str, limit_ms: Ms, holds: impl Fn(&Self) -> bool) -> Ms {
        let start = self.now;
        while !holds(self) {
            let views = || {
                self.running()
                    .map(|protocol| protocol.describe_all(Form::File))
            };
            assert!(
                self.now - start < limit_ms,
                "never {what}:\n{}",
                views().take(12).collect::<Vec<_>>().join("\n")
            );
            self.run(2 * TICK_MS);
        }
        self.now - start
    }

    pub fn running(&self) -> impl Iterator<Item = &Protocol> {
        self.machines
            .iter()
            .filter_map(|machine| machine.protocol.as_ref())
    }

    /// Every machine that runs serves, and sees every other as that sees itself.
    pub fn agrees(&self) -> bool {
        self.running().all(|viewer| {
            viewer.is_up()
                && self.running().all(|subject| {
                    let own = subject.topology().me();
                    viewer.topology().node(&own.id).is_some_and(|seen| {
                        (seen.role, seen.health, seen.slots())
                            == (own.role, Health::Up, own.slots())
                            && (own.is_replica() || seen.config_epoch == own.config_epoch)
                            && viewer.topology().head_of(seen).is_primary()
                    })
                })
        })
    }

    /// Replica `n` replicates primary `n`, and round again.
    pub fn attach_replicas(&mut self, primaries: usize) {
        for index in primaries..self.machines.len() {
            let primary = self.protocol(index % primaries).my_id();
            self.operate(index, |protocol| {
                protocol.replicate(&primary, false).unwrap()
            });
        }
    }
}
