use std::collections::BTreeMap;

use rand::prelude::*;

use super::*;
use crate::config::Config;

#[test]
fn a_cell_gives_back_what_it_was_given() {
    let inline = "|a|6bytes|7 bytes|12345678|-36028797018963968|36028797018963967|00000000|-12345.6789012|2026-12-21";
    let long = "8  bytes|36028797018963968|-36028797018963969|123456.78901234|1234567\0";
    for (values, is_inline) in [(inline, true), (long, false)] {
        for value in values.split('|') {
            let cell = Cell::new(value.as_bytes());
            assert_eq!(&*cell.text().unwrap(), value.as_bytes());
            assert_eq!(cell.heap_bytes() == 0, is_inline, "{value}");
        }
    }
}

#[test]
fn agrees_with_a_map() {
    for seed in 0..30 {
        let mut rng = StdRng::seed_from_u64(seed);
        let limits = Limits {
            array_slice_size: [256, 65_536][seed as usize % 2],
            array_sparse_kmax: seed as usize % 12,
            array_sparse_kmin: seed as usize % 5,
            ..Limits::from(&Config::default())
        };
        let (mut array, mut model) = (Array::default(), BTreeMap::new());
        let bases = [0, 65_300, Array::MAX_INDEX - 600];
        for step in 0..1500_u64 {
            let mut pick = || bases.choose(&mut rng).unwrap() + rng.random_range(0..=600);
            let (index, other) = (pick(), pick());
            let indexes = match step % 300 {
                0 => index.min(other)..=index.max(other),
                _ => index..=index.saturating_add(step % 40).min(Array::MAX_INDEX),
            };
            if step % 10 == 0 {
                let expected = model.extract_if(indexes.clone(), |_, _| true).count();
                assert_eq!(array.remove(indexes.clone(), &limits), expected);
            } else {
                let value = format!("{step:x}").repeat(step as usize % 6).into_bytes();
                assert_eq!(
                    array.set(index, &value, &limits),
                    model.insert(index, value).is_none()
                );
            }
            assert_eq!(
                array.get(other).as_deref(),
                model.get(&other).map(Vec::as_slice)
            );
            assert_eq!(array.count(), model.len());
            assert_eq!(
                array.end(),
                model.keys().next_back().map_or(0, |last| last + 1)
            );
            let found = array
                .range(indexes.clone())
                .rev()
                .map(|(index, value)| (index, value.to_vec()));
            assert!(
                found.eq(model
                    .range(indexes)
                    .rev()
                    .map(|(index, value)| (*index, value.clone())))
            );
        }
        let (mut cursor, mut mover) = (Cursor::default(), Mover::new(true));
        while !array.compact(&mut cursor, &mut mover) {}
        let long = array
            .cells(0..=Array::MAX_INDEX)
            .filter(|(_, cell)| cell.heap_bytes() > 0);
        assert!(mover.moved > long.count() as u64);
        assert!(
            array
                .iter()
                .zip(model.values())
                .all(|((_, found), value)| *found == **value)
        );
        assert!(array.iter().map(|(index, _)| index).eq(model.into_keys()));
    }
}

#[test]
fn memory_follows_the_elements_at_any_spacing() {
    let limits = Limits::from(&Config::default());
    for step in [1, 7, 16, 33, 300, 5000, 1 << 50] {
        let mut array = Array::default();
        (0..2000).for_each(|nth| _ = array.set(nth * step, b"x", &limits));
        assert!(
            array.memory_usage() < 2000 * 260,
            "{step}: {}",
            array.memory_usage()
        );
        (0..2000)
            .filter(|nth| nth % 100 > 0)
            .for_each(|nth| _ = array.remove(nth * step..=nth * step, &limits));
        assert!(
            array.memory_usage() < 20 * 260,
            "{step}: {}",
            array.memory_usage()
        );
    }
}
