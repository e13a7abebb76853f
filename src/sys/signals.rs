//! Signals. Those that ask something of the server become file events; those that mean a crash
//! get a last word.

use std::io::{self, Read};
use std::os::fd::IntoRawFd;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::Relaxed};

use libc::c_int;
use mio::net::UnixStream;
use mio::{Interest, Registry, Token};

#[derive(Clone, Copy, PartialEq)]
pub enum Signal {
    Terminate,
    Interrupt,
    ChildExited,
}

const FORWARDED: [(c_int, Signal); 3] = [
    (libc::SIGTERM, Signal::Terminate),
    (libc::SIGINT, Signal::Interrupt),
    (libc::SIGCHLD, Signal::ChildExited),
];
const FATAL: [c_int; 5] = [
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGFPE,
    libc::SIGILL,
    libc::SIGABRT,
];

static SENDER: AtomicI32 = AtomicI32::new(-1);
static INTERRUPT_PENDING: AtomicBool = AtomicBool::new(false);
static CRASH_REPORTER: OnceLock<fn(c_int)> = OnceLock::new();

/// The receiving end of a socket to which the handler writes each signal's number.
pub struct Signals(UnixStream);

impl Signals {
    pub fn install(registry: &Registry, token: Token) -> io::Result<Self> {
        let (sender, mut receiver) = UnixStream::pair()?;
        registry.register(&mut receiver, token, Interest::READABLE)?;
        SENDER.store(sender.into_raw_fd(), Relaxed);
        for (number, _) in FORWARDED {
            handle(
                number,
                forward as *const () as usize,
                libc::SA_RESTART | libc::SA_NOCLDSTOP,
            );
        }
        // A write past a file size limit should fail like any other, not kill the process.
        for number in [libc::SIGHUP, libc::SIGPIPE, libc::SIGXFSZ] {
            handle(number, libc::SIG_IGN, 0);
        }
        Ok(Self(receiver))
    }

    pub fn receive(&mut self) -> Option<Signal> {
        let mut number = [0];
        self.0.read_exact(&mut number).ok()?;
        INTERRUPT_PENDING.fetch_and(c_int::from(number[0]) != libc::SIGINT, Relaxed);
        let known = FORWARDED
            .into_iter()
            .find(|&(known, _)| known == c_int::from(number[0]));
        known.map(|(_, signal)| signal)
    }

    /// Whether a SIGINT waits to be received. It makes no system call, so long work can ask often.
    pub fn has_interrupt(&self) -> bool {
        INTERRUPT_PENDING.load(Relaxed)
    }
}

extern "C" fn forward(number: c_int) {
    INTERRUPT_PENDING.fetch_or(number == libc::SIGINT, Relaxed);
    let byte = number as u8;
    // SAFETY: `write` is safe in a signal handler, and errno is left as it was found.
    unsafe {
        let errno = *libc::__errno_location();
        libc::write(SENDER.load(Relaxed), (&raw const byte).cast(), 1);
        *libc::__errno_location() = errno;
    }
}

/// Calls `report` when a signal means a crash, then dies by that signal.
pub fn report_crashes(report: fn(c_int)) {
    if CRASH_REPORTER.set(report).is_err() {
        return;
    }
    // The handler needs a stack of its own, since the crash may be a stack overflow.
    let stack = Box::leak(Box::<[u8]>::new_uninit_slice(1 << 20));
    let stack = libc::stack_t {
        ss_sp: stack.as_mut_ptr().cast(),
        ss_flags: 0,
        ss_size: stack.len(),
    };
    // SAFETY: the stack is that large, and is never freed.
    unsafe { libc::sigaltstack(&stack, std::ptr::null_mut()) };
    for number in FATAL {
        handle(
            number,
            crash as *const () as usize,
            libc::SA_ONSTACK | libc::SA_RESETHAND | libc::SA_NODEFER,
        );
    }
}

extern "C" fn crash(number: c_int) {
    const REPORT_SECONDS: u32 = 10;
    // The report allocates, which may deadlock after a crash; the alarm then ends the process.
    // SAFETY: `alarm` has no preconditions.
    unsafe { libc::alarm(REPORT_SECONDS) };
    if let Some(report) = CRASH_REPORTER.get() {
        report(number);
    }
    // SAFETY: the default action is back in place, and ends the process.
    unsafe { libc::raise(number) };
}

/// For `DEBUG SEGFAULT`.
pub fn raise_segfault() {
    // SAFETY: `raise` has no preconditions.
    unsafe { libc::raise(libc::SIGSEGV) };
}

/// For a process that does not serve. A forked child must not write to its parent's socket.
pub fn restore_defaults() {
    FORWARDED
        .into_iter()
        .for_each(|(number, _)| handle(number, libc::SIG_DFL, 0));
}

/// Runs `work` with the forwarded signals held back.
pub fn deferred<R>(work: impl FnOnce() -> R) -> R {
    // SAFETY: both sets are initialised before they are read.
    unsafe {
        let (mut held, mut before) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigemptyset(&mut held);
        FORWARDED
            .into_iter()
            .for_each(|(number, _)| _ = libc::sigaddset(&mut held, number));
        libc::pthread_sigmask(libc::SIG_BLOCK, &held, &mut before);
        let result = work();
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, std::ptr::null_mut());
        result
    }
}

fn handle(number: c_int, handler: libc::sighandler_t, flags: c_int) {
    // SAFETY: all zeroes is a valid `sigaction`, and the handler takes one `int`.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (handler, flags);
        libc::sigaction(number, &action, std::ptr::null_mut());
    }
}
