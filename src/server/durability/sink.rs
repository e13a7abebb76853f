//! Where the bytes of a snapshot go, whoever writes them: the loop, a child or a helper thread.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use mio::Interest;

use super::files::Streaming;
use crate::atomic_file;
use crate::server::env::{Env, WAKE};

/// A job's socket is read in pieces of this size, and not while their receiver has as much to send.
pub const RELAY_BYTES: usize = 256 << 10;

/// It never removes a temporary file: by the time a helper thread drops it, the name may be the next snapshot's.
pub enum Sink {
    /// Written under the first name, and then given the second.
    Replacement(Streaming, PathBuf, PathBuf),
    File(Streaming),
    /// The mark follows the snapshot.
    Socket(UnixStream, String),
}

impl Sink {
    /// Makes a file durable. See [`atomic_file::commit`] for `permit`. Returns the file that was replaced, whose
    /// blocks are freed when it is closed.
    pub fn finish<P>(&mut self, permit: impl FnOnce() -> Option<P>) -> io::Result<Option<File>> {
        match self {
            Self::Replacement(new, temporary, path) => {
                let old = File::open(&path).ok();
                atomic_file::commit(new.file(), temporary, path, permit).map(|()| old)
            }
            Self::File(file) => file.file().sync_all().map(|()| None),
            Self::Socket(socket, mark) => socket.write_all(mark.as_bytes()).map(|()| None),
        }
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Replacement(file, ..) | Self::File(file) => file.write(bytes),
            Self::Socket(socket, _) => socket.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A pair of sockets: the loop's end, which wakes it, and the job's.
pub fn open_relay(env: &Env) -> io::Result<(mio::net::UnixStream, UnixStream)> {
    let (from_job, to_loop) = UnixStream::pair()?;
    from_job.set_nonblocking(true)?;
    _ = socket2::SockRef::from(&to_loop).set_send_buffer_size(4 * RELAY_BYTES);
    let mut from_job = mio::net::UnixStream::from_std(from_job);
    env.registry
        .register(&mut from_job, WAKE, Interest::READABLE)?;
    Ok((from_job, to_loop))
}
