"""Saving, starting from files, and replication, with 3 million keys."""

import time

from .client import BenchError, wait_until
from .figures import Figure, Measurement, Sample, Samples, cpu, timed_ms
from .probe import Probe
from .server import LOAD_CPU, Program, Server

KEYS = 3 * 10**6


def restart_ms(server: Server) -> float:
    keys = server.client("DBSIZE")
    server.client.socket.sendall(b"SHUTDOWN NOSAVE\r\n")
    server.process.wait()
    seconds = server.start()
    if server.client("DBSIZE") != keys:
        raise BenchError("keys were lost in a restart")
    return seconds * 1000


def files_and_replicas(program: Program) -> Samples:
    keys = program.scaled(KEYS)
    with Server(program, "--appendonly", "yes", "--auto-aof-rewrite-percentage", "0") as server:
        server.fill(keys)
        yield Sample(Figure("start from an AOF", "ms", target=2.0), restart_ms(server))
        load = server.load(600_000, "-t", "SET")
        yield cpu("SET with appendfsync everysec, -P 16", load, 1.5)

        server.client("CONFIG", "SET", "appendonly", "no")
        yield Sample(Figure("SAVE", "ms", target=1.5), timed_ms(server.client, "SAVE")[0])
        server.command += ["--appendonly", "no", "--repl-diskless-sync-delay", "0"]
        yield Sample(Figure("start from an RDB", "ms", target=2.5), restart_ms(server))

        with Server(program, cpu=LOAD_CPU) as replica:
            with Probe(server.port) as probe:
                began = time.perf_counter()
                replica.client("REPLICAOF", "127.0.0.1", server.port)
                wait_until(
                    "the replica is in sync",
                    lambda: replica.client.info("replication")["master_link_status"] == "up",
                    interval_s=0.01,
                )
                sync_ms = (time.perf_counter() - began) * 1000
            yield Sample(Figure("full sync", "ms", target=2.0), sync_ms)
            if replica.client("DBSIZE") != keys:
                raise BenchError("keys were lost in a full sync")
            yield Sample(Figure("longest wait during a full sync", "ms"), probe.longest_ms())

            server.client("SET", "key", "streaming")
            server.client("WAIT", 1, 0)
            yield cpu("SET with one replica, -P 16", server.load(600_000, "-t", "SET"), 1.5)


MEASUREMENTS = [Measurement(files_and_replicas)]
