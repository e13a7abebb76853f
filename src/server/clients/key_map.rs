//! A map from a key of a database to what a service keeps about it.

use std::collections::BTreeMap;

use foldhash::HashMap;

/// A database has a map only while that is not empty, so "nothing at all" is one comparison.
pub struct KeyMap<V>(BTreeMap<usize, HashMap<Vec<u8>, V>>);

impl<V> Default for KeyMap<V> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<V: Default> KeyMap<V> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.0.values().flat_map(HashMap::values)
    }

    pub fn len(&self) -> usize {
        self.0.values().map(HashMap::len).sum()
    }

    pub fn keys_in(&self, db: usize) -> Vec<Vec<u8>> {
        self.0
            .get(&db)
            .into_iter()
            .flat_map(HashMap::keys)
            .cloned()
            .collect()
    }

    pub fn get(&self, db: usize, key: &[u8]) -> Option<&V> {
        self.0.get(&db)?.get(key)
    }

    pub fn get_mut(&mut self, db: usize, key: &[u8]) -> Option<&mut V> {
        self.0.get_mut(&db)?.get_mut(key)
    }

    pub fn get_or_default(&mut self, db: usize, key: &[u8]) -> &mut V {
        self.0
            .entry(db)
            .or_default()
            .entry(key.to_vec())
            .or_default()
    }

    /// Changes a value, and removes it if `keep` returns false.
    pub fn update(&mut self, db: usize, key: &[u8], keep: impl FnOnce(&mut V) -> bool) {
        let Some(keys) = self.0.get_mut(&db) else {
            return;
        };
        if keys.get_mut(key).is_some_and(|value| !keep(value)) {
            keys.remove(key);
        }
        if keys.is_empty() {
            self.0.remove(&db);
        }
    }
}
