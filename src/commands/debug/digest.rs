//! Digests of values and of the dataset, equal to Redis's, so that two servers can be compared.

use crate::db::{Content, Db, Entry};
use crate::text::{format_f64, hex};
use crate::value::{Kind, Members, Value};

#[derive(Default)]
pub struct Digest([u8; 20]);

impl Digest {
    /// Adds something whose order among its like does not matter.
    fn add(&mut self, bytes: &[u8]) {
        let hash = sha1_smol::Sha1::from(bytes).digest().bytes();
        self.0
            .iter_mut()
            .zip(hash)
            .for_each(|(own, byte)| *own ^= byte);
    }

    /// Adds something whose order matters.
    fn chain(&mut self, bytes: &[u8]) {
        self.add(bytes);
        self.0 = sha1_smol::Sha1::from(self.0).digest().bytes();
    }

    fn of_pair(first: &[u8], second: &[u8]) -> Self {
        let mut digest = Self::default();
        digest.chain(first);
        digest.chain(second);
        digest
    }

    pub fn of_dataset(dbs: &[Db]) -> Self {
        let mut total = Self::default();
        for (index, db) in (0_u32..).zip(dbs).filter(|(_, db)| !db.is_empty()) {
            total.chain(&index.to_be_bytes());
            for entry in db.entries().iter() {
                let mut digest = Self::default();
                digest.chain(entry.key());
                total.add(&digest.with_value(entry).0);
            }
        }
        total
    }

    pub fn with_value(mut self, entry: &Entry) -> Self {
        let type_code: u32 = match entry.kind() {
            Kind::String => 0,
            Kind::List => 1,
            Kind::Set => 2,
            Kind::SortedSet => 3,
            Kind::Hash => 4,
            Kind::Json | Kind::Bloom => 5,
            Kind::Stream => 6,
            Kind::Array => 7,
        };
        self.chain(&type_code.to_be_bytes());
        match entry.content() {
            Content::Bytes(bytes) => self.chain(bytes),
            Content::Collection(value) => self.add_collection(value),
        }
        if entry.deadline().is_some() {
            self.add(b"!!expire!!");
        }
        self
    }

    fn add_collection(&mut self, value: &Value) {
        match value {
            Value::String(bytes) => self.chain(bytes),
            Value::SharedString(bytes) => self.chain(bytes),
            Value::List(list) => list.iter().for_each(|element| self.chain(&element)),
            Value::Set(set) => set.iter().for_each(|member| self.add(&member)),
            Value::SortedSet(set) => {
                set.iter().for_each(|member| {
                    self.add(&Self::of_pair(&member.name, &format_f64(member.score)).0)
                });
            }
            Value::Hash(hash) => {
                for field in hash.iter() {
                    let mut digest = Self::of_pair(&field.name, &field.value);
                    if field.deadline.is_some() {
                        digest.add(b"!!hexpire!!");
                    }
                    self.add(&digest.0);
                }
            }
            Value::Array(array) => {
                // Redis adds every empty position, which for a wide gap would never end.
                const MAX_SPELLED_GAP: u64 = 1024;
                let mut next = 0;
                for (index, value) in array.iter() {
                    match index - next {
                        gap @ ..=MAX_SPELLED_GAP => (0..gap).for_each(|_| self.chain(b"(null)")),
                        gap => self.chain(format!("(null) x {gap}").as_bytes()),
                    }
                    self.chain(&value);
                    next = index + 1;
                }
            }
            // As in Redis, where their modules give no digest.
            Value::Json(_) | Value::Bloom(_) => {}
            Value::Stream(stream) => {
                for entry in stream.iter() {
                    self.chain(entry.id.to_string().replace('-', ".").as_bytes());
                    for (field, value) in entry.pairs() {
                        self.chain(&field);
                        self.chain(&value);
                    }
                }
            }
        }
    }

    pub fn to_hex(&self) -> String {
        hex(&self.0)
    }
}
