//! This process: forking it, detaching it, its limits, and what it has used.

use std::cell::Cell;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use rustix::process::{self as os, Pid, Resource, Rlimit, Signal, WaitOptions};

pub use super::title::{make_room_for_title, set_title};
use super::{checked, signals};

static IS_CHILD: AtomicBool = AtomicBool::new(false);

/// How many [`Child`]ren there are.
static CHILDREN: AtomicUsize = AtomicUsize::new(0);

pub struct Child {
    id: Pid,
    /// Once it has been waited for, its id may be another process's.
    status: Cell<Option<ExitStatus>>,
}

/// Returns the child in the parent, and `None` in the child, which must end with [`exit_child`].
///
/// The child has only the calling thread, so it must not touch what another thread may have
/// locked; jemalloc takes care of its own locks. It dies with its parent, since a child that
/// outlived it could rename an old snapshot over a newer one.
pub fn fork() -> io::Result<Option<Child>> {
    let parent = std::process::id();
    // SAFETY: these calls have no preconditions, and the caller keeps to the rule above.
    signals::deferred(|| unsafe {
        match checked(libc::fork())? {
            0 => {
                IS_CHILD.store(true, Relaxed);
                signals::restore_defaults();
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                if std::os::unix::process::parent_id() != parent {
                    exit_child(false);
                }
                Ok(None)
            }
            id => {
                CHILDREN.fetch_add(1, Relaxed);
                Ok(Some(Child {
                    id: Pid::from_raw(id).expect("a child's id"),
                    status: Cell::new(None),
                }))
            }
        }
    })
}

/// Ends a child without running destructors or flushing what the parent buffered.
pub fn exit_child(success: bool) -> ! {
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit((!success).into()) }
}

/// Lets go, in a child, of a socket or file that it inherited. The descriptor has an owner, so it
/// stays open, as a copy of the standard input.
pub fn close_inherited(descriptor: BorrowedFd) {
    assert!(
        IS_CHILD.load(Relaxed),
        "only a child has inherited descriptors"
    );
    // SAFETY: both descriptors are open, and stay so.
    unsafe { libc::dup2(libc::STDIN_FILENO, descriptor.as_raw_fd()) };
}

impl Child {
    pub fn id(&self) -> u32 {
        self.id.as_raw_pid() as u32
    }

    /// `None` while it runs.
    pub fn try_wait(&self) -> Option<ExitStatus> {
        self.wait_with(WaitOptions::NOHANG)
    }

    /// Ends it, and waits for it.
    pub fn kill(&self) {
        if self.status.get().is_none() {
            _ = os::kill_process(self.id, Signal::KILL);
            self.wait_with(WaitOptions::empty());
        }
    }

    fn wait_with(&self, options: WaitOptions) -> Option<ExitStatus> {
        const FAILED: i32 = 1 << 8;
        let wait = || match os::waitpid(Some(self.id), options) {
            Ok(ended) => ended.map(|(_, status)| status.as_raw()),
            Err(_) => Some(FAILED),
        };
        self.status.set(
            self.status
                .get()
                .or_else(|| wait().map(ExitStatus::from_raw)),
        );
        self.status.get()
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        CHILDREN.fetch_sub(1, Relaxed);
    }
}

/// Waits for the dead among processes that this one did not start: those of a script that became
/// the server, and as PID 1 every orphan. It holds off while it could take a [`Child`]'s status.
pub fn reap_orphans() {
    while CHILDREN.load(Relaxed) == 0 && matches!(os::wait(WaitOptions::NOHANG), Ok(Some(_))) {}
}

/// The id of a group, given by name or by number. Only start-up calls this.
pub fn group_id(name: &str) -> io::Result<u32> {
    let text = std::ffi::CString::new(name)?;
    // SAFETY: the name ends in a zero, and the record is read before any other call can replace it.
    let id = unsafe { libc::getgrnam(text.as_ptr()).as_ref() }.map(|group| group.gr_gid);
    id.or(name.parse().ok())
        .ok_or_else(|| io::Error::other(format!("there is no group '{name}'")))
}

/// `None` without `/proc`.
pub(super) fn thread_count() -> Option<usize> {
    Some(fs::read_dir("/proc/self/task").ok()?.count())
}

/// Goes on in a new session with no terminal. Other threads would be lost, so there may be none.
pub fn daemonize() -> io::Result<()> {
    if thread_count().is_some_and(|count| count > 1) {
        return Err(io::Error::other("other threads are running"));
    }
    let null = File::options().read(true).write(true).open("/dev/null")?;
    // SAFETY: there is one thread, and the standard streams stay open, on another file.
    unsafe {
        if checked(libc::fork())? != 0 {
            libc::_exit(0);
        }
        libc::setsid();
        for stream in 0..=2 {
            checked(libc::dup2(null.as_raw_fd(), stream))?;
        }
    }
    Ok(())
}

/// Raises the limit on open files towards `wanted`, and returns what it is now.
pub fn raise_open_file_limit(wanted: u64) -> io::Result<u64> {
    let limit = os::getrlimit(Resource::Nofile);
    let [current, most] = [limit.current, limit.maximum].map(|files| files.unwrap_or(u64::MAX));
    let raises_to = |&files: &u64| {
        let raised = Rlimit {
            current: Some(files),
            maximum: limit.maximum.map(|most| most.max(files)),
        };
        files > current && os::setrlimit(Resource::Nofile, raised).is_ok()
    };
    Ok([wanted, wanted.min(most)]
        .into_iter()
        .find(raises_to)
        .unwrap_or(current))
}

#[derive(Clone, Copy)]
pub enum Usage {
    Process = libc::RUSAGE_SELF as isize,
    Children = libc::RUSAGE_CHILDREN as isize,
    Thread = libc::RUSAGE_THREAD as isize,
}

/// The time spent in the kernel, and outside it.
pub fn cpu_time(of: Usage) -> (Duration, Duration) {
    // SAFETY: all zeroes is a valid `rusage`, and the pointer is to one.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(of as libc::c_int, &mut usage);
        usage
    };
    let duration =
        |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    (duration(usage.ru_stime), duration(usage.ru_utime))
}

fn system_constant(name: libc::c_int) -> u64 {
    // SAFETY: `sysconf` has no preconditions.
    unsafe { libc::sysconf(name) }.max(0) as u64
}

pub fn physical_bytes() -> u64 {
    system_constant(libc::_SC_PHYS_PAGES) * system_constant(libc::_SC_PAGESIZE)
}

pub fn resident_bytes() -> u64 {
    let figures = fs::read_to_string("/proc/self/statm").unwrap_or_default();
    let pages = figures
        .split(' ')
        .nth(1)
        .and_then(|pages| pages.parse().ok());
    pages.unwrap_or(0) * system_constant(libc::_SC_PAGESIZE)
}

/// In a child: the memory that is no longer shared with its parent.
pub fn private_dirty_bytes() -> u64 {
    bytes_in("/proc/self/smaps_rollup", "Private_Dirty:").unwrap_or(0)
}

/// What the machine could still give out without swapping.
pub fn available_bytes() -> Option<u64> {
    bytes_in("/proc/meminfo", "MemAvailable:")
}

fn bytes_in(file: &str, label: &str) -> Option<u64> {
    let figures = fs::read_to_string(file).ok()?;
    let line = figures.lines().find_map(|line| line.strip_prefix(label))?;
    Some(line.trim_end_matches("kB").trim().parse::<u64>().ok()? << 10)
}

/// A number that `sysctl` sets, such as `vm.overcommit_memory`.
pub fn kernel_setting(name: &str) -> Option<u64> {
    let path = format!("/proc/sys/{}", name.replace('.', "/"));
    fs::read_to_string(path).ok()?.trim().parse().ok()
}

pub fn operating_system() -> String {
    let kernel = |name| fs::read_to_string(format!("/proc/sys/kernel/{name}")).unwrap_or_default();
    format!(
        "{} {} {}",
        kernel("ostype").trim(),
        kernel("osrelease").trim(),
        std::env::consts::ARCH
    )
}

const OOM_SCORE_FILE: &str = "/proc/self/oom_score_adj";

pub fn oom_score() -> io::Result<i64> {
    fs::read_to_string(OOM_SCORE_FILE)?
        .trim()
        .parse()
        .map_err(io::Error::other)
}

pub fn set_oom_score(score: i64) -> io::Result<()> {
    fs::write(OOM_SCORE_FILE, score.clamp(-1000, 1000).to_string())
}

/// Keeps the kernel from backing the heap with huge pages unasked, which makes forks costly.
pub fn disable_automatic_huge_pages() {
    let mode = fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled");
    if mode.is_ok_and(|mode| mode.contains("[always]")) {
        /// Spares the ranges that ask for huge pages. Linux has it since 6.18.
        const EXCEPT_ADVISED: libc::c_ulong = 1 << 1;
        const UNUSED: libc::c_ulong = 0;
        // SAFETY: this option takes no pointers.
        let disable = |flags: libc::c_ulong| unsafe {
            libc::prctl(
                libc::PR_SET_THP_DISABLE,
                1 as libc::c_ulong,
                flags,
                UNUSED,
                UNUSED,
            )
        };
        if disable(EXCEPT_ADVISED) != 0 {
            disable(UNUSED);
        }
    }
}

/// Whether a write after a fork copies only 4 KB of a huge page, as it does since Linux 5.8.
pub fn copies_huge_pages_in_part() -> bool {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let version: Vec<u32> = release
        .split('.')
        .map_while(|part| part.parse().ok())
        .collect();
    version[..] >= [5, 8][..]
}

/// Until someone sends SIGCONT.
pub fn stop_self() {
    _ = rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::STOP);
}
