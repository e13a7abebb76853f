//! A database with slots, against a map: through captures of all or some slots, and slots that leave meanwhile.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::*;
use crate::slot::SlotSet;
use crate::value::Kind;

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

const GRAIN: Grain = Grain {
    bytes: 16,
    elements: 2,
};

fn change(db: &mut Db, model: &mut Model, rng: &mut SmallRng) {
    let number = rng.random_range(0..600);
    let key = format!("{{{}}}{number}", number % 20).into_bytes();
    let (hash, value) = (
        KeyHash::of(&key),
        vec![rng.random(); rng.random_range(1..4)],
    );
    let entry = Entry::string(&key, &value, None, Access::default());
    match (
        db.entries().find(hash, &key).map(|found| found.0),
        rng.random_range(0..5),
    ) {
        (None, _) => _ = db.insert_new(hash, entry),
        (Some(position), 0) => return drop((db.remove(position), model.remove(&key))),
        (Some(position), 1) => {
            return db.set_deadline(position, rng.random_bool(0.5).then_some(UnixMs(7)));
        }
        (Some(position), 2) => {
            let mut loan = db.lend::<Vec<u8>>(position).unwrap();
            loan.extend([0; 20]);
            model.insert(key, loan.clone());
            return assert!(db.give_back(&mut loan));
        }
        (Some(position), _) if db.overwrite_string(position, &value, None) => {}
        (Some(position), _) => _ = db.replace(position, entry),
    }
    model.insert(key, value);
}

fn some_slots(rng: &mut SmallRng, share: f64) -> SlotSet {
    let tags = (0..20).filter(|_| rng.random_bool(share));
    tags.map(|tag| HashSlot::of(tag.to_string().as_bytes()))
        .collect()
}

#[test]
fn a_capture_has_each_key_of_its_slots_once_as_it_was() {
    let mut rng = SmallRng::seed_from_u64(11);
    let (mut db, mut model) = (Db::new(Layout::BySlotMeasured), Model::new());
    for _ in 0..100 {
        (0..200).for_each(|_| change(&mut db, &mut model, &mut rng));
        let only = rng.random_bool(0.5).then(|| some_slots(&mut rng, 0.4));
        let mut expected = model.clone();
        expected.retain(|key, _| {
            only.as_ref()
                .is_none_or(|slots| slots.contains(HashSlot::of(key)))
        });
        drop(db.begin_capture(0, GRAIN, only.as_ref()));
        let (mut written, mut gone) = (Model::new(), Vec::new());
        let mut steps = 0..if rng.random_bool(0.3) { 40 } else { usize::MAX };
        while steps.next().is_some() {
            let Some(next) = gone
                .iter_mut()
                .chain([&mut db])
                .find(|db| db.captured_as().is_some())
            else {
                break;
            };
            let write = |entry: &Entry, is_large: bool| {
                let is_whole = !is_large || rng.random_bool(0.5);
                assert!(
                    !is_whole
                        || written
                            .insert(entry.key().into(), entry.as_string().unwrap().into())
                            .is_none()
                );
                Ok(is_whole)
            };
            next.capture_step(write).unwrap();
            change(&mut db, &mut model, &mut rng);
            if rng.random_bool(0.01) {
                let slots = some_slots(&mut rng, 0.1);
                model.retain(|key, _| !slots.contains(HashSlot::of(key)));
                gone.push(db.split_off(&slots));
            }
        }
        assert!(steps.is_empty() || written == expected);
        drop((gone, db.abandon_capture()));
        db.settle_sizes();
        assert_eq!(
            db.sizes()
                .of_kind(Kind::String)
                .map(|bin| bin.1)
                .sum::<u64>(),
            model.len() as u64
        );
        for (slot, _) in db.entries().parts() {
            assert_eq!(
                db.slot_bytes(slot),
                db.entries_in_slot(slot)
                    .map(Entry::heap_bytes)
                    .sum::<usize>()
            );
        }
    }
}
