//! A user: how to log in, and what may then be done.

use sha2::{Digest, Sha256};

use super::selector::{Refusal, Selector};
use crate::error::{AclRuleError, AdminError, echo};
use crate::server::spec::{Arg, Args, Spec};
use crate::text::hex;

/// A password's SHA-256, in hexadecimal. Passwords themselves are never kept.
type PasswordHash = String;

/// What rules are read against.
#[derive(Clone, Copy)]
pub struct RuleContext<'a> {
    pub commands: &'a [&'static Spec],
    /// `acl-pubsub-default allchannels`.
    pub all_channels: bool,
}

#[derive(Clone)]
pub struct User {
    pub name: Vec<u8>,
    pub enabled: bool,
    pub nopass: bool,
    /// Kept for showing: payloads are always checked.
    skips_sanitizing: bool,
    pub passwords: Vec<PasswordHash>,
    pub root: Selector,
    pub selectors: Vec<Selector>,
}

fn hash(password: &[u8]) -> PasswordHash {
    hex(&Sha256::digest(password))
}

fn given_hash(text: &[u8]) -> Result<PasswordHash, AclRuleError> {
    let valid = text.len() == 64
        && text
            .iter()
            .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
    valid
        .then(|| String::from_utf8_lossy(text).into_owned())
        .ok_or(AclRuleError::PasswordHash)
}

impl User {
    /// Disabled, and allowed nothing.
    pub fn new(name: &[u8], context: RuleContext) -> Self {
        Self {
            name: name.to_vec(),
            enabled: false,
            nopass: false,
            skips_sanitizing: false,
            passwords: Vec::new(),
            root: Selector::new(context.all_channels),
            selectors: Vec::new(),
        }
    }

    /// The user after all of the rules, or the first that is wrong. A selector in parentheses
    /// may be spread over several.
    pub fn with_rules(mut self, rules: Args, context: RuleContext) -> Result<Self, AdminError> {
        let mut rest = rules;
        while let [first, ..] = rest {
            let mut words = 1;
            if first.starts_with(b"(") {
                let last = rest.iter().position(|word| word.ends_with(b")"));
                words += last.ok_or_else(|| AdminError::AclParenthesis(echo(first)))?;
            }
            let rule = rest[..words].join(&b' ');
            self.apply(&rule, context)
                .map_err(|error| AdminError::AclRule(echo(&rule), error))?;
            rest = &rest[words..];
        }
        Ok(self)
    }

    fn apply(&mut self, rule: &[u8], context: RuleContext) -> Result<(), AclRuleError> {
        match (&*rule.keyword(), rule) {
            (_, []) => {}
            ("on", _) => self.enabled = true,
            ("off", _) => self.enabled = false,
            ("sanitize-payload", _) => self.skips_sanitizing = false,
            ("skip-sanitize-payload", _) => self.skips_sanitizing = true,
            ("nopass", _) => (self.nopass, self.passwords) = (true, Vec::new()),
            ("resetpass", _) => (self.nopass, self.passwords) = (false, Vec::new()),
            ("clearselectors", _) => self.selectors.clear(),
            ("reset", _) => *self = Self::new(&self.name, context),
            (_, [b'>', password @ ..]) => self.add_password(hash(password)),
            (_, [b'#', text @ ..]) => self.add_password(given_hash(text)?),
            (_, [b'<', password @ ..]) => self.remove_password(&hash(password))?,
            (_, [b'!', text @ ..]) => self.remove_password(&given_hash(text)?)?,
            (_, [b'(', rules @ .., b')']) => {
                let mut selector = Selector::new(context.all_channels);
                for rule in rules
                    .split(u8::is_ascii_whitespace)
                    .filter(|rule| !rule.is_empty())
                {
                    // Written out and read back, it would end the selector.
                    if rule.ends_with(b")") {
                        return Err(AclRuleError::Syntax);
                    }
                    selector.apply(rule, context.commands)?;
                }
                self.selectors.push(selector);
            }
            _ => self.root.apply(rule, context.commands)?,
        }
        Ok(())
    }

    /// What `requirepass` means: this password alone, or none needed if it is empty.
    pub fn require_password(&mut self, password: &[u8]) {
        self.nopass = password.is_empty();
        self.passwords = if self.nopass {
            Vec::new()
        } else {
            vec![hash(password)]
        };
    }

    fn add_password(&mut self, hash: PasswordHash) {
        self.nopass = false;
        if !self.passwords.contains(&hash) {
            self.passwords.push(hash);
        }
    }

    fn remove_password(&mut self, hash: &PasswordHash) -> Result<(), AclRuleError> {
        let index = self.passwords.iter().position(|known| known == hash);
        self.passwords
            .remove(index.ok_or(AclRuleError::NoSuchPassword)?);
        Ok(())
    }

    /// Takes the same time wherever the hashes differ.
    pub fn accepts(&self, password: &[u8]) -> bool {
        let given = hash(password);
        let equal = |known: &PasswordHash| {
            let bytes = known.bytes().zip(given.bytes());
            bytes.fold(0, |difference, (a, b)| {
                std::hint::black_box(difference | (a ^ b))
            }) == 0
        };
        self.enabled && (self.nopass || self.passwords.iter().any(equal))
    }

    fn all_selectors(&self) -> impl Iterator<Item = &Selector> {
        std::iter::once(&self.root).chain(&self.selectors)
    }

    /// On refusal, the reason is that of the selector that came closest.
    #[inline]
    pub fn check(&self, command: &Spec, args: Args) -> Result<(), Refusal> {
        let mut closest = Refusal::Command;
        for selector in self.all_selectors() {
            match selector.check(command, args) {
                Ok(()) => return Ok(()),
                Err(refusal) => closest = closest.max(refusal),
            }
        }
        Err(closest)
    }

    pub fn may_read_all_keys(&self, command: &Spec, args: Args) -> bool {
        self.all_selectors()
            .any(|selector| selector.may_read_all_keys() && selector.check(command, args).is_ok())
    }

    pub fn allows_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        self.all_selectors()
            .any(|selector| selector.allows_channel(name, is_pattern))
    }

    pub fn flags(&self) -> impl Iterator<Item = &'static str> {
        let state = if self.enabled { "on" } else { "off" };
        let payloads = if self.skips_sanitizing {
            "skip-sanitize-payload"
        } else {
            "sanitize-payload"
        };
        [Some(state), self.nopass.then_some("nopass"), Some(payloads)]
            .into_iter()
            .flatten()
    }

    /// Its line in ACL LIST, an ACL file or the configuration file.
    pub fn describe(&self) -> Vec<u8> {
        let mut words = vec![b"user".to_vec(), self.name.clone()];
        words.extend(self.flags().map(Vec::from));
        words.extend(self.passwords.iter().map(|hash| format!("#{hash}").into()));
        words.push(self.root.describe());
        words.extend(
            self.selectors
                .iter()
                .map(|selector| [b"(", &selector.describe()[..], b")"].concat()),
        );
        words.join(&b' ')
    }
}
