//! Access control: users, logging in, and the check of each request.
//!
//! A client shares its user with the table, so a change to the user applies at once.

mod file;
mod log;
mod selector;
mod user;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use super::pubsub::Scope;
use super::{Client, ClientId, Clients, Connection};
use crate::config::{Config, PubsubDefault};
use crate::error::{AdminError, Error, echo};
use crate::server::env::Env;
use crate::server::observe::Info;
use crate::server::spec::{Args, Spec};
use log::AclLog;
pub use log::Reason;
pub use selector::{Refusal, Selector};
use user::RuleContext;
pub use user::User;

pub type SharedUser = Rc<RefCell<User>>;

pub const DEFAULT_NAME: &[u8] = b"default";

pub struct Acl {
    users: BTreeMap<Vec<u8>, SharedUser>,
    default_user: SharedUser,
    commands: Vec<&'static Spec>,
    log: AclLog,
    /// By [`Reason`].
    denials: [u64; 5],
}

fn open_default_user(commands: &[&'static Spec]) -> User {
    let context = RuleContext {
        commands,
        all_channels: true,
    };
    let user =
        User::new(DEFAULT_NAME, context).with_rules(&[b"on", b"nopass", b"~*", b"+@all"], context);
    user.expect("the built-in rules are valid")
}

impl Acl {
    pub fn new(commands: Vec<&'static Spec>) -> Self {
        let default_user = Rc::new(RefCell::new(open_default_user(&commands)));
        let users = BTreeMap::from([(DEFAULT_NAME.to_vec(), Rc::clone(&default_user))]);
        Self {
            users,
            default_user,
            commands,
            log: AclLog::default(),
            denials: [0; _],
        }
    }

    pub fn default_user(&self) -> &SharedUser {
        &self.default_user
    }

    pub fn user(&self, name: &[u8]) -> Option<&SharedUser> {
        self.users.get(name)
    }

    pub fn names(&self) -> impl Iterator<Item = &Vec<u8>> {
        self.users.keys()
    }

    pub fn describe_users(&self) -> impl Iterator<Item = Vec<u8>> {
        self.users.values().map(|user| user.borrow().describe())
    }

    pub fn log_mut(&mut self) -> &mut AclLog {
        &mut self.log
    }

    pub fn reset_stats(&mut self) {
        self.denials = [0; _];
    }

    pub(super) fn write_stats(&self, info: &mut Info) {
        for (name, count) in ["auth", "cmd", "key", "channel", "tls_cert"]
            .iter()
            .zip(self.denials)
        {
            info.field(format_args!("acl_access_denied_{name}"), count);
        }
    }
}

/// A request that a user may not make.
pub struct Denial {
    pub reason: Reason,
    object: Vec<u8>,
    username: Vec<u8>,
}

impl Denial {
    pub fn new(user: &User, refusal: Refusal, command: &Spec, args: Args) -> Self {
        let (reason, object) = match refusal {
            Refusal::Command => (Reason::Command, command.name.as_bytes()),
            Refusal::Key(index) => (Reason::Key, args[index]),
            Refusal::Channel(index) => (Reason::Channel, args[index]),
        };
        Self {
            reason,
            object: object.to_vec(),
            username: user.name.clone(),
        }
    }

    /// Names the key or channel too.
    pub fn in_full(&self) -> String {
        let verb = if self.reason == Reason::Command {
            "run"
        } else {
            "access"
        };
        let (user, object, kind) = (echo(&self.username), echo(&self.object), self.reason.name());
        format!("User {user} has no permissions to {verb} the '{object}' {kind}")
    }

    pub fn in_short(&self) -> String {
        match self.reason {
            Reason::Command => self.in_full(),
            reason => format!("No permissions to access a {}", reason.name()),
        }
    }

    pub fn into_error(self) -> Error {
        Error::NoPermission(self.in_short())
    }
}

impl Acl {
    pub fn log_in(
        &mut self,
        name: &[u8],
        password: &[u8],
        id: ClientId,
        clients: &mut Clients,
        env: &Env,
    ) -> Result<(), AdminError> {
        let Some(user) = self
            .user(name)
            .filter(|user| user.borrow().accepts(password))
        else {
            let command = clients[id]
                .last_command
                .map_or("AUTH", |command| command.name);
            let denial = Denial {
                reason: Reason::Auth,
                object: command.to_uppercase().into(),
                username: name.to_vec(),
            };
            self.record(&denial, id, clients, env);
            return Err(AdminError::WrongPassword);
        };
        let client = &mut clients[id];
        (client.user, client.authenticated) = (Some(Rc::clone(user)), true);
        Ok(())
    }

    /// Before a client's first request. If its certificate names no user who is on, it stays the default user.
    #[cold]
    pub fn log_in_by_certificate(&mut self, id: ClientId, clients: &mut Clients, env: &Env) {
        let client = &mut clients[id];
        client.logs_in_by_certificate = false;
        let Some(name) = client
            .connection
            .as_ref()
            .and_then(Connection::certified_name)
        else {
            return;
        };
        if let Some(user) = self.user(name).filter(|user| user.borrow().enabled) {
            (client.user, client.authenticated) = (Some(Rc::clone(user)), true);
        } else {
            let denial = Denial {
                reason: Reason::Certificate,
                object: Vec::new(),
                username: name.to_vec(),
            };
            self.record(&denial, id, clients, env);
        }
    }

    /// A denial is written to the ACL log.
    #[inline]
    pub fn check(
        &mut self,
        command: &Spec,
        args: Args,
        id: ClientId,
        clients: &Clients,
        env: &Env,
    ) -> Result<(), Box<Denial>> {
        if clients[id].may_do_everything() {
            return Ok(());
        }
        self.check_rules(command, args, id, clients, env)
    }

    #[inline(never)]
    fn check_rules(
        &mut self,
        command: &Spec,
        args: Args,
        id: ClientId,
        clients: &Clients,
        env: &Env,
    ) -> Result<(), Box<Denial>> {
        if let Some(user) = clients[id].user.as_ref().map(|user| user.borrow())
            && let Err(refusal) = user.check(command, args)
        {
            let denial = Denial::new(&user, refusal, command, args);
            self.record(&denial, id, clients, env);
            return Err(Box::new(denial));
        }
        Ok(())
    }

    fn record(&mut self, denial: &Denial, id: ClientId, clients: &Clients, env: &Env) {
        self.denials[denial.reason as usize] += 1;
        self.log.add(
            denial.reason,
            &denial.object,
            &denial.username,
            id,
            clients,
            env,
        );
    }

    fn rule_context(&self, config: &Config) -> RuleContext<'_> {
        RuleContext {
            commands: &self.commands,
            all_channels: config.acl_pubsub_default == PubsubDefault::AllChannels,
        }
    }

    /// Applies all of the rules or none, creating the user if need be.
    pub fn set_user(
        &mut self,
        name: &[u8],
        rules: Args,
        clients: &mut Clients,
        config: &Config,
    ) -> Result<(), AdminError> {
        if selector::has_spaces(name) {
            return Err(AdminError::UserName);
        }
        let context = self.rule_context(config);
        let user = self
            .user(name)
            .map_or_else(|| User::new(name, context), |user| user.borrow().clone());
        self.put_user(user.with_rules(rules, context)?, clients);
        Ok(())
    }

    /// Clients subscribed to what the user may no longer hear are disconnected.
    fn put_user(&mut self, user: User, clients: &mut Clients) {
        let Some(shared) = self.user(&user.name) else {
            self.users
                .insert(user.name.clone(), Rc::new(RefCell::new(user)));
            return;
        };
        disconnect(clients, shared, |client| {
            Scope::ALL.into_iter().any(|scope| {
                let names = client.subscribed_to(scope);
                names
                    .iter()
                    .any(|name| !user.allows_channel(name, scope == Scope::Pattern))
            })
        });
        shared.replace(user);
    }

    pub fn remove_user(&mut self, name: &[u8], clients: &mut Clients) -> bool {
        let removed = self.users.remove(name);
        removed
            .inspect(|user| disconnect(clients, user, |_| true))
            .is_some()
    }
}

fn disconnect(clients: &mut Clients, user: &SharedUser, affected: impl Fn(&Client) -> bool) {
    for id in clients.ids_where(|client| client.is_user(user) && affected(client)) {
        clients.kill(id);
    }
}
