//! The connections that MIGRATE keeps open. They block, as the command does, within its timeout.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use either::Either;
use rustls::{ClientConfig, ClientConnection, StreamOwned};

const MAX_CONNECTIONS: usize = 64;
const MAX_IDLE: Duration = Duration::from_secs(10);
const MAX_REPLY_BYTES: u64 = 1024;

pub struct Target {
    stream: BufReader<Either<TcpStream, Box<StreamOwned<ClientConnection, TcpStream>>>>,
    last_used: Duration,
}

impl Target {
    pub fn connect(
        host: &str,
        port: u16,
        tls: Option<Arc<ClientConfig>>,
        timeout: Duration,
    ) -> io::Result<Self> {
        let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
        for address in (host, port).to_socket_addrs()? {
            outcome = outcome.or_else(|_: io::Error| TcpStream::connect_timeout(&address, timeout));
        }
        let stream = outcome?;
        stream.set_nodelay(true)?;
        let stream = match tls {
            None => Either::Left(stream),
            Some(config) => {
                let session = ClientConnection::new(config, stream.peer_addr()?.ip().into());
                Either::Right(Box::new(StreamOwned::new(
                    session.map_err(io::Error::other)?,
                    stream,
                )))
            }
        };
        Ok(Self {
            stream: BufReader::new(stream),
            last_used: Duration::ZERO,
        })
    }

    fn socket(&self) -> &TcpStream {
        self.stream
            .get_ref()
            .as_ref()
            .either(|plain| plain, |tls| &tls.sock)
    }

    pub fn send(&mut self, requests: &[u8], timeout: Duration) -> io::Result<()> {
        self.socket().set_read_timeout(Some(timeout))?;
        self.socket().set_write_timeout(Some(timeout))?;
        self.stream.get_mut().write_all(requests)?;
        self.stream.get_mut().flush()
    }

    /// Reads a reply of one line. The inner error is the target's own.
    pub fn receive(&mut self) -> io::Result<Result<(), String>> {
        let mut line = Vec::new();
        self.stream
            .by_ref()
            .take(MAX_REPLY_BYTES)
            .read_until(b'\n', &mut line)?;
        match line
            .strip_suffix(b"\r\n")
            .ok_or(io::ErrorKind::UnexpectedEof)?
        {
            [b'-', text @ ..] => Ok(Err(String::from_utf8_lossy(text).into_owned())),
            _ => Ok(Ok(())),
        }
    }

    /// Whether the other side has closed it, or said something unasked, since its last use.
    fn is_stale(&self) -> bool {
        let stream = self.socket();
        let peeked = stream
            .set_nonblocking(true)
            .and_then(|()| stream.peek(&mut [0]));
        !peeked.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
            || stream.set_nonblocking(false).is_err()
    }
}

#[derive(Default)]
pub struct Targets(BTreeMap<(String, u16), Target>);

impl Targets {
    pub fn take(&mut self, address: &(String, u16)) -> Option<Target> {
        self.0.remove(address).filter(|target| !target.is_stale())
    }

    pub fn keep(&mut self, address: (String, u16), target: Target, uptime: Duration) {
        if self.0.len() < MAX_CONNECTIONS {
            self.0.insert(
                address,
                Target {
                    last_used: uptime,
                    ..target
                },
            );
        }
    }

    pub fn close_idle(&mut self, uptime: Duration) {
        self.0
            .retain(|_, target| uptime - target.last_used < MAX_IDLE);
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }
}
