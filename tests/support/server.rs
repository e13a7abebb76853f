//! A server process with a folder and a loopback port of its own, ended when dropped.

use std::ffi::OsString;
use std::fs::{self, File};
use std::net::TcpListener;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::process::{self, Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::{env, thread};

use tempfile::TempDir;

use super::{Client, wait_until, words};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Program {
    Aeon,
    /// The reference: Aeon answers as it does.
    Redis810,
    Redis82,
    Valkey91,
    Redis70,
}

impl Program {
    pub const PEERS: [Self; 4] = [Self::Redis810, Self::Redis82, Self::Valkey91, Self::Redis70];

    /// A peer finds a module by its full path.
    fn argument(self, word: Vec<u8>) -> OsString {
        match str::from_utf8(&word) {
            Ok(module) if self != Self::Aeon && module.ends_with(".so") => peer_tool(module).into(),
            _ => OsString::from_vec(word),
        }
    }

    /// `AEON_SERVER` names another build of Aeon to test.
    pub fn path(self) -> PathBuf {
        match self {
            Self::Aeon => env::var_os("AEON_SERVER")
                .map_or(env!("CARGO_BIN_EXE_aeon-server").into(), PathBuf::from),
            Self::Redis810 => peer_tool("redis-8.10"),
            Self::Redis82 => peer_tool("redis-8.2"),
            Self::Valkey91 => peer_tool("valkey-9.1"),
            Self::Redis70 => peer_tool("redis-7.0"),
        }
    }
}

/// The path of something that `tools/peers` installs, such as `redis-cli`.
pub fn peer_tool(name: &str) -> PathBuf {
    let folder = env::var_os("PEERS_DIR").expect("PEERS_DIR is not set: run `make interop`");
    PathBuf::from(folder).join(name)
}

/// A port below the range that the kernel gives to outgoing connections, so that it is still free
/// when its server restarts.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next =
        || 22_000 + (process::id() % 20 * 500 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 10_000;
    let mut ports = (0..10_000).map(|_| next() as u16);
    ports
        .find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
        .expect("no free port")
}

/// Unless its flags say otherwise, a server has DEBUG allowed and no save points. The public fields
/// may be changed between starts.
pub struct Server {
    pub program: Program,
    pub flags: String,
    /// A configuration file, which then decides everything but the address and port.
    pub config_file: Option<PathBuf>,
    pub port: u16,
    /// A command that prepares the process and then becomes the server, such as `env A=b`.
    pub wrapper: Vec<String>,
    folder: TempDir,
    process: Option<Child>,
}

impl Server {
    /// Starts Aeon.
    #[track_caller]
    pub fn aeon(flags: &str) -> Self {
        Self::running(Program::Aeon, flags)
    }

    #[track_caller]
    pub fn running(program: Program, flags: &str) -> Self {
        let mut server = Self::stopped(program, flags);
        server.start();
        server
    }

    /// A server not yet started, so that files can be put in its folder first.
    pub fn stopped(program: Program, flags: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join("data")).unwrap();
        Self {
            program,
            flags: flags.into(),
            config_file: None,
            port: free_port(),
            wrapper: Vec::new(),
            folder,
            process: None,
        }
    }

    /// A path in the working directory of the server.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join("data").join(name)
    }

    #[track_caller]
    pub fn client(&self) -> Client {
        Client::connect(self.port).unwrap()
    }

    /// Starts the process without waiting for it to be ready.
    pub fn spawn(&mut self) {
        assert!(self.process.is_none(), "already running");
        let mut args = format!("--port {} --bind 127.0.0.1 ", self.port);
        if self.config_file.is_none() {
            args += "--save \"\" --enable-debug-command yes ";
        }
        if let (Program::Aeon, Ok(method)) = (self.program, std::env::var("SNAPSHOT_METHOD")) {
            args += &format!("--snapshot-method {method} ");
        }
        let log = File::create(self.folder.path().join("log")).unwrap();
        let mut line: Vec<PathBuf> = self.wrapper.iter().map(PathBuf::from).collect();
        line.push(self.program.path());
        let process = Command::new(&line[0])
            .args(&line[1..])
            .args(&self.config_file)
            .args(
                words(&(args + &self.flags))
                    .into_iter()
                    .map(|word| self.program.argument(word)),
            )
            .current_dir(self.path(""))
            .stdin(Stdio::null())
            .stderr(log.try_clone().unwrap())
            .stdout(log)
            .spawn();
        self.process = Some(process.unwrap());
    }

    /// Starts the process and waits until it has loaded its data.
    #[track_caller]
    pub fn start(&mut self) {
        assert!(self.try_start(), "{:?} did not start", self.program);
    }

    /// Asserts that the server exits with a failure instead of starting, and returns its output.
    #[track_caller]
    pub fn refuses_to_start(&mut self) -> String {
        assert!(!self.try_start(), "it started");
        assert_eq!(self.wait_for_exit().code(), Some(1));
        self.log()
    }

    fn try_start(&mut self) -> bool {
        self.spawn();
        let mut is_ready = false;
        wait_until("the server is ready", || {
            is_ready = self.log().contains("Ready to accept connections");
            is_ready || self.process().try_wait().unwrap().is_some()
        });
        is_ready
    }

    fn process(&mut self) -> &mut Child {
        self.process.as_mut().expect("not running")
    }

    pub fn pid(&self) -> u32 {
        self.process.as_ref().expect("not running").id()
    }

    /// Sends a signal, such as `libc::SIGINT`.
    pub fn signal(&self, signal: i32) {
        // SAFETY: `kill` touches no memory, and the id is that of a child not yet waited for.
        assert_eq!(unsafe { libc::kill(self.pid() as i32, signal) }, 0);
    }

    #[track_caller]
    pub fn wait_for_exit(&mut self) -> ExitStatus {
        wait_until("the server exits", || {
            self.process().try_wait().unwrap().is_some()
        });
        self.process.take().unwrap().wait().unwrap()
    }

    /// A clean shutdown, by SIGTERM.
    #[track_caller]
    pub fn stop(&mut self) {
        self.signal(libc::SIGTERM);
        assert!(self.wait_for_exit().success());
    }

    /// `kill -9`, of the server and of any child that it has forked.
    pub fn kill(&mut self) {
        let Some(mut process) = self.process.take() else {
            return;
        };
        let children = children_of(process.id());
        let _ = process.kill();
        children.into_iter().for_each(kill);
        let _ = process.wait();
    }

    /// `kill -9` of the child that is saving or rewriting.
    #[track_caller]
    pub fn kill_child(&self) {
        kill(*children_of(self.pid()).first().expect("no child"));
    }

    /// A new server, not yet started, on a copy of this one's files.
    pub fn copy(&self, program: Program, flags: &str) -> Self {
        let copy = Self::stopped(program, flags);
        copy_folder(&self.path(""), &copy.path(""));
        copy
    }

    /// Starts it, and returns it.
    #[track_caller]
    pub fn started(mut self) -> Self {
        self.start();
        self
    }

    #[track_caller]
    pub fn restart(&mut self) {
        self.stop();
        self.start();
    }

    /// Standard output and error since the last start.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join("log")).unwrap_or_default())
            .into()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_until(&format!("the log has {text:?}"), || {
            self.log().contains(text)
        });
    }
}

fn children_of(pid: u32) -> Vec<i32> {
    let ids = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap_or_default();
    ids.split_whitespace().flat_map(str::parse).collect()
}

fn kill(pid: i32) {
    // SAFETY: `kill` touches no memory.
    unsafe { libc::kill(pid, libc::SIGKILL) };
}

pub fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy_folder(&entry.path(), &to.join(entry.file_name())),
            false => _ = fs::copy(entry.path(), to.join(entry.file_name())).unwrap(),
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() {
            eprintln!(
                "--- log of {:?} on port {}\n{}",
                self.program,
                self.port,
                self.log()
            );
        }
    }
}
