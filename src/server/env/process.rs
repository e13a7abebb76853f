//! The server as a process: what it knows of itself, and what it shows to its supervisor, to `ps`
//! and to the kernel's out-of-memory killer.

use std::cell::Cell;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use log::{info, warn};

use crate::config::{Config, OomScoreAdj, Supervised};
use crate::server::observe::Info;
use crate::server::observe::logging::{self, Role};
use crate::sys::{cause, cause_at, process};
use crate::text::hex;

const DEFAULT_PIDFILE: &str = "/var/run/redis.pid";

pub struct Process {
    id: u32,
    run_id: String,
    executable: PathBuf,
    /// What the process was started as, for its title.
    name: String,
    supervised: bool,
    pidfile: Option<PathBuf>,
    /// The score it was started with, once `oom-score-adj` has changed that.
    original_oom_score: Cell<Option<i64>>,
}

impl Process {
    /// Detaches first, if the settings say so.
    pub fn start(config: &Config) -> io::Result<Self> {
        let wants_systemd = matches!(config.supervised, Supervised::Systemd | Supervised::Auto);
        let supervised = wants_systemd && env::var_os("NOTIFY_SOCKET").is_some();
        if !supervised && matches!(config.supervised, Supervised::Systemd | Supervised::Upstart) {
            warn!(
                "{} supervision requested, but no NOTIFY_SOCKET was found; going on without",
                config.supervised.name()
            );
        }
        if config.daemonize && !supervised {
            process::daemonize()?;
        }
        Ok(Self {
            id: std::process::id(),
            run_id: random_id(),
            executable: env::current_exe().unwrap_or_default(),
            name: env::args_os()
                .next()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned(),
            supervised,
            pidfile: config
                .pidfile
                .clone()
                .or_else(|| (config.daemonize && !supervised).then(|| DEFAULT_PIDFILE.into())),
            original_oom_score: Cell::new(None),
        })
    }

    pub fn write_pidfile(&self) {
        let Some(path) = &self.pidfile else {
            return;
        };
        if let Some(other) = pid_in(path).filter(|&pid| pid != self.id && self.is_server(pid)) {
            warn!(
                "The PID file {} is left to the server that it names, which is running (pid {other})",
                path.display()
            );
        } else if let Err(error) = fs::write(path, format!("{}\n", self.id)) {
            warn!("Failed to write PID file: {}", cause_at(path, &error));
        }
    }

    /// After a crash, the id in a file may have passed to any other program.
    fn is_server(&self, pid: u32) -> bool {
        let program = fs::read_link(format!("/proc/{pid}/exe")).unwrap_or_default();
        let name = program.file_name().unwrap_or_default().to_string_lossy();
        !name.is_empty()
            && (program == self.executable
                || ["aeon-", "redis-", "valkey-"]
                    .iter()
                    .any(|family| name.starts_with(family)))
    }

    pub fn remove_pidfile(&self) {
        if let Some(path) = &self.pidfile
            && pid_in(path) == Some(self.id)
        {
            info!("Removing the pid file.");
            _ = fs::remove_file(path);
        }
    }

    pub fn write_info(&self, info: &mut Info) {
        info.field("process_id", self.id)
            .field(
                "process_supervised",
                if self.supervised { "systemd" } else { "no" },
            )
            .field("run_id", &self.run_id)
            .field("executable", self.executable.display());
    }

    fn set_oom_score(&self, mode: OomScoreAdj, score: i64) -> io::Result<()> {
        let original = self.original_oom_score.take();
        if mode == OomScoreAdj::No {
            return original.map_or(Ok(()), process::set_oom_score);
        }
        let original = original.map_or_else(process::oom_score, Ok)?;
        self.original_oom_score.set(Some(original));
        process::set_oom_score(match mode {
            OomScoreAdj::Relative => original + score,
            _ => score,
        })
    }

    pub fn tell_supervisor(&self, states: &[sd_notify::NotifyState]) {
        if self.supervised
            && let Err(error) = notify(states)
        {
            warn!("Can't notify systemd: {}", cause(&error));
        }
    }

    pub fn is_child(&self) -> bool {
        std::process::id() != self.id
    }

    fn own_role(&self, config: &Config) -> Role {
        if self.is_child() {
            Role::Child
        } else if config.replicaof.is_some() {
            Role::Replica
        } else {
            Role::Primary
        }
    }

    pub fn role_changed(&self, config: &Config) {
        logging::set_role(self.own_role(config));
        _ = self.adjust_oom_score(config);
    }

    /// Tells the kernel how readily to kill this process. A failure has been logged.
    pub fn adjust_oom_score(&self, config: &Config) -> io::Result<()> {
        let [primary, replica, child] = config.oom_score_adj_values;
        let score = match self.own_role(config) {
            Role::Primary => primary,
            Role::Replica => replica,
            Role::Child => child,
        };
        self.set_oom_score(config.oom_score_adj, score)
            .inspect_err(|error| warn!("Unable to write oom_score_adj: {}", cause(error)))
    }

    /// A child passes a name for its job.
    pub fn set_title(&self, job: Option<&str>, config: &Config) {
        if !config.set_proc_title {
            return;
        }
        let socket = config.unixsocket.clone().unwrap_or_default();
        let host = config.bind.first().map_or("*", String::as_str);
        let address = match (config.port, config.tls_port) {
            (0, 0) => format!("unixsocket:{}", socket.display()),
            (0, port) | (port, _) => format!("{host}:{port}"),
        };
        let file = config
            .file
            .as_ref()
            .map_or("-".to_owned(), |path| path.display().to_string());
        let values = [
            ("{title}", job.unwrap_or(&self.name)),
            ("{listen-addr}", &address),
            (
                "{server-mode}",
                if config.cluster_enabled {
                    "[cluster]"
                } else {
                    ""
                },
            ),
            ("{port}", &config.port.to_string()),
            ("{tls-port}", &config.tls_port.to_string()),
            ("{unixsocket}", &socket.to_string_lossy()),
            ("{config-file}", &file),
        ];
        let title = values.iter().fold(
            config.proc_title_template.clone(),
            |title, (name, value)| title.replace(name, value),
        );
        process::set_title(title.trim());
    }
}

fn pid_in(path: &Path) -> Option<u32> {
    let is_small = fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() < 32);
    fs::read_to_string(is_small.then_some(path)?)
        .ok()?
        .trim()
        .parse()
        .ok()
}

/// The crate knows sockets by path only; systemd's protocol also has abstract names.
fn notify(states: &[sd_notify::NotifyState]) -> io::Result<()> {
    let socket = env::var_os("NOTIFY_SOCKET").unwrap_or_default();
    let Some(name) = socket.as_encoded_bytes().strip_prefix(b"@") else {
        return sd_notify::notify(states);
    };
    let message: String = states.iter().map(|state| format!("{state}\n")).collect();
    UnixDatagram::unbound()?
        .send_to_addr(message.as_bytes(), &SocketAddr::from_abstract_name(name)?)
        .map(drop)
}

/// Forty hexadecimal digits.
pub fn random_id() -> String {
    hex(&rand::random::<[u8; 20]>())
}
