//! One client: a connection, or a stand-in through which a script or the AOF runs commands.

use std::rc::Rc;
use std::time::Duration;

use super::acl::SharedUser;
use super::blocking::Blocked;
use super::fieldsets::Fieldsets;
use super::pubsub::{Scope, Subscriptions};
use super::sockets::{ClientId, Connection, Input, Output};
use super::tracking::Tracked;
use super::transactions::{Transaction, Watched};
use crate::config::Access;
use crate::resp::Protocol;
use crate::server::propagation::Mark;
use crate::server::spec::Spec;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Normal,
    Monitor,
    /// A replica of this server.
    Replica,
    /// This replica's link to its primary.
    Primary,
    Script,
    Aof,
    /// A node that is taking slots from this one.
    SlotTarget,
    /// Runs the commands of the node that this one is taking slots from.
    SlotSource,
}

/// The classes that CLIENT LIST and the output limits know.
#[derive(Clone, Copy, PartialEq)]
pub enum Class {
    Normal,
    Pubsub,
    Replica,
    Primary,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Lifecycle {
    Open,
    /// No more requests are run; it closes once its output is sent.
    Draining,
    /// It is freed at the next safe moment.
    Closed,
}

#[derive(Clone, Copy, PartialEq)]
pub enum ReplyMode {
    On,
    Off,
    /// CLIENT REPLY SKIP is the running command; the next one is silent too.
    SkipNext,
    Skip,
}

/// The commands for which a replica sends the client to its primary.
#[derive(Clone, Copy, PartialEq)]
pub enum Redirection {
    None,
    Writes,
    All,
}

/// What a client says of itself.
#[derive(Default)]
pub struct Labels {
    pub name: String,
    pub library_name: String,
    pub library_version: String,
}

pub struct Client {
    pub id: ClientId,
    pub role: Role,
    pub lifecycle: Lifecycle,
    pub connection: Option<Connection>,
    pub input: Input,
    pub output: Output,
    pub db: usize,
    /// `None` has every permission.
    pub user: Option<SharedUser>,
    pub authenticated: bool,
    pub reply_mode: ReplyMode,
    pub no_evict: bool,
    pub no_touch: bool,
    pub redirection: Redirection,
    /// It has sent ASKING.
    pub is_asking: bool,
    /// Its certificate has yet to be looked at.
    pub logs_in_by_certificate: bool,
    pub labels: Option<Box<Labels>>,
    pub fieldsets: Option<Box<Fieldsets>>,

    /// Its buffers are lent out, so it must be neither served, flushed nor freed.
    pub(super) running: bool,
    /// Its next request waits for a pause to end.
    pub(super) postponed: bool,
    pub blocked: Option<Box<Blocked>>,
    pub transaction: Option<Box<Transaction>>,
    pub watched: Watched,
    pub subscriptions: Option<Box<Subscriptions>>,
    pub tracked: Option<Box<Tracked>>,

    /// Where its last write ends, for WAIT and WAITAOF.
    pub last_write: Mark,

    /// Uptimes.
    pub created: Duration,
    pub last_active: Duration,
    pub last_command: Option<&'static Spec>,
    pub commands_run: u64,
    /// Its share of the total that `maxmemory-clients` limits.
    pub(super) accounted_bytes: usize,
}

impl Client {
    pub(super) fn new(
        id: ClientId,
        role: Role,
        connection: Option<Connection>,
        now: Duration,
    ) -> Self {
        Self {
            id,
            role,
            lifecycle: Lifecycle::Open,
            connection,
            input: Input::default(),
            output: Output::default(),
            db: 0,
            user: None,
            authenticated: true,
            reply_mode: ReplyMode::On,
            no_evict: false,
            no_touch: false,
            redirection: Redirection::None,
            is_asking: false,
            logs_in_by_certificate: false,
            labels: None,
            fieldsets: None,
            running: false,
            postponed: false,
            blocked: None,
            transaction: None,
            watched: Watched::default(),
            subscriptions: None,
            tracked: None,

            last_write: Mark::default(),
            created: now,
            last_active: now,
            last_command: None,
            commands_run: 0,
            accounted_bytes: 0,
        }
    }

    /// What RESET does to the settings that no service keeps.
    pub(super) fn reset(&mut self) {
        (self.db, self.transaction, self.reply_mode) = (0, None, ReplyMode::On);
        (self.no_evict, self.no_touch, self.is_asking, self.fieldsets) =
            (false, false, false, None);
        if self.redirection == Redirection::Writes {
            self.redirection = Redirection::All;
        }
        self.output.reply.protocol = Protocol::Resp2;
        if let Some(labels) = &mut self.labels {
            labels.name.clear();
        }
    }

    #[inline]
    pub fn may_do_everything(&self) -> bool {
        self.user
            .as_ref()
            .is_none_or(|user| user.borrow().root.allows_everything())
    }

    /// Whether it has logged in as a node of the cluster, which is the only way for a connection to be no user.
    pub fn is_internal(&self) -> bool {
        self.user.is_none() && self.connection.is_some() && self.role != Role::Primary
    }

    pub fn is_user(&self, user: &SharedUser) -> bool {
        self.user.as_ref().is_some_and(|own| Rc::ptr_eq(own, user))
    }

    pub fn is_granted(&self, access: Access) -> bool {
        access == Access::Yes || (access == Access::Local && self.is_local())
    }

    #[inline]
    pub fn protocol(&self) -> Protocol {
        self.output.reply.protocol
    }

    #[inline]
    pub fn is_closing(&self) -> bool {
        self.lifecycle != Lifecycle::Open
    }

    #[inline]
    pub fn is_waiting(&self) -> bool {
        self.blocked.is_some() || self.postponed
    }

    #[inline]
    pub fn is_subscribed(&self) -> bool {
        self.subscriptions.is_some()
    }

    /// Whether its commands already ran elsewhere, and must not be refused here.
    #[inline]
    pub fn replays(&self) -> bool {
        matches!(self.role, Role::Primary | Role::Aof | Role::SlotSource)
    }

    /// Whether it counts towards `maxmemory-clients`.
    pub fn is_evictable(&self) -> bool {
        !self.no_evict
            && self.lifecycle != Lifecycle::Closed
            && matches!(self.role, Role::Normal | Role::Monitor)
    }

    pub fn is_local(&self) -> bool {
        self.connection.as_ref().is_some_and(Connection::is_local)
    }

    #[inline]
    pub fn class(&self) -> Class {
        match self.role {
            Role::Primary => Class::Primary,
            Role::Replica | Role::SlotTarget => Class::Replica,
            _ if self.is_subscribed() => Class::Pubsub,
            _ => Class::Normal,
        }
    }

    pub fn name(&self) -> &str {
        self.labels.as_ref().map_or("", |labels| &labels.name)
    }

    pub fn address(&self) -> String {
        self.connection
            .as_ref()
            .map(Connection::peer_name)
            .unwrap_or_default()
    }

    pub fn local_address(&self) -> String {
        self.connection
            .as_ref()
            .map(Connection::local_name)
            .unwrap_or_default()
    }

    pub fn subscription_count(&self, scope: Scope) -> usize {
        self.subscriptions
            .as_ref()
            .map_or(0, |subscriptions| subscriptions.of(scope).len())
    }

    pub fn subscribed_to(&self, scope: Scope) -> Vec<Rc<[u8]>> {
        self.subscriptions
            .iter()
            .flat_map(|subscriptions| subscriptions.of(scope))
            .cloned()
            .collect()
    }

    pub fn queued_bytes(&self) -> usize {
        self.transaction
            .as_ref()
            .map_or(0, |transaction| transaction.heap_bytes)
    }

    /// All the memory that would be freed with it.
    pub fn memory_bytes(&self) -> usize {
        let subscriptions = self
            .subscriptions
            .as_ref()
            .map_or(0, |subscriptions| subscriptions.heap_bytes);
        size_of::<Self>()
            + self.input.charged_bytes()
            + self.output.heap_bytes()
            + self.queued_bytes()
            + self.watched.heap_bytes
            + subscriptions
            + self.fieldsets.as_deref().map_or(0, Fieldsets::heap_bytes)
            + self
                .tracked
                .as_ref()
                .map_or(0, |tracked| tracked.heap_bytes)
    }
}
