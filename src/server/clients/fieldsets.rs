//! The lists of field names that a client has prepared for HIMPORT.

use std::collections::BTreeMap;
use std::rc::Rc;

pub type Fieldset = Rc<[Box<[u8]>]>;

#[derive(Default)]
pub struct Fieldsets {
    by_name: BTreeMap<Box<[u8]>, Fieldset>,
    heap_bytes: usize,
}

fn bytes_of(name: &[u8], fields: &Fieldset) -> usize {
    let fields = fields.iter().map(|field| size_of_val(field) + field.len());
    2 * size_of::<(Box<[u8]>, Fieldset)>() + name.len() + fields.sum::<usize>()
}

impl Fieldsets {
    pub fn count(&self) -> usize {
        self.by_name.len()
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.heap_bytes
    }

    pub fn get(&self, name: &[u8]) -> Option<Fieldset> {
        self.by_name.get(name).cloned()
    }

    pub fn insert(&mut self, name: &[u8], fields: Fieldset) {
        self.remove(name);
        self.heap_bytes += bytes_of(name, &fields);
        self.by_name.insert(name.into(), fields);
    }

    pub fn remove(&mut self, name: &[u8]) -> bool {
        let removed = self.by_name.remove(name);
        removed
            .inspect(|fields| self.heap_bytes -= bytes_of(name, fields))
            .is_some()
    }
}
