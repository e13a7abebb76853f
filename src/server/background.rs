//! Helper threads, and the freeing of large values on one of them.
//!
//! A helper is handed only what is already cut loose from the server, and never logs.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;

use mio::Waker;

use crate::db::{Db, Entry};
use crate::sys::allocator;

type Job = Box<dyn FnOnce() + Send>;

/// A thread for each kind of wait, so that none queues behind another.
pub struct Background {
    pub freer: Freer,
    pub(super) syncer: Worker,
    /// Closing the last descriptor of a removed file is what frees its blocks.
    pub(super) closer: Worker,
    /// Looks up a primary's name.
    pub(super) resolver: Worker,
}

impl Background {
    pub fn start(waker: Waker) -> io::Result<Self> {
        let waker = Arc::new(waker);
        let spawn = |name| Worker::spawn(name, Arc::clone(&waker));
        Ok(Self {
            freer: Freer::new(spawn("aeon-free")?),
            syncer: spawn("aeon-fsync")?,
            closer: spawn("aeon-close")?,
            resolver: spawn("aeon-resolve")?,
        })
    }
}

/// A thread that runs jobs in order, and wakes the loop after each.
pub struct Worker(mpsc::Sender<Job>);

impl Worker {
    fn spawn(name: &str, waker: Arc<Waker>) -> io::Result<Self> {
        let (jobs, queue) = mpsc::channel::<Job>();
        thread::Builder::new()
            .name(name.to_owned())
            .spawn(move || {
                for job in queue {
                    job();
                    allocator::report_helper_usage();
                    // If the wake-up is lost, the next cron tick notices the result.
                    _ = waker.wake();
                }
            })?;
        Ok(Self(jobs))
    }

    pub fn submit(&self, job: impl FnOnce() + Send + 'static) {
        if let Err(mpsc::SendError(job)) = self.0.send(Box::new(job)) {
            job();
        }
    }
}

/// Where a removed value is freed.
#[derive(Clone, Copy, PartialEq)]
pub enum Freeing {
    Now,
    /// On the helper thread, unless handing it over costs more.
    Lazy,
    /// At once, unless that would be a noticeable pause.
    LazyIfHuge,
}

impl Freeing {
    #[inline]
    pub fn lazy_if(lazy: bool) -> Self {
        if lazy { Self::Lazy } else { Self::Now }
    }

    /// The most allocations that are freed on the loop.
    #[inline]
    fn effort_limit(self) -> usize {
        match self {
            Self::Now => usize::MAX,
            Self::Lazy => 64,
            Self::LazyIfHuge => 1024,
        }
    }
}

pub struct Freer {
    worker: Worker,
    /// Objects handed over and objects freed, since start-up.
    submitted: u64,
    freed: Arc<AtomicU64>,
}

impl Freer {
    fn new(worker: Worker) -> Self {
        Self {
            worker,
            submitted: 0,
            freed: Arc::default(),
        }
    }

    #[inline]
    pub fn discard(&mut self, entry: Entry, freeing: Freeing) {
        if entry
            .value()
            .is_some_and(|value| value.free_effort() > freeing.effort_limit())
        {
            self.hand_over(entry, 1);
        }
    }

    pub fn discard_database(&mut self, db: Db, freeing: Freeing) {
        self.discard_objects(db.len() as u64, db, freeing);
    }

    pub fn discard_objects(
        &mut self,
        objects: u64,
        garbage: impl Send + 'static,
        freeing: Freeing,
    ) {
        if freeing != Freeing::Now && objects > 0 {
            self.hand_over(garbage, objects);
        }
    }

    fn hand_over(&mut self, garbage: impl Send + 'static, objects: u64) {
        self.submitted += objects;
        let freed = Arc::clone(&self.freed);
        self.worker.submit(move || {
            drop(garbage);
            allocator::report_helper_usage();
            freed.fetch_add(objects, Ordering::Release);
        });
    }

    pub fn submitted(&self) -> u64 {
        self.submitted
    }

    pub fn freed(&self) -> u64 {
        self.freed.load(Ordering::Acquire)
    }

    pub fn pending(&self) -> u64 {
        self.submitted - self.freed()
    }
}
