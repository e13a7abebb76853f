//! Cluster mode with the real tools and clients, and beside the peers' nodes.

use std::process::Command;
use std::thread;

use super::packages;
use crate::support::cluster::{Cluster, has_flag, id_of, is_primary, line_of, new_node};
use crate::support::{Program, Server, peer_tool, wait_until};

/// The first moves slots key by key, and the second atomically.
const OLD_CLI: &str = "redis-cli";
const NEW_CLI: &str = "redis-cli-8.10";

#[track_caller]
fn run_tool(name: &str, args: &str) -> String {
    let mut command = Command::new("timeout");
    command
        .arg("100s")
        .arg(peer_tool(name))
        .args(args.split(' '));
    let output = command.output().unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(
        output.status.success(),
        "{name} {args}: {}\n{printed}",
        output.status
    );
    printed
}

fn address(node: &Server) -> String {
    format!("127.0.0.1:{}", node.port)
}

#[track_caller]
fn manage(cli: &str, action: &str, node: &Server, rest: &str) -> String {
    run_tool(
        cli,
        format!("--cluster {action} {} --cluster-yes {rest}", address(node)).trim_end(),
    )
}

/// Moves the lowest slots of one primary to another.
#[track_caller]
fn reshard(cli: &str, cluster: &Cluster, from: usize, to: usize, slots: usize) {
    let (source, target) = (id_of(&cluster[from]), id_of(&cluster[to]));
    let before = line_of(&target, &cluster[0])[8..].to_vec();
    manage(
        cli,
        "reshard",
        &cluster[from],
        &format!("--cluster-from {source} --cluster-to {target} --cluster-slots {slots}"),
    );
    cluster.wait_until_settled();
    assert_ne!(line_of(&target, &cluster[0])[8..], before);
}

fn manage_a_cluster_with(cli: &str) {
    let mut cluster = Cluster(
        (0..6)
            .map(|_| new_node(Program::Aeon, "").started())
            .collect(),
    );
    let addresses: Vec<_> = cluster.iter().map(address).collect();
    run_tool(
        cli,
        &format!(
            "--cluster create {} --cluster-replicas 1 --cluster-yes",
            addresses.join(" ")
        ),
    );
    cluster.wait_until_settled();
    cluster.under_writes(|cluster| {
        // The tool would trip over a node that turns replica when its last slot goes.
        cluster.push(new_node(Program::Aeon, "--cluster-allow-replica-migration no").started());
        run_tool(
            cli,
            &format!(
                "--cluster add-node {} {}",
                address(&cluster[6]),
                addresses[0]
            ),
        );
        cluster.wait_until_settled();
        let newcomer = id_of(&cluster[6]);
        reshard(cli, cluster, 0, 6, 30);
        manage(
            cli,
            "rebalance",
            &cluster[0],
            &format!("--cluster-weight {newcomer}=0"),
        );
        cluster.wait_until_settled();
        run_tool(
            cli,
            &format!("--cluster del-node {} {newcomer}", addresses[0]),
        );
        cluster.pop();
        cluster.wait_until_settled();

        cluster[0].client().run("MSET {bar}a 1 {bar}b 2");
        cluster[1].client().run(&format!(
            "CLUSTER SETSLOT 5061 IMPORTING {}",
            id_of(&cluster[0])
        ));
        cluster[0].client().run(&format!(
            "CLUSTER SETSLOT 5061 MIGRATING {}",
            id_of(&cluster[1])
        ));
        manage(cli, "fix", &cluster[0], "");
        cluster.wait_until_settled();
        cluster[1].client().check("MGET {bar}a {bar}b", "[1, 2]");
    });
    assert!(manage(cli, "check", &cluster[0], "").contains("All 16384 slots covered"));
}

fn serve_the_benchmark() {
    let cluster = Cluster::aeon(3, 0, "");
    let printed = run_tool(
        "redis-benchmark",
        &format!(
            "--cluster -p {} -t set,get,lpush -n 3000 -r 1000 -q",
            cluster[0].port
        ),
    );
    assert_eq!(
        printed.matches("requests per second").count(),
        3,
        "{printed}"
    );
    assert!(
        cluster
            .iter()
            .all(|node| node.client().run("DBSIZE").integer() > 0)
    );
}

/// Each program counts in 50 keys, and fails if a count is ever lost or an error reaches it.
fn keep_clients_working() {
    let cluster = Cluster::aeon(3, 1, "");
    let programs = [
        ("cluster_client.py", "redisPy"),
        ("cluster_clients.js", "ioredis"),
        ("cluster_clients.js", "nodeRedis"),
    ];
    let wait_for_progress = || {
        for (_, name) in programs {
            let rounds = || {
                cluster
                    .router()
                    .call(&format!("INCRBY rounds:{name} 0"))
                    .integer()
            };
            let start = rounds();
            wait_until(&format!("{name} goes on"), || rounds() > start + 1);
        }
    };
    thread::scope(|scope| {
        for (program, name) in programs {
            let node = &cluster[1];
            scope.spawn(move || packages::run(program, node, name));
        }
        wait_for_progress();
        reshard(NEW_CLI, &cluster, 0, 1, 2000);
        wait_for_progress();
        reshard(OLD_CLI, &cluster, 1, 0, 200);
        wait_for_progress();
        cluster.promote(3);
        wait_for_progress();
        cluster.router().call("SET stop 1");
    });
}

fn run_bullmq() {
    let cluster = Cluster::aeon(3, 3, "");
    packages::run("bullmq_jobs.js", &cluster[0], "enqueue cluster");
    let holder = (0..3).find(|&node| cluster[node].client().run("DBSIZE").integer() > 0);
    cluster.promote(holder.unwrap() + 3);
    packages::run("bullmq_jobs.js", &cluster[0], "work cluster");
    packages::run("bullmq_jobs.js", &cluster[0], "check cluster");
}

/// As docs/cluster.md says: a primary first hands over to its replica. The files stay.
fn swap(cluster: &mut Cluster, node: usize, program: Program) {
    if is_primary(&cluster[node]) {
        cluster.promote((node + 3) % 6);
    }
    cluster[node].client().send("SHUTDOWN SAVE");
    assert!(cluster[node].wait_for_exit().success());
    cluster[node].program = program;
    cluster[node].start();
    cluster.wait_until_settled();
}

fn swap_each(cluster: &mut Cluster, nodes: &[usize], program: Program) {
    nodes.iter().for_each(|&node| swap(cluster, node, program));
}

fn swap_every_node_and_back() {
    let mut cluster = Cluster::of(&[Program::Redis810; 6], 3, "");
    cluster.under_writes(|cluster| {
        swap_each(cluster, &[3, 0], Program::Aeon);
        for cli in [OLD_CLI, NEW_CLI] {
            reshard(cli, cluster, 3, 1, 60);
            reshard(cli, cluster, 1, 3, 100);
        }
        swap_each(cluster, &[4, 5, 1, 2], Program::Aeon);
        swap_each(cluster, &[0, 1, 2, 3, 4, 5], Program::Redis810);
    });
}

/// Each kind of node replicates the other, wins an election by the other's vote, and moves slots to it.
fn share_a_cluster_with(peer: Program) {
    let mut cluster = Cluster::of(&[peer; 6], 3, "");
    cluster.under_writes(|cluster| {
        swap_each(cluster, &[3, 4], Program::Aeon);
        cluster.promote(3);
        reshard(OLD_CLI, cluster, 3, 1, 30);
        reshard(OLD_CLI, cluster, 1, 3, 50);
    });
    // Two voters are left each time, so the one of the other kind is needed.
    for (dead, heir) in [(1, 4), (3, 0)] {
        let id = id_of(&cluster[dead]);
        cluster[dead].kill();
        wait_until("its replica has taken over", || is_primary(&cluster[heir]));
        assert!(has_flag(&id, "fail", &cluster[2]));
        cluster[dead].start();
        cluster.wait_until_settled();
    }
    // Valkey would take the secret for an address, and send clients there.
    assert!(line_of(&id_of(&cluster[4]), &cluster[2])[1].starts_with("127.0.0.1:"));
    cluster.under_writes(|cluster| swap_each(cluster, &[3, 4], peer));
}

packages::tests! {
    the_old_redis_cli_manages_a_cluster = manage_a_cluster_with(OLD_CLI);
    the_new_redis_cli_manages_a_cluster = manage_a_cluster_with(NEW_CLI);
    redis_benchmark_runs_on_a_cluster = serve_the_benchmark();
    cluster_clients_work_through_a_reshard_and_a_failover = keep_clients_working();
    bullmq_runs_on_a_cluster = run_bullmq();
    a_redis_8_10_cluster_is_swapped_node_by_node_and_back = swap_every_node_and_back();
    a_cluster_is_shared_with_redis_8_10 = share_a_cluster_with(Program::Redis810);
    a_cluster_is_shared_with_redis_7_0 = share_a_cluster_with(Program::Redis70);
    a_cluster_is_shared_with_valkey = share_a_cluster_with(Program::Valkey91);
}
