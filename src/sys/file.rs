//! The file calls that the standard library lacks.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use rustix::fs::{FallocateFlags, fallocate};

/// How much a long write adds between two calls of [`start_writeback`].
pub const WRITEBACK_BYTES: usize = 4 << 20;

/// Starts writing the file's dirty pages to disk, without waiting for it.
pub fn start_writeback(file: &File) {
    // SAFETY: the descriptor is open. A failure here shows again at the next fsync.
    unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
}

/// Reserves disk space past the end of a file, without changing its length.
pub fn reserve(file: &File, offset: u64, len: u64) -> io::Result<()> {
    Ok(fallocate(file, FallocateFlags::KEEP_SIZE, offset, len)?)
}

/// Waits until a write of `PIPE_BUF` bytes would not block. Returns false if it still would.
pub fn has_room(descriptor: BorrowedFd, patience_ms: i32) -> bool {
    let mut wanted = libc::pollfd {
        fd: descriptor.as_raw_fd(),
        events: libc::POLLOUT,
        revents: 0,
    };
    // SAFETY: the pointer is to one live `pollfd`.
    unsafe { libc::poll(&mut wanted, 1, patience_ms) > 0 }
}
