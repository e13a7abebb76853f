//! A blocking client with terse assertions. Commands are lines, split by [`words`].

use std::collections::BTreeMap;
use std::io::{self, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::path::Path;

use super::{PATIENCE, Reply, wait_until, words};

trait Socket: Read + Write + Send {}
impl<T: Read + Write + Send> Socket for T {}

pub struct Client(BufReader<Box<dyn Socket>>);

impl Client {
    pub fn connect(port: u16) -> io::Result<Self> {
        let socket = TcpStream::connect(("127.0.0.1", port))?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(Box::new(socket))))
    }

    pub fn connect_unix(path: &Path) -> io::Result<Self> {
        let socket = UnixStream::connect(path)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(Box::new(socket))))
    }

    /// Switches to RESP3.
    pub fn resp3(mut self) -> Self {
        assert_eq!(self.call("HELLO 3").field("proto").integer(), 3);
        self
    }

    /// Writes bytes as they are.
    #[track_caller]
    pub fn send_raw(&mut self, bytes: &[u8]) {
        self.0.get_mut().write_all(bytes).unwrap();
    }

    /// Sends a command without waiting for its reply.
    #[track_caller]
    pub fn send(&mut self, command: &str) {
        self.send_raw(&encode(&words(command)));
    }

    #[track_caller]
    pub fn read(&mut self) -> Reply {
        Reply::read(&mut self.0).unwrap()
    }

    /// For conversations that the server may break off.
    pub fn try_call(&mut self, args: &[impl AsRef<[u8]>]) -> io::Result<Reply> {
        self.0.get_mut().write_all(&encode(args))?;
        Reply::read(&mut self.0)
    }

    #[track_caller]
    pub fn call_args(&mut self, args: &[&[u8]]) -> Reply {
        self.try_call(args).unwrap()
    }

    #[track_caller]
    pub fn call(&mut self, command: &str) -> Reply {
        self.send(command);
        self.read()
    }

    /// Runs a command that must not fail.
    #[track_caller]
    pub fn run(&mut self, command: &str) -> Reply {
        let reply = self.call(command);
        assert!(!matches!(reply, Reply::Error(_)), "{command}: {reply}");
        reply
    }

    /// Asserts the reply, in its short form.
    #[track_caller]
    pub fn check(&mut self, command: &str, expected: &str) {
        assert_eq!(self.call(command).to_string(), expected, "{command}");
    }

    /// [`check`](Self::check) for each command in turn.
    #[track_caller]
    pub fn talk(&mut self, conversation: &[(&str, &str)]) {
        for (command, expected) in conversation {
            self.check(command, expected);
        }
    }

    /// Asserts an error that contains `text`.
    #[track_caller]
    pub fn fails(&mut self, command: &str, text: &str) {
        let reply = self.call(command);
        assert!(
            matches!(&reply, Reply::Error(error) if error.contains(text)),
            "{command}: {reply}"
        );
    }

    /// Asserts the next reply or message, in its short form.
    #[track_caller]
    pub fn receives(&mut self, expected: &str) {
        assert_eq!(self.read().to_string(), expected);
    }

    /// Repeats a command until it gets this reply.
    #[track_caller]
    pub fn wait_for(&mut self, command: &str, expected: &str) {
        wait_until(&format!("{command} gives {expected}"), || {
            self.call(command).to_string() == expected
        });
    }

    /// Waits for the server to close the connection, and returns what it sent before.
    #[track_caller]
    pub fn wait_closed(&mut self) -> Vec<u8> {
        let mut rest = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut rest) {
            assert_eq!(error.kind(), io::ErrorKind::ConnectionReset, "still open");
        }
        rest
    }

    /// One field of INFO; empty if it is not there.
    pub fn info(&mut self, field: &str) -> String {
        let info = self.run("INFO everything").to_string();
        let value = info
            .lines()
            .find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.unwrap_or_default().to_owned()
    }

    #[track_caller]
    pub fn info_number(&mut self, field: &str) -> i64 {
        self.info(field).parse().expect(field)
    }

    #[track_caller]
    pub fn wait_for_info(&mut self, field: &str, expected: &str) {
        wait_until(&format!("{field} is {expected}"), || {
            self.info(field) == expected
        });
    }

    /// Runs BGSAVE or BGREWRITEAOF, and waits for the child to end.
    #[track_caller]
    pub fn run_in_background(&mut self, command: &str) {
        self.run(command);
        self.wait_for_children();
    }

    #[track_caller]
    pub fn wait_for_children(&mut self) {
        for field in [
            "aof_rewrite_scheduled",
            "aof_rewrite_in_progress",
            "rdb_bgsave_in_progress",
        ] {
            self.wait_for_info(field, "0");
        }
    }

    /// Each key of the selected database with its type, its elements and whether it has a
    /// deadline, in a form that is the same on any server.
    pub fn contents(&mut self) -> BTreeMap<String, (String, Reply, bool)> {
        let mut contents = BTreeMap::new();
        for key in self.run("KEYS *").items() {
            let mut ask = |command: &str| {
                let mut args = words(command);
                args.insert(1, key.bytes().to_vec());
                self.try_call(&args).unwrap()
            };
            let kind = ask("TYPE").to_string();
            let value = match kind.as_str() {
                "list" => ask("LRANGE 0 -1"),
                "set" => ask("SMEMBERS").sorted(1),
                "hash" => ask("HGETALL").sorted(2),
                "zset" => ask("ZRANGE 0 -1 WITHSCORES"),
                "stream" => ask("XRANGE - +"),
                "array" => Reply::Array(vec![ask("ARSCAN 0 18446744073709551614"), ask("ARNEXT")]),
                "ReJSON-RL" => ask("JSON.GET"),
                "MBbloom--" => {
                    let first = ask("BF.SCANDUMP 0");
                    let chunks = std::iter::successors(Some(first), |chunk| {
                        let cursor = chunk.items()[0].integer();
                        (cursor > 0).then(|| ask(&format!("BF.SCANDUMP {cursor}")))
                    });
                    Reply::Array(chunks.collect())
                }
                _ => ask("GET"),
            };
            contents.insert(key.to_string(), (kind, value, ask("TTL").integer() >= 0));
        }
        contents
    }
}

/// A command as it goes on the wire.
pub fn encode(args: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut request = format!("*{}\r\n", args.len()).into_bytes();
    for arg in args.iter().map(AsRef::as_ref) {
        request.extend([format!("${}\r\n", arg.len()).as_bytes(), arg, b"\r\n"].concat());
    }
    request
}
