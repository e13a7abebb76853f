//! Each type against a model from `std`, with thresholds low enough that encodings change all the time.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::{Bound, RangeBounds};

use rand::prelude::*;

use super::*;

pub(super) fn random_limits(rng: &mut StdRng) -> Limits {
    let mut entries = || *[0, 5, 30, 500].choose(rng).unwrap();
    Limits {
        hash_max_listpack_entries: entries(),
        hash_max_listpack_value: entries(),
        set_max_intset_entries: entries(),
        set_max_listpack_entries: entries(),
        set_max_listpack_value: entries(),
        zset_max_listpack_entries: entries(),
        zset_max_listpack_value: entries(),
        hll_sparse_max_bytes: entries() * 6,
        stream_node_max_bytes: entries() * 6,
        stream_window: stream::Window {
            seconds: 100,
            size: 100,
        },
        array_slice_size: 256,
        array_sparse_kmax: 4,
        array_sparse_kmin: 2,
        stream_node_max_entries: entries(),
        list_max_listpack_size: *[-1, 0, 1, 4, 20].choose(rng).unwrap(),
    }
}

/// Numbers at first, then short strings too, then long ones.
pub(super) fn random_word(rng: &mut StdRng, step: usize) -> Vec<u8> {
    let number = rng.random_range(-20..60).to_string();
    match rng.random_range(0..=step / 100) {
        1 => format!("w{number}").into_bytes(),
        4 => number.repeat(300).into_bytes(),
        _ => number.into_bytes(),
    }
}

/// Runs `step` many times on a fresh value and model for each of many seeds. At random points in
/// between, a step of compaction moves every block that it meets.
pub(super) fn simulate<T: Typed, Model: Default>(
    step: impl Fn(&mut (T, Model), &mut StdRng, &Limits, usize),
) {
    for seed in 0..60 {
        let (mut rng, mut cursor) = (StdRng::seed_from_u64(seed), Cursor::default());
        let (mut state, limits) = (Default::default(), random_limits(&mut rng));
        for number in 0..700 {
            step(&mut state, &mut rng, &limits, number);
            if rng.random_bool(0.3) {
                let mut value: Value = std::mem::take(&mut state.0).into();
                if value.compact(&mut cursor, &mut Mover::new(true)) {
                    cursor = Cursor::default();
                }
                state.0 = std::mem::take(T::of_mut(&mut value).unwrap());
            }
        }
    }
}

fn check_members<C: Members>(members: &C, expected: BTreeSet<&Vec<u8>>, rng: &mut StdRng) {
    let names = |list: Vec<C::Member<'_>>| {
        list.iter()
            .map(|member| member.name().to_vec())
            .collect::<BTreeSet<_>>()
    };
    let (mut scanned, mut cursor) = (Vec::new(), 0);
    while {
        cursor = members.scan(cursor, |member| scanned.push(member));
        cursor != 0
    } {}
    assert_eq!(members.len(), expected.len());
    assert!(names(scanned).iter().eq(expected.iter().copied()));
    let count = rng.random_range(0..20);
    let sample = names(members.sample(count, rng));
    assert_eq!(sample.len(), count.min(expected.len()));
    assert!(sample.iter().all(|name| expected.contains(name)));
}

#[test]
fn a_list_behaves_as_a_deque() {
    simulate(
        |(list, model): &mut (List, VecDeque<Vec<u8>>), rng, limits, step| {
            let word = random_word(rng, step);
            let (end, index, count) = (
                *[End::Front, End::Back].choose(rng).unwrap(),
                rng.random_range(0..=model.len()),
                rng.random_range(0..4),
            );
            let mut from_end: Vec<_> = directed(0..model.len(), end == End::Back).collect();
            match rng.random_range(0..8) {
                0..3 => {
                    list.push(end, &word, limits);
                    model.insert(if end == End::Front { 0 } else { model.len() }, word);
                }
                3 => {
                    list.insert(index, &word, limits);
                    model.insert(index, word);
                }
                4 if index < model.len() => {
                    list.set(index, &word, limits);
                    model[index] = word;
                }
                5 => {
                    from_end.retain(|index| model[*index] == word);
                    assert!(
                        list.positions(&word, end, usize::MAX)
                            .eq(from_end.iter().copied())
                    );
                    assert_eq!(
                        list.remove_equal(end, &word, count, limits),
                        count.min(from_end.len())
                    );
                    remove_indexes(model, from_end.into_iter().take(count));
                }
                6 => {
                    list.discard(end, count, limits);
                    remove_indexes(model, from_end.into_iter().take(count));
                }
                _ => {
                    let indexes = index..rng.random_range(index..=model.len());
                    assert!(
                        list.range(indexes.clone())
                            .rev()
                            .map(|text| text.to_vec())
                            .eq(model.range(indexes).rev().cloned())
                    );
                }
            }
            assert_eq!(list.len(), model.len());
            assert!(
                list.iter()
                    .map(|text| text.to_vec())
                    .eq(model.iter().cloned())
            );
            assert_eq!(
                list.peek(End::Back).map(|text| text.to_vec()).as_ref(),
                model.back()
            );
        },
    );
}

fn remove_indexes(model: &mut VecDeque<Vec<u8>>, indexes: impl Iterator<Item = usize>) {
    for index in indexes.collect::<BTreeSet<_>>().into_iter().rev() {
        model.remove(index);
    }
}

#[test]
fn a_set_behaves_as_a_set() {
    simulate(
        |(set, model): &mut (Set, BTreeSet<Vec<u8>>), rng, limits, step| {
            let word = random_word(rng, step);
            assert_eq!(set.contains(&word), model.contains(&word));
            match rng.random_range(0..6) {
                0 => assert_eq!(set.remove(&word), model.remove(&word)),
                1 => assert_eq!(
                    (!model.is_empty()).then_some(true),
                    set.pop_random(rng, |member| model.remove(member))
                ),
                _ => assert_eq!(set.insert(&word, limits), model.insert(word)),
            }
            check_members(set, model.iter().collect(), rng);
        },
    );
}

#[test]
fn a_hash_behaves_as_a_map_with_deadlines() {
    type Model = BTreeMap<Vec<u8>, (Vec<u8>, Option<UnixMs>)>;
    simulate(|(hash, model): &mut (Hash, Model), rng, limits, step| {
        let (name, value, now) = (
            random_word(rng, step),
            random_word(rng, step),
            UnixMs(step as i64),
        );
        let deadline = (step > 50 && rng.random()).then(|| UnixMs(now.0 + rng.random_range(1..80)));
        match rng.random_range(0..8) {
            0 => assert_eq!(hash.remove(&name), model.remove(&name).is_some()),
            1 => {
                hash.set_deadline(&name, deadline);
                model.entry(name).and_modify(|field| field.1 = deadline);
            }
            2 => {
                let due = model.extract_if(.., |_, field| {
                    field.1.is_some_and(|deadline| deadline < now)
                });
                assert!(
                    due.map(|(name, _)| name)
                        .eq(BTreeSet::from_iter(hash.expire_fields(now, usize::MAX)))
                );
            }
            3 => {
                hash.set(&name, &value, Lifetime::Unchanged, limits);
                model.entry(name).or_default().0 = value;
            }
            _ => {
                let is_new = hash.set(
                    &name,
                    &value,
                    deadline.map_or(Lifetime::Unlimited, Lifetime::Until),
                    limits,
                );
                assert_eq!(is_new, model.insert(name, (value, deadline)).is_none());
            }
        }
        for (name, expected) in model.iter() {
            assert_eq!(
                hash.get(name)
                    .map(|field| (field.value.to_vec(), field.deadline))
                    .as_ref(),
                Some(expected)
            );
        }
        let soonest = model.values().filter_map(|field| field.1).min();
        assert!(
            hash.next_deadline().is_some() == soonest.is_some() && hash.next_deadline() <= soonest
        );
        check_members(hash, model.keys().collect(), rng);
    });
}

#[test]
fn a_sorted_set_behaves_as_a_sorted_vector() {
    simulate(
        |(set, model): &mut (SortedSet, Vec<(f64, Vec<u8>)>), rng, limits, step| {
            let name = random_word(rng, step);
            let [score, other] = [(); 2].map(|()| {
                f64::from(rng.random_range(-9..9)) / f64::from(rng.random_range(0..4)).max(1e-320)
            });
            let rank = model.iter().position(|member| member.1 == name);
            assert_eq!(set.rank(&name), rank.map(|rank| (rank, model[rank].0)));
            match rng.random_range(0..12) {
                0 => assert_eq!(
                    set.remove(&name),
                    rank.map(|rank| model.remove(rank)).is_some()
                ),
                1 => {
                    let start = rng.random_range(0..=model.len());
                    let ranks = start..model.len().min(start + 3);
                    set.remove_range(ranks.clone());
                    model.drain(ranks);
                }
                2 => *set = set.clone(),
                _ => {
                    assert_eq!(
                        set.insert(&name, Score::new(score).unwrap(), limits),
                        rank.map(|rank| model.remove(rank)).is_none()
                    );
                    let member = (score, name);
                    model.insert(model.partition_point(|other| *other < member), member);
                }
            }
            let (min, max) = (Bound::Excluded(score), Bound::Included(other));
            let within = set
                .range(set.ranks_by_score(min, max))
                .rev()
                .map(|member| (member.score, member.name.to_vec()));
            assert!(
                within.eq(model
                    .iter()
                    .rev()
                    .filter(|member| (min, max).contains(&member.0))
                    .cloned())
            );
            check_members(set, model.iter().map(|member| &member.1).collect(), rng);
        },
    );
}

#[test]
fn a_sketch_counts_the_same_sparse_and_dense() {
    assert_eq!(hyperloglog::self_test(7, 3000), Ok(()));
}
