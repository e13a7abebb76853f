//! Freeing large values on a helper thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::db::{Db, Entry};
use crate::server::env::Worker;
use crate::sys::allocator;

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
    pub(super) fn new(worker: Worker) -> Self {
        Self {
            worker,
            submitted: 0,
            freed: Arc::default(),
        }
    }

    #[inline]
    pub(super) fn discard(&mut self, entry: Entry, freeing: Freeing) {
        if entry
            .value()
            .is_some_and(|value| value.free_effort() > freeing.effort_limit())
        {
            self.hand_over(entry, 1);
        }
    }

    pub(super) fn discard_database(&mut self, db: Db, freeing: Freeing) {
        self.discard_objects(db.len() as u64, db, freeing);
    }

    pub(super) fn discard_objects(
        &mut self,
        objects: u64,
        garbage: impl Send + 'static,
        freeing: Freeing,
    ) {
        if freeing != Freeing::Now && objects > 0 {
            self.hand_over(garbage, objects);
        }
    }

    /// For what no client has asked to be freed, and INFO does not count.
    pub(super) fn discard_quietly(&mut self, garbage: impl Send + 'static) {
        self.hand_over(garbage, 0);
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
