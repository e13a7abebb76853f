//! Changes to whole databases: emptying, swapping and replacing them.

use std::ops::Range;

use super::{Audience, Freeing, Keyspace};
use crate::db::Db;
use crate::persistence::rdb::Dialect;

impl Keyspace {
    /// Returns the number of keys removed.
    pub fn flush(
        &mut self,
        indexes: Range<usize>,
        freeing: Freeing,
        audience: &mut Audience,
    ) -> u64 {
        let mut removed = 0;
        for index in indexes.clone() {
            removed += self.dbs[index].len() as u64;
            self.replace_database(index, Db::new(self.dbs[index].layout()), freeing);
        }
        self.databases_replaced(indexes, audience);
        removed
    }

    pub(super) fn swap_databases(&mut self, first: usize, second: usize, audience: &mut Audience) {
        if first != second {
            self.dbs.swap(first, second);
            self.databases_replaced([first, second], audience);
        }
    }

    /// Puts a dataset that was loaded aside in place of the current one.
    pub fn replace_databases(&mut self, dbs: Vec<Db>, dialect: Dialect, audience: &mut Audience) {
        for (index, db) in dbs.into_iter().enumerate() {
            self.replace_database(index, db, Freeing::Lazy);
        }
        self.dialect = dialect;
        self.databases_replaced(0..self.dbs.len(), audience);
    }

    /// Gives the databases to a load that adds to them, and ends with [`Keyspace::replace_databases`].
    pub fn take_databases(&mut self) -> Vec<Db> {
        self.dbs
            .iter_mut()
            .map(|db| std::mem::replace(db, Db::new(db.layout())))
            .collect()
    }

    pub fn replacements(&self) -> u64 {
        self.replacements
    }

    fn replace_database(&mut self, index: usize, new: Db, freeing: Freeing) {
        let old = std::mem::replace(&mut self.dbs[index], new);
        self.retire(old, freeing);
        self.replacements += 1;
        self.cancel_trimming();
        self.slots_replaced();
    }

    fn databases_replaced(
        &mut self,
        indexes: impl IntoIterator<Item = usize>,
        audience: &mut Audience,
    ) {
        for index in indexes {
            if let Some(deadline) = self.dbs[index].next_deadline() {
                self.expiry.expect(deadline);
            }
            audience.database_replaced(&self.dbs, index);
        }
        audience
            .services
            .tracking
            .invalidate_everything(audience.clients, audience.env);
    }
}
