//! Power cuts: the server's file operations are recorded, and it is then started on what a disk could
//! hold at points of that record, with all that was not synced lost, torn or filled with zeros.
//!
//! `POWER_CUTS` is the number of points for each mode, and `POWER_CUTS_SEED` picks them.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;

use rand::prelude::*;

use crate::support::{Client, Faults, Program, Server, from_env};

/// What a folder may hold, by name and inode: as last synced, or as seen at any time since.
type Listings<'a> = Vec<Vec<(&'a str, &'a str)>>;

#[derive(Default)]
struct Disk<'a> {
    folders: BTreeMap<&'a str, Listings<'a>>,
    /// By inode: the bytes that are synced, and those that are written.
    files: BTreeMap<&'a str, (usize, usize)>,
    /// How many transactions the server has said are in the AOF on disk, and in the snapshot.
    logged: i64,
    saved: i64,
}

impl<'a> Disk<'a> {
    fn apply(&mut self, line: &'a str) {
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["logged", count] => self.logged = count.parse().unwrap(),
            ["saved", count] => self.saved = count.parse().unwrap(),
            ["file", inode, len] => {
                let (synced, written) = self.files.entry(inode).or_default();
                *synced = len.parse::<usize>().unwrap().max(*synced);
                *written = (*written).max(*synced);
            }
            [word @ ("seen" | "synced"), folder, ref files @ ..] => {
                let mut listing = Vec::new();
                for file in files {
                    let [name, inode, len] = file.split(':').collect::<Vec<_>>()[..] else {
                        panic!("{line}")
                    };
                    let written = &mut self.files.entry(inode).or_default().1;
                    *written = len.parse::<usize>().unwrap().max(*written);
                    listing.push((name, inode));
                }
                let listings = self.folders.entry(folder).or_default();
                if word == "synced" {
                    listings.clear();
                }
                listings.extend((listings.last() != Some(&listing)).then_some(listing));
            }
            _ => panic!("{line}"),
        }
    }

    fn after_a_cut(&self, faults: &Faults, flags: &str, rng: &mut StdRng) -> Server {
        let server = Server::stopped(Program::Aeon, flags);
        for (folder, listings) in &self.folders {
            fs::create_dir_all(server.path(folder)).unwrap();
            for (name, inode) in listings.choose(rng).unwrap() {
                let (mut bytes, (synced, written)) =
                    (fs::read(faults.path(inode)).unwrap(), self.files[inode]);
                bytes.truncate(
                    *[synced, rng.random_range(synced..=written), written]
                        .choose(rng)
                        .unwrap(),
                );
                if rng.random() {
                    bytes.resize(written, 0);
                }
                fs::write(server.path(folder).join(name), bytes).unwrap();
            }
        }
        server.started()
    }
}

/// How many transactions a server holds, each of which must be whole, with none missing between.
fn committed(client: &mut Client) -> i64 {
    let count = client.run("GET count").to_string().parse().unwrap_or(0);
    let log = client.run("LRANGE log 0 -1");
    assert!(
        log.items()
            .iter()
            .map(|entry| entry.to_string().parse::<i64>().unwrap())
            .eq(0..count)
    );
    count
}

fn survives_power_cuts(method: &str, policy: &str) {
    let mut rng = StdRng::seed_from_u64(from_env("POWER_CUTS_SEED", 1));
    let (mut server, faults) = Faults::aeon(&format!(
        "--snapshot-method {method} --appendfsync {policy}"
    ));
    server.kill();
    fs::write(faults.path("journal"), "logged 0\n").unwrap();
    server.flags += " --appendonly yes";
    server.start();
    let mut journal = File::options()
        .append(true)
        .open(faults.path("journal"))
        .unwrap();
    let mut note = |word: &str, count: i64| {
        journal
            .write_all(format!("{word} {count}\n").as_bytes())
            .unwrap()
    };
    let (mut client, mut saving) = (server.client(), None);
    note("saved", 0);
    for count in 1..=150 {
        for command in [
            "MULTI",
            "INCR count",
            &format!("RPUSH log {}", count - 1),
            "EXEC",
        ] {
            client.run(command);
        }
        if policy == "always"
            || policy == "everysec"
                && count % 70 == 0
                && client.run("WAITAOF 1 0 0").items()[0].integer() == 1
        {
            note("logged", count);
        }
        if client.info("rdb_bgsave_in_progress") == "0"
            && let Some(count) = saving.take()
        {
            note("saved", count);
        }
        match rng.random_range(0..30) {
            0 | 1 => _ = client.call("BGREWRITEAOF"),
            2 => {
                _ = client.run(&format!(
                    "CONFIG SET aof-use-rdb-preamble {}",
                    ["no", "yes"][count as usize % 2]
                ))
            }
            3 if client.call("BGSAVE").to_string().ends_with("started") => saving = Some(count),
            _ => {}
        }
    }
    client.wait_for_children();
    server.kill();

    let journal = fs::read_to_string(faults.path("journal")).unwrap();
    let lines: Vec<_> = journal.lines().collect();
    let started = lines.iter().position(|line| *line == "saved 0").unwrap();
    for _ in 0..from_env("POWER_CUTS", 12) {
        let (mut disk, point) = (Disk::default(), rng.random_range(started..=lines.len()));
        lines[..point].iter().for_each(|line| disk.apply(line));
        for (flags, promised) in [("--appendonly yes", disk.logged), ("", disk.saved)] {
            let found = committed(&mut disk.after_a_cut(&faults, flags, &mut rng).client());
            assert!(
                found >= promised,
                "{found} of {promised} at line {point} with {flags:?}"
            );
        }
    }
}

#[test]
fn a_forking_server_starts_and_keeps_what_it_promised() {
    ["always", "everysec", "no"]
        .iter()
        .for_each(|policy| survives_power_cuts("fork", policy));
}

#[test]
fn a_server_that_does_not_fork_starts_and_keeps_what_it_promised() {
    ["always", "everysec", "no"]
        .iter()
        .for_each(|policy| survives_power_cuts("incremental", policy));
}
