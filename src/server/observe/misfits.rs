//! The sampled requests of a standalone server that a cluster would have refused.

use std::cell::Cell;

#[derive(Default)]
pub struct Misfits {
    /// The running request is in the sample, and has not been counted.
    is_watching: Cell<bool>,
    total: Cell<u64>,
}

impl Misfits {
    pub fn begin_request(&self, is_sampled: bool) {
        self.is_watching.set(is_sampled);
    }

    #[inline]
    pub fn is_watching(&self) -> bool {
        self.is_watching.get()
    }

    /// The running request breaks a rule of the cluster.
    pub fn count(&self) {
        self.total
            .set(self.total.get() + u64::from(self.is_watching.take()));
    }

    pub fn total(&self) -> u64 {
        self.total.get()
    }
}
