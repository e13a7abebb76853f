//! Runs one family against both servers, in both protocols. Aeon moves every block between turns.

use std::collections::BTreeMap;
use std::mem::discriminant;

use rand::prelude::*;

use super::deliberate::{differs_on_purpose, same_error};
use super::grammar::{Command, Compare, Family, Generator};
use crate::support::{Client, Program, Reply, Server, encode, from_env};

/// Commands between fresh starts, which keep the story of a failure short.
const EPISODE: u64 = 250;

pub fn run(family: &Family) {
    let seed = from_env("DIFFERENTIAL_SEED", 1);
    let servers =
        [Program::Aeon, Program::Redis810].map(|program| Server::running(program, family.flags));
    servers[0].client().run("DEBUG COMPACT-EVERYTHING 1");
    let (generator, mut rng) = (Generator::new(family), StdRng::seed_from_u64(seed));
    // The first difference for each command, so that one run shows every kind.
    let mut differences = BTreeMap::new();
    for episode in 0..from_env("DIFFERENTIAL_COMMANDS", 5000).div_ceil(EPISODE) {
        let protocol = 2 + episode % 2;
        let sides = servers.each_ref().map(|server| Side::new(server, protocol));
        let mut history = Vec::new();
        if let Err((name, story)) = run_episode(&generator, sides, &mut rng, &mut history) {
            let shown = from_env("DIFFERENTIAL_HISTORY", 12) as usize;
            let recent: Vec<_> = history[history.len().saturating_sub(shown)..]
                .iter()
                .map(show)
                .collect();
            differences
                .entry(name)
                .or_insert(format!("RESP{protocol}:\n{}\n{story}", recent.join("\n")));
        }
    }
    // A server that outlives the assertion prints its log, which says nothing of a difference.
    drop(servers);
    let stories: Vec<_> = differences.into_values().collect();
    assert!(
        stories.is_empty(),
        "with DIFFERENTIAL_SEED={seed}\n\n{}",
        stories.join("\n\n")
    );
}

/// One server's end of an episode.
pub struct Side {
    pub client: Client,
    id: i64,
    bystander: Client,
}

impl Side {
    pub fn new(server: &Server, protocol: u64) -> Self {
        let mut client = server.client();
        let id = client
            .run(&format!("HELLO {protocol}"))
            .field("id")
            .integer();
        Self {
            client,
            id,
            bystander: server.client(),
        }
    }

    /// The reply to the command that was last sent.
    pub fn read(&mut self, compare: Compare) -> Reply {
        if let Compare::Unblocked = compare {
            // Once this is answered, the server has read the command that was sent before it.
            self.bystander.run("PING");
            self.bystander.run(&format!("CLIENT UNBLOCK {}", self.id));
        }
        self.client.read()
    }
}

/// Stops at the first difference, and returns the command's name and the two answers.
fn run_episode(
    generator: &Generator,
    mut sides: [Side; 2],
    rng: &mut StdRng,
    history: &mut Vec<Command>,
) -> Result<(), (String, String)> {
    let both = |aeon: String, redis: String| format!("  Aeon:  {aeon:.600}\n  Redis: {redis:.600}");
    sides
        .iter_mut()
        .for_each(|side| _ = side.client.run("FLUSHALL"));
    for _ in 0..EPISODE {
        let mut commands = std::iter::repeat_with(|| generator.generate(rng));
        let (command, compare) = commands
            .find(|(command, _)| !differs_on_purpose(command))
            .unwrap();
        history.push(command.clone());
        let request = encode(&command);
        sides
            .iter_mut()
            .for_each(|side| side.client.send_raw(&request));
        let [aeon, redis] = sides.each_mut().map(|side| side.read(compare));
        if !agree(&aeon, &redis, compare)
            || !follow_up(&mut sides, &command, [&aeon, &redis], compare)
        {
            let story = match aeon.to_string() == redis.to_string() {
                true => both(format!("{aeon:?}"), format!("{redis:?}")),
                false => both(aeon.to_string(), redis.to_string()),
            };
            return Err((command[0].escape_ascii().to_string().to_uppercase(), story));
        }
    }
    let [aeon, redis] = sides.each_mut().map(|side| {
        side.client.call("DISCARD");
        side.client.contents()
    });
    match aeon
        .keys()
        .chain(redis.keys())
        .find(|key| aeon.get(*key) != redis.get(*key))
    {
        None => Ok(()),
        Some(key) => {
            let story = both(
                format!("{:?}", aeon.get(key)),
                format!("{:?}", redis.get(key)),
            );
            Err((
                "contents".to_owned(),
                format!("(the contents of {key:?})\n{story}"),
            ))
        }
    }
}

/// Checks, by further commands, the replies that may rightly differ.
fn follow_up(
    sides: &mut [Side; 2],
    command: &Command,
    replies: [&Reply; 2],
    compare: Compare,
) -> bool {
    let [ours, theirs] = replies.map(|reply| match reply {
        Reply::Bulk(bytes) => vec![&bytes[..]],
        Reply::Array(items) | Reply::Set(items) if matches!(compare, Compare::Popped) => {
            items.iter().map(Reply::bytes).collect()
        }
        _ => Vec::new(),
    });
    match compare {
        Compare::Popped => {
            let mut change = |name: &[u8], members: &[&[u8]], except: &[&[u8]]| {
                let mut others = members.iter().filter(|member| !except.contains(member));
                others.all(|member| {
                    sides[1]
                        .client
                        .call_args(&[name, &command[1], member])
                        .integer()
                        == 1
                })
            };
            change(b"SADD", &theirs, &ours) && change(b"SREM", &ours, &theirs)
        }
        Compare::Pruned if matches!(replies[1], Reply::Integer(1..)) => {
            let redis = &mut sides[1].client;
            let root = redis.call_args(&[b"JSON.GET", &command[1]]).to_string();
            if root == "{}" || root == "[]" {
                redis.call_args(&[b"DEL", &command[1]]);
            }
            true
        }
        Compare::Dumped => sides
            .iter_mut()
            .zip([theirs, ours])
            .all(|(side, payloads)| {
                payloads.iter().all(|payload| {
                    let reply = side.client.call_args(&[
                        b"RESTORE",
                        &command[1],
                        b"0",
                        payload,
                        b"REPLACE",
                    ]);
                    reply.to_string() == "OK"
                })
            }),
        _ => true,
    }
}

pub fn show(command: &Command) -> String {
    let words: Vec<_> = command
        .iter()
        .map(|word| format!("\"{}\"", word.escape_ascii()))
        .collect();
    words.join(" ")
}

fn agree(aeon: &Reply, redis: &Reply, compare: Compare) -> bool {
    use Reply::{Array, Error, Integer, Map, Set};
    match (compare, aeon, redis) {
        (_, Error(ours), Error(theirs)) => same_error(ours, theirs),
        (Compare::Exact | Compare::Unblocked | Compare::Pruned, ..) | (_, Error(_), _) => {
            aeon == redis
        }
        (Compare::Unordered(width), ..) => {
            aeon.clone().sorted(width) == redis.clone().sorted(width)
        }
        (_, Array(ours), Array(theirs))
        | (_, Set(ours), Set(theirs))
        | (_, Map(ours), Map(theirs)) => {
            ours.len() == theirs.len() && ours.iter().zip(theirs).all(|(a, b)| agree(a, b, compare))
        }
        // Negative integers are codes, not times.
        (Compare::Within(slack), Integer(a @ 0..), Integer(b @ 0..)) => (a - b).abs() <= slack,
        (Compare::Within(_), ..) => aeon == redis,
        (Compare::Shape | Compare::Popped | Compare::Dumped, ..) => {
            discriminant(aeon) == discriminant(redis)
        }
    }
}
