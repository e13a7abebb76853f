use rand::prelude::*;

use super::*;
use crate::value::tests::{random_word, simulate};

type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

fn owned(entry: Entry) -> (StreamId, Pairs) {
    (
        entry.id,
        entry
            .pairs()
            .map(|(field, value)| (field.to_vec(), value.to_vec()))
            .collect(),
    )
}

fn add_random_entry(
    stream: &mut Stream,
    rng: &mut StdRng,
    limits: &Limits,
    step: usize,
) -> (StreamId, Pairs) {
    let id = StreamId {
        ms: step as u64 + 1,
        seq: rng.random_range(0..2u64).wrapping_neg(),
    };
    let pairs: Pairs = (0..rng.random_range(1..3))
        .map(|_| (vec![rng.random_range(b'9'..=b':')], random_word(rng, step)))
        .collect();
    stream.append(
        id,
        pairs.iter().map(|(field, value)| (&field[..], &value[..])),
        limits,
    );
    (id, pairs)
}

#[test]
fn a_stream_behaves_as_an_ordered_map() {
    simulate(
        |(stream, model): &mut (Stream, BTreeMap<StreamId, Pairs>), rng, limits, step| {
            let [id, other] = [(); 2].map(|()| StreamId {
                ms: (step as u64).saturating_sub(rng.random_range(0..90)),
                seq: 0,
            });
            match rng.random_range(0..30) {
                0 => {
                    let max_len = rng.random_range(0..50);
                    let threshold = if rng.random() {
                        Threshold::MaxLen(max_len)
                    } else {
                        Threshold::MinId(id)
                    };
                    let references = if rng.random() {
                        References::Keep
                    } else {
                        References::Respect
                    };
                    let due = if let Threshold::MaxLen(_) = threshold {
                        model.len().saturating_sub(max_len)
                    } else {
                        model.range(..id).count()
                    };
                    assert_eq!(
                        stream.trim(&Trim {
                            threshold,
                            is_approximate: false,
                            limit: usize::MAX,
                            references
                        }),
                        due
                    );
                    (0..due).for_each(|_| _ = model.pop_first());
                }
                1 => {
                    let mut copy = Stream::default();
                    for node in stream.nodes() {
                        assert!(
                            copy.push_node(
                                Node::from_untrusted(node.master_id(), node.as_bytes())
                                    .unwrap()
                                    .0
                            )
                        );
                    }
                    *stream = copy;
                }
                2..14 => assert_eq!(stream.delete(id), model.remove(&id).is_some()),
                _ => model.extend([add_random_entry(stream, rng, limits, step)]),
            }
            let expected = model
                .iter()
                .filter(|(key, _)| (id..=other).contains(key))
                .map(|(id, pairs)| (*id, pairs.clone()));
            assert!(
                stream
                    .range(id, other, false)
                    .map(owned)
                    .eq(expected.clone())
            );
            assert!(stream.range(id, other, true).map(owned).eq(expected.rev()));
            assert_eq!(
                (stream.len(), stream.first_id()),
                (
                    model.len(),
                    model.keys().next().copied().unwrap_or_default()
                )
            );
        },
    );
}

#[test]
fn a_damaged_node_is_refused_or_reads_alike_from_both_ends() {
    let mut rng = StdRng::seed_from_u64(3);
    let limits = Limits {
        stream_node_max_bytes: 0,
        stream_node_max_entries: 0,
        ..crate::value::tests::random_limits(&mut rng)
    };
    let mut stream = Stream::default();
    (0..6).for_each(|step| _ = add_random_entry(&mut stream, &mut rng, &limits, step));
    let sound = &stream.nodes[0];
    let mut refused = 0;
    for _ in 0..20_000 {
        let mut bytes = sound.as_bytes().to_vec();
        *bytes.choose_mut(&mut rng).unwrap() = rng.random::<u8>() >> rng.random_range(0..8);
        let Some((node, _)) = Node::from_untrusted(sound.master_id(), &bytes) else {
            refused += 1;
            continue;
        };
        let forwards: Vec<_> = node.live_entries().map(owned).collect();
        assert_eq!(forwards.len(), node.counts().live);
        assert!(
            node.live_entries()
                .rev()
                .map(owned)
                .eq(forwards.into_iter().rev())
        );
    }
    assert!((10_000..19_900).contains(&refused));
}
