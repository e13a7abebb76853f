//! Users from the configuration file or an ACL file, and saving them to the latter.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use super::selector::has_spaces;
use super::{Acl, DEFAULT_NAME, User};
use crate::atomic_file::AtomicFile;
use crate::config::Config;
use crate::error::{AdminError, echo};
use crate::server::clients::Clients;
use crate::server::spec::Args;
use crate::sys::cause;
use crate::text::quote;

type Users = BTreeMap<Vec<u8>, User>;

impl Acl {
    pub fn load_at_start(&mut self, clients: &mut Clients, config: &Config) -> Result<(), String> {
        if config.aclfile.is_some() && !config.users.is_empty() {
            return Err("Configuring Redis with users defined in redis.conf and at the same setting an ACL file path is invalid. Please define either an ACL file or declare users directly in your redis.conf, but not both.".to_owned());
        }
        self.default_user()
            .borrow_mut()
            .require_password(&config.requirepass);
        if let Some(path) = config.aclfile.clone() {
            return self
                .load_file(&path, clients, config)
                .map_err(|error| format!("Aborting Redis startup because of ACL errors: {error}"));
        }
        let mut users = Users::new();
        for line in &config.users {
            let words: Vec<_> = line.iter().map(Vec::as_slice).collect();
            self.declare_user(&words, &mut users, config)
                .map_err(|error| format!("Error in user declaration: {error}"))?;
        }
        users
            .into_values()
            .for_each(|user| self.put_user(user, clients));
        Ok(())
    }

    /// Adds the user of one line: a name, then rules.
    fn declare_user(&self, words: Args, users: &mut Users, config: &Config) -> Result<(), String> {
        let [name, rules @ ..] = words else {
            return Err("should start with user keyword followed by the username".to_owned());
        };
        if has_spaces(name) {
            return Err(format!(
                "username '{}' contains invalid characters",
                echo(name)
            ));
        }
        if users.contains_key(*name) {
            return Err(format!("Duplicate user '{}' found", echo(name)));
        }
        let context = self.rule_context(config);
        let user = User::new(name, context)
            .with_rules(rules, context)
            .map_err(|error| match error {
                // A rule that sets a password must not reach the log.
                AdminError::AclRule(rule, error) if rule.starts_with(['>', '<', '#', '!']) => {
                    error.to_string()
                }
                AdminError::AclRule(rule, error) => {
                    format!("Error in applying operation '{rule}': {error}")
                }
                other => other.to_string().replacen("ERR ", "", 1),
            })?;
        users.insert(name.to_vec(), user);
        Ok(())
    }

    /// Replaces all users by those of the file, or changes nothing.
    pub fn load_file(
        &mut self,
        path: &Path,
        clients: &mut Clients,
        config: &Config,
    ) -> Result<(), String> {
        let (text, path) = (crate::config::lines_of(path), path.display());
        let text = text.map_err(|error| {
            format!(
                "Error loading ACLs, opening file '{path}': {}",
                cause(&error)
            )
        })?;

        let (mut users, mut errors) = (Users::new(), String::new());
        for (number, line) in (1..).zip(&text) {
            let words: Vec<_> = line
                .split(u8::is_ascii_whitespace)
                .filter(|word| !word.is_empty())
                .collect();
            let declared = match &words[..] {
                [] | [[b'#', ..], ..] => Ok(()),
                [b"user", words @ ..] => self.declare_user(words, &mut users, config),
                _ => self.declare_user(&[], &mut users, config),
            };
            if let Err(error) = declared {
                errors += &format!("{path}:{number}: {error}. ");
            }
        }
        if !errors.is_empty() {
            return Err(errors
                + "WARNING: ACL errors detected, no change to the previously active ACL rules was performed");
        }
        users.entry(DEFAULT_NAME.to_vec()).or_insert_with(|| {
            // Redis forgets `requirepass` here, which opens the server.
            let mut user = super::open_default_user(&self.commands);
            user.require_password(&config.requirepass);
            user
        });
        let gone: Vec<_> = self
            .users
            .keys()
            .filter(|name| !users.contains_key(*name))
            .cloned()
            .collect();
        gone.iter()
            .for_each(|name| _ = self.remove_user(name, clients));
        users
            .into_values()
            .for_each(|user| self.put_user(user, clients));
        Ok(())
    }

    /// The `user` lines for CONFIG REWRITE. The default user needs none while `requirepass`
    /// says all there is to say, and with a line it would outrank a later `requirepass`.
    pub fn lines_for_config(&self, config: &Config) -> Vec<String> {
        let mut implied = super::open_default_user(&self.commands);
        implied.require_password(&config.requirepass);
        let lines = self
            .describe_users()
            .filter(|line| config.aclfile.is_none() && *line != implied.describe());
        let word = |word: &[u8]| match word
            .iter()
            .all(|byte| byte.is_ascii_graphic() && !b"\"'".contains(byte))
        {
            true => String::from_utf8_lossy(word).into_owned(),
            false => quote(word),
        };
        lines
            .map(|line| {
                line.split(|&byte| byte == b' ')
                    .map(word)
                    .collect::<Vec<_>>()
                    .join(" ")
            })
            .collect()
    }

    pub fn save_file(&self, path: &Path) -> io::Result<()> {
        let mut text = self.describe_users().collect::<Vec<_>>().join(&b'\n');
        text.push(b'\n');
        AtomicFile::replace_anywhere(path, &text)
    }
}
