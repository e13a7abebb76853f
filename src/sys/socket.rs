//! Receiving and sending. These are bare system calls: libc's wrappers spend two atomic operations
//! on each to allow for thread cancellation, which Rust never uses.

use std::io::{self, IoSlice};
use std::os::fd::BorrowedFd;

use rustix::net::{RecvFlags, SendFlags};

/// Appends up to `at_most` received bytes to `buffer`, without first zeroing room for them.
#[inline]
pub fn receive(socket: BorrowedFd, buffer: &mut Vec<u8>, at_most: usize) -> io::Result<usize> {
    buffer.try_reserve(at_most)?;
    let room = &mut buffer.spare_capacity_mut()[..at_most];
    let received = rustix::net::recv(socket, room, RecvFlags::empty())?
        .0
        .0
        .len();
    // SAFETY: that many bytes of the spare room are initialised.
    unsafe { buffer.set_len(buffer.len() + received) };
    Ok(received)
}

#[inline]
pub fn send(socket: BorrowedFd, bytes: &[u8]) -> io::Result<usize> {
    Ok(rustix::net::send(socket, bytes, SendFlags::NOSIGNAL)?)
}

#[inline]
pub fn send_vectored(socket: BorrowedFd, slices: &[IoSlice]) -> io::Result<usize> {
    match slices {
        [bytes] => send(socket, bytes),
        _ => Ok(rustix::net::sendmsg(
            socket,
            slices,
            &mut Default::default(),
            SendFlags::NOSIGNAL,
        )?),
    }
}
