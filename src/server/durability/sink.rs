//! Where the bytes of a snapshot go, whoever writes them: the loop, a child or a helper thread.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use super::files::Streaming;
use crate::atomic_file;
use crate::server::clients::Connection;

/// It never removes a temporary file: by the time a helper thread drops it, the name may be the next snapshot's.
pub enum Sink {
    /// Written under the first name, and then given the second.
    Replacement(Streaming, PathBuf, PathBuf),
    File(Streaming),
    /// The mark follows the snapshot.
    Socket(UnixStream, String),
    /// A blocking connection to another node.
    Node(Connection),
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
            Self::Node(connection) => connection.flush().map(|()| None),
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
            Self::Node(connection) => connection.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
