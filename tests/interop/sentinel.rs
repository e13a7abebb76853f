//! Three Redis Sentinels watch an Aeon primary and two replicas.

use std::{fs, thread};

use super::packages;
use crate::support::replicas::{assert_converges, wait_for_sync};
use crate::support::{Program, Server, wait_until};

fn configured(program: Program, flags: &str, settings: &str) -> Server {
    let mut server = Server::stopped(program, flags);
    fs::write(server.path("server.conf"), settings).unwrap();
    server.config_file = Some(server.path("server.conf"));
    server
}

#[test]
#[ignore = "needs the peers and packages"]
fn a_replica_is_promoted_and_the_old_primary_rejoins() {
    let settings = "# A comment to keep\nappendonly yes\nrepl-diskless-sync-delay 0\n";
    let mut old = configured(Program::Aeon, "", settings).started();
    let settings = format!("{settings}replicaof 127.0.0.1 {}\n", old.port);
    let replicas = [(); 2].map(|()| configured(Program::Aeon, "", &settings).started());
    replicas
        .iter()
        .for_each(|replica| wait_for_sync(&old, replica));
    let watch = format!(
        "sentinel monitor main 127.0.0.1 {} 2\nsentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 5000\n",
        old.port
    );
    let mut sentinels = [(); 3].map(|()| configured(Program::Redis810, "--sentinel", &watch));
    sentinels.iter_mut().for_each(Server::spawn);
    for sentinel in &sentinels {
        wait_until("it knows the others", || {
            ["+sentinel ", "+slave "].map(|event| sentinel.log().matches(event).count()) == [2, 2]
        });
    }

    thread::scope(|scope| {
        scope.spawn(|| packages::run("sentinel_client.py", &sentinels[0], "write"));
        wait_until("the client writes", || {
            old.client().run("LLEN log").integer() > 10
        });
        old.kill();
    });
    let address = sentinels[0]
        .client()
        .run("SENTINEL GET-MASTER-ADDR-BY-NAME main");
    let is_promoted =
        |replica: &&Server| replica.port.to_string() == address.items()[1].to_string();
    let promoted = replicas.iter().find(is_promoted).unwrap();
    let other = replicas
        .iter()
        .find(|replica| !is_promoted(replica))
        .unwrap();
    old.start();
    for follower in [other, &old] {
        // Sentinel closes every client as it rewrites the file, so none connects before that.
        let file = || fs::read_to_string(follower.path("server.conf")).unwrap();
        let line = format!("replicaof 127.0.0.1 {}", promoted.port);
        wait_until("it is told to follow", || file().contains(&line));
        assert!(file().contains("# A comment to keep"));
        assert_converges(promoted, follower);
    }
}
