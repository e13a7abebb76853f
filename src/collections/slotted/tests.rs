use std::collections::{BTreeMap, BTreeSet};

use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::*;
use crate::collections::deadlines::tests::Item;

type Model = BTreeMap<Vec<u8>, Option<UnixMs>>;

fn put(table: &mut SlottedTable<Item>, key: &[u8], deadline: Option<UnixMs>) {
    match table.find(KeyHash::of(key), key) {
        Some((position, _)) => table.update(position, |item, ()| item.1 = deadline),
        None => _ = table.insert_new(KeyHash::of(key), Item(key.to_vec(), deadline)),
    }
}

/// Half of the keys crowd into three slots.
fn random_key(rng: &mut SmallRng) -> Vec<u8> {
    match rng.random_range(0..4000) {
        number @ ..2000 => format!("{{{}}}{number}", number % 3).into(),
        number => number.to_string().into(),
    }
}

fn scanned(table: &SlottedTable<Item>, only: Option<HashSlot>) -> BTreeSet<Vec<u8>> {
    let (mut keys, mut cursor) = (BTreeSet::new(), 0);
    loop {
        cursor = table.scan(cursor, only, |item| assert!(keys.insert(item.0.clone())));
        if cursor == 0 {
            return keys;
        }
    }
}

#[test]
fn agrees_with_a_map_while_slots_are_hidden_shown_and_taken() {
    let mut rng = SmallRng::seed_from_u64(9);
    let (mut table, mut model) = (SlottedTable::by_slot(), Model::new());
    let mut hidden = SlotSet::default();
    for now in (0..60).map(UnixMs) {
        for _ in 0..1000 {
            let key = random_key(&mut rng);
            if rng.random_bool(if now.0 / 15 % 2 == 0 { 0.9 } else { 0.1 }) {
                let deadline = rng
                    .random_bool(0.5)
                    .then(|| UnixMs(now.0 + rng.random_range(0..20)));
                put(&mut table, &key, deadline);
                model.insert(key, deadline);
            } else {
                assert_eq!(table.remove(&key).map(|item| item.1), model.remove(&key));
            }
        }
        let some: SlotSet = HashSlot::all().filter(|_| rng.random_bool(0.3)).collect();
        if now.0 % 7 == 0 {
            let taken = model.extract_if(.., |key, _| some.contains(HashSlot::of(key)));
            assert_eq!(
                scanned(&table.split_off(&some), None),
                taken.map(|(key, _)| key).collect()
            );
        } else if now.0 % 3 == 0 {
            hidden = some;
            table.hide(&hidden);
        }
        while let Some(position) = Probe::settle(|| table.probe_due(now)) {
            let Item(key, _) = table.remove_at(position);
            assert!(
                !hidden.contains(HashSlot::of(&key)) && model.remove(&key).flatten().unwrap() < now
            );
        }
        let mut shown = model.clone();
        shown.retain(|key, _| !hidden.contains(HashSlot::of(key)));
        let earliest = shown.values().flatten().min().copied();
        assert!(earliest.is_none_or(|earliest| earliest >= now));
        let soonest = Probe::settle(|| table.probe_soonest());
        assert_eq!(soonest.and_then(|at| table.at(at).1), earliest);
        for (counts, model) in [(table.counts(), &model), (table.shown(), &shown)] {
            assert_eq!(
                (counts.items, counts.volatile),
                (model.len(), model.values().flatten().count())
            );
        }
        assert!(scanned(&table, None).iter().eq(shown.keys()));
        let crowded = HashSlot::of(b"1");
        assert!(
            scanned(&table, Some(crowded))
                .iter()
                .eq(shown.keys().filter(|key| HashSlot::of(key) == crowded))
        );
        let (mut from, mut compacted) = (Some(0), 0);
        while let Some(at) = from {
            from = table.compact(at, &mut Mover::new(true), |_, _| compacted += 1);
        }
        assert_eq!(
            (compacted, table.iter().count()),
            (model.len(), model.len())
        );
    }
}

#[test]
fn a_key_of_a_crowded_slot_is_chosen_as_often_as_one_that_is_alone() {
    let mut rng = SmallRng::seed_from_u64(10);
    let mut table = SlottedTable::by_slot();
    for number in 0..3000 {
        put(
            &mut table,
            format!("{{crowd}}{number}").as_bytes(),
            Some(UnixMs(1)),
        );
        put(&mut table, format!("{number}").as_bytes(), Some(UnixMs(1)));
        put(
            &mut table,
            format!("{{hidden}}{number}").as_bytes(),
            Some(UnixMs(1)),
        );
    }
    table.hide(&[HashSlot::of(b"hidden")].into_iter().collect());
    let mut crowded = [0; 2];
    for _ in 0..10_000 {
        let chosen = [
            table.random(&mut rng),
            Probe::settle(|| table.probe_random_volatile(&mut rng)),
        ];
        for (count, position) in crowded.iter_mut().zip(chosen) {
            let key = &table.at(position.unwrap()).0;
            assert!(!key.starts_with(b"{hidden}"));
            *count += usize::from(key.starts_with(b"{crowd}"));
        }
    }
    assert!(
        crowded.iter().all(|count| (4700..5300).contains(count)),
        "{crowded:?}"
    );
}
