//! Failover: a replica asks the voters for its primary's slots, under a new epoch.
//!
//! A voter votes once in an epoch, and a winner needs most of them, so an epoch has one winner.

use std::collections::BTreeSet;

use log::{info, warn};
use rand::RngExt;

use super::message::{Body, Header, Kind, mark};
use super::{Action, Decision, Ms, Node, NodeId, Protocol, Role, Unsaved};

/// For the news of the failure to reach the voters. As much again is added at random.
const DELAY_MS: Ms = 500;
/// For each replica that has more of the data.
const RANK_DELAY_MS: Ms = 1000;
const MIN_ELECTION_MS: Ms = 2000;
/// In node timeouts, between votes for replicas of one primary.
const VOTE_TIMEOUTS: Ms = 2;

pub(super) struct Election {
    begins: Ms,
    rank: Ms,
    /// Once votes have been asked for.
    epoch: Option<u64>,
    votes: BTreeSet<NodeId>,
}

/// CLUSTER FAILOVER, on either side.
pub(super) struct Manual {
    ends: Ms,
    step: Step,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Step {
    /// On the primary. `told`: the replica has been sent the final offset.
    Yielding {
        to: NodeId,
        told: bool,
    },
    AwaitingPause,
    CatchingUp {
        offset: u64,
    },
    Campaigning,
}

impl Protocol {
    fn step(&self) -> Option<Step> {
        self.manual.as_ref().map(|manual| manual.step)
    }

    fn set_step(&mut self, step: Step) {
        self.manual.iter_mut().for_each(|manual| manual.step = step);
    }

    pub(super) fn start_manual_failover(&mut self, step: Step) {
        self.end_manual_failover();
        self.election = None;
        self.manual = Some(Manual {
            ends: self.facts.now + self.settings.manual_failover_timeout,
            step,
        });
    }

    pub(super) fn end_manual_failover(&mut self) {
        if let Some(Step::Yielding { .. }) = self.manual.take().map(|manual| manual.step) {
            self.decisions.push_back(Decision::ResumeWrites);
        }
    }

    pub(super) fn marks_of_manual_failover(&self, kind: Kind) -> u8 {
        match self.step() {
            Some(Step::Yielding { .. }) if self.facts.writes_are_paused => mark::PAUSED,
            Some(Step::Campaigning) if kind == Kind::VoteRequest => mark::FORCED,
            _ => 0,
        }
    }

    pub(super) fn yield_to(&mut self, replica: &NodeId) {
        if self.topology[replica].primary() == Some(self.my_id()) && self.topology.me().is_primary()
        {
            info!(
                "Manual failover requested by replica {}.",
                self.topology[replica]
            );
            // A pause that is under way goes on.
            self.manual = None;
            self.start_manual_failover(Step::Yielding {
                to: *replica,
                told: false,
            });
            self.decisions.push_back(Decision::PauseWrites);
        }
    }

    pub(super) fn hear_of_pause(&mut self, header: &Header) {
        if self.step() == Some(Step::AwaitingPause)
            && self.topology.me().primary() == Some(header.sender)
        {
            info!(
                "Received replication offset for paused master manual failover: {}",
                header.offset
            );
            self.set_step(Step::CatchingUp {
                offset: header.offset,
            });
        }
    }

    pub(super) fn advance_manual_failover(&mut self) {
        match self.step() {
            Some(Step::Yielding { to, told: false }) if self.facts.writes_are_paused => {
                self.set_step(Step::Yielding { to, told: true });
                self.tell(|node| node.id == to);
            }
            Some(Step::CatchingUp { offset })
                if self.facts.offset == offset && self.facts.primary_silent_ms.is_some() =>
            {
                info!("All master replication stream processed, manual failover can start.");
                self.set_step(Step::Campaigning);
                self.campaign();
            }
            Some(Step::Campaigning) => self.campaign(),
            _ => {}
        }
    }

    pub(super) fn tend_manual_failover(&mut self) {
        if self
            .manual
            .as_ref()
            .is_some_and(|manual| manual.ends < self.facts.now)
        {
            warn!("Manual failover timed out.");
            // The primary takes writes again, so votes that are still on their way must not count.
            self.election = None;
            self.end_manual_failover();
        }
        if let Some(Step::Yielding { to, .. }) = self.step() {
            self.set_step(Step::Yielding { to, told: false });
        }
    }

    fn may_campaign(&self) -> bool {
        let Some(primary) = self
            .topology
            .primary_of(self.topology.me())
            .filter(|primary| primary.is_voter())
        else {
            return false;
        };
        // The node timeout had to pass before anybody could act.
        let silence = self
            .facts
            .primary_silent_ms
            .map(|ms| ms - self.settings.node_timeout);
        let is_fresh = self
            .settings
            .max_silence
            .is_none_or(|max| silence.is_some_and(|silence| silence <= max));
        self.step() == Some(Step::Campaigning)
            || primary.has_failed() && is_fresh && !self.settings.never_fails_over
    }

    /// How many replicas of the same primary have more of its data.
    fn rank(&self) -> Ms {
        let me = self.topology.me();
        let is_ahead = |node: &&Node| {
            node.role == me.role && !node.never_fails_over && node.offset > me.offset
        };
        self.topology.others().filter(is_ahead).count() as Ms
    }

    pub(super) fn campaign(&mut self) {
        let duration = (2 * self.settings.node_timeout).max(MIN_ELECTION_MS);
        let now = self.facts.now;
        // After a lost election, the voters need as long again before they will vote for this shard.
        self.election
            .take_if(|election| now - election.begins > 2 * duration);
        if !self.may_campaign() {
            return;
        }
        let mut election = self
            .election
            .take()
            .unwrap_or_else(|| self.schedule_election());
        match election.epoch {
            None => {
                let rank = self.rank().max(election.rank);
                if self.manual.is_none() {
                    election.begins += (rank - election.rank) * RANK_DELAY_MS;
                }
                election.rank = rank;
                election.epoch = (now >= election.begins).then(|| self.ask_for_votes());
            }
            Some(epoch)
                if now - election.begins <= duration
                    && election.votes.len() >= self.topology.majority() =>
            {
                info!("Failover election won: I'm the new master.");
                self.topology.me_mut().config_epoch = epoch;
                return self.replace_my_primary();
            }
            Some(_) => {}
        }
        self.election = Some(election);
    }

    fn schedule_election(&mut self) -> Election {
        let (rank, role) = (self.rank(), self.topology.me().role);
        let delay = match self.manual {
            Some(_) => 0,
            None => DELAY_MS + self.random.random_range(0..DELAY_MS) + rank * RANK_DELAY_MS,
        };
        info!(
            "Start of election delayed for {delay} milliseconds (rank #{rank}, offset {}).",
            self.facts.offset
        );
        // So that the other replicas can rank themselves.
        self.tell(|node| node.role == role);
        Election {
            begins: self.facts.now + delay,
            rank,
            epoch: None,
            votes: BTreeSet::new(),
        }
    }

    fn ask_for_votes(&mut self) -> u64 {
        let epoch = self.topology.greatest_epoch().saturating_add(1);
        info!("Starting a failover election for epoch {epoch}.");
        self.topology.current_epoch = epoch;
        self.note(Unsaved::Urgently);
        self.broadcast(Kind::VoteRequest, Body::Empty, |_| true);
        epoch
    }

    pub(super) fn count_vote(&mut self, vote: &Header) {
        if let Some(election) = self
            .election
            .as_mut()
            .filter(|election| election.epoch == Some(vote.current_epoch))
            && self.topology[&vote.sender].is_voter()
        {
            election.votes.insert(vote.sender);
            self.campaign();
        }
    }

    /// Under the config epoch that this node has just taken.
    pub(super) fn replace_my_primary(&mut self) {
        let (me, primary) = (self.my_id(), self.topology.me().primary());
        self.topology.set_role(&me, Role::Primary);
        primary.inspect(|primary| self.topology.hand_over(primary, Some(&me)));
        self.decisions.push_back(Decision::Lead);
        self.end_manual_failover();
        self.reroute(Unsaved::Urgently);
        self.tell_everyone();
    }

    pub(super) fn consider_voting(&mut self, request: &Header) {
        if !self.topology.me().is_voter() {
            return;
        }
        let (candidate, epoch) = (&self.topology[&request.sender], request.current_epoch);
        let primary = match self.primary_to_replace(request) {
            Ok(primary) => primary,
            Err(objection) => return warn!("Failover auth denied to {candidate}: {objection}"),
        };
        let Some(link) = candidate.outbound else {
            return;
        };
        info!("Failover auth granted to {candidate} for epoch {epoch}");
        self.topology.last_vote_epoch = epoch;
        self.topology[&primary].replaced_at = Some(self.facts.now);
        self.note(Unsaved::Urgently);
        let vote = self.compose(Kind::Vote, Body::Empty, 1);
        self.actions.push(Action::SendVote(link, vote));
    }

    /// Or why the request gets no vote.
    fn primary_to_replace(&self, request: &Header) -> Result<NodeId, &'static str> {
        let topology = &self.topology;
        let primary = topology
            .primary_of(&topology[&request.sender])
            .ok_or("I don't know its master")?;
        let is_forced = request.marks & mark::FORCED != 0;
        let just_replaced = primary
            .replaced_at
            .is_some_and(|then| self.age(then) < VOTE_TIMEOUTS * self.settings.node_timeout);
        let mut owners = request
            .slots
            .iter()
            .filter_map(|slot| topology.claimant(slot));
        let objections = [
            (
                request.current_epoch < topology.current_epoch,
                "its epoch is over",
            ),
            (
                request.current_epoch <= topology.last_vote_epoch,
                "already voted in this epoch",
            ),
            (!is_forced && !primary.has_failed(), "its master is up"),
            (
                !is_forced && just_replaced,
                "voted for a replica of its master a moment ago",
            ),
            (
                owners.any(|owner| owner.config_epoch > request.config_epoch),
                "a slot that it claims has a newer owner",
            ),
        ];
        match objections.into_iter().find(|&(holds, _)| holds) {
            Some((_, objection)) => Err(objection),
            None => Ok(primary.id),
        }
    }
}
