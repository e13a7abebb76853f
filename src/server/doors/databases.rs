//! Changes to whole databases: emptying, swapping and replacing them.

use std::ops::Range;

use crate::db::Db;
use crate::server::{Freeing, Server};

impl Server {
    /// Returns the number of keys removed.
    pub fn flush(&mut self, indexes: Range<usize>, freeing: Freeing) -> u64 {
        let mut removed = 0;
        for index in indexes {
            let old = std::mem::take(&mut self.dbs[index]);
            removed += old.len() as u64;
            self.background.freer.discard_database(old, freeing);
            self.database_replaced(index);
        }
        self.invalidate_everything();
        removed
    }

    pub fn swap_databases(&mut self, first: usize, second: usize) {
        if first != second {
            self.dbs.swap(first, second);
            self.database_replaced(first);
            self.database_replaced(second);
            self.invalidate_everything();
        }
    }

    /// Puts a dataset that was loaded aside in place of the current one.
    pub fn replace_databases(&mut self, dbs: Vec<Db>) {
        for old in std::mem::replace(&mut self.dbs, dbs) {
            self.background.freer.discard_database(old, Freeing::Lazy);
        }
        (0..self.dbs.len()).for_each(|index| self.database_replaced(index));
        self.invalidate_everything();
    }

    pub(in crate::server) fn database_replaced(&mut self, index: usize) {
        if let Some(deadline) = self.dbs[index].next_deadline() {
            self.expiry.expect(deadline);
        }
        self.spoil_all_watchers(index);
        self.blocking.signal_all(index);
    }
}
