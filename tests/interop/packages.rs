//! Job queues and client libraries, unchanged, at the versions that `tools/packages` installs.
//!
//! Each program in `node/` and `python/` takes a port and a step, and fails if an assertion does.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::Server;

const STEP_LIMIT: &str = "120s";

#[track_caller]
pub fn run(program: &str, server: &Server, step: &str) {
    let packages =
        std::env::var_os("PACKAGES_DIR").expect("PACKAGES_DIR is not set: run `make interop`");
    let packages = PathBuf::from(packages);
    let (folder, interpreter) = match program.ends_with(".py") {
        true => ("python", packages.join("python/bin/python")),
        false => ("node", "node".into()),
    };
    let output = Command::new("timeout")
        .arg(STEP_LIMIT)
        .arg(interpreter)
        .args([program, &server.port.to_string()])
        .args(step.split(' '))
        .current_dir(
            Path::new(env!("CARGO_MANIFEST_DIR"))
                .join("tests/interop")
                .join(folder),
        )
        .env("NODE_PATH", packages.join("node_modules"))
        .env("PYTHONDONTWRITEBYTECODE", "1")
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(
        output.status.success(),
        "{program} {step}: {}\n{printed}",
        output.status
    );
}

/// Jobs are queued, then worked, then their results are read. With `crashes`, the server is killed
/// after each step: it comes back first from the commands of its AOF, then from a rewritten one.
fn work_a_queue(program: &str, crashes: bool) {
    let mut server = Server::aeon(if crashes { "--appendonly yes" } else { "" });
    for step in ["enqueue", "work"] {
        run(program, &server, step);
        if crashes {
            if step == "work" {
                let mut client = server.client();
                client.run("BGREWRITEAOF");
                client.wait_for_info("aof_rewrite_in_progress", "0");
            }
            server.kill();
            server.start();
        }
    }
    run(program, &server, "check");
}

macro_rules! tests {
    ($($name:ident = $body:expr;)+) => {$(
        #[test]
        #[ignore = "needs the packages"]
        fn $name() {
            $body;
        }
    )+};
}

pub(super) use tests;

tests! {
    bullmq_runs_delayed_retried_and_dependent_jobs = work_a_queue("bullmq_jobs.js", false);
    bullmq_survives_restarts = work_a_queue("bullmq_jobs.js", true);
    rq_runs_jobs_and_keeps_results = work_a_queue("rq_jobs.py", false);
    rq_survives_restarts = work_a_queue("rq_jobs.py", true);
    celery_runs_tasks_and_keeps_results = work_a_queue("celery_jobs.py", false);
    celery_survives_restarts = work_a_queue("celery_jobs.py", true);
    redis_py_works_with_its_defaults = run("redis_py.py", &Server::aeon(""), "all");
    node_redis_works_with_its_defaults = run("clients.js", &Server::aeon(""), "nodeRedis");
    ioredis_works_with_its_defaults = run("clients.js", &Server::aeon(""), "ioredis");
}
