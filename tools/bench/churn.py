"""Resident memory after loads that strand it, and under maxmemory."""

import random
import time
from collections.abc import Callable
from pathlib import Path

from .client import Client, Command, encode
from .figures import Figure, Goal, Measurement, Sample, Samples
from .probe import Probe
from .server import KEY, Program, Server

SETTLE_S = 15
CACHE_BYTES = 64 << 20
# Redis's own thresholds would leave data of this size alone.
EAGER_DEFRAG = ["--activedefrag", "yes", "--active-defrag-ignore-bytes", "1mb"]
# The newest Redis here whose allocator lets it defragment.
PEERS = ("redis-8.2",)


def delete_most(server: Server) -> None:
    keys = server.program.scaled(600_000)
    server.fill(keys, value="x" * 300)
    doomed = random.Random(1).sample(range(keys), keys * 4 // 5)
    server.client.pipeline(["DEL", f"key:{number:012}"] for number in doomed)


def grow_in_rounds(server: Server, command: Callable[[int, int], Command]) -> None:
    growing, rng = list(range(server.program.scaled(50_000))), random.Random(1)
    for nth_round in range(40):
        server.client.pipeline(command(key, nth_round) for key in growing)
        growing = [key for key in growing if rng.random() >= 0.02]


def grow_hashes(server: Server) -> None:
    grow_in_rounds(server, lambda key, nth: ["HSET", f"hash:{key}", f"f{nth}", "x" * 20])


def grow_strings(server: Server) -> None:
    grow_in_rounds(server, lambda key, _: ["APPEND", f"string:{key}", "x" * 30])


def thin_out_collections(server: Server) -> None:
    count, client = server.program.scaled(300_000), server.client
    client.repeat(["HSET", "hash", KEY, "x" * 100], count)
    client.repeat(["ZADD", "zset", "1", KEY + "x" * 60], count)
    client.repeat(["SADD", "set", KEY + "x" * 40], count)
    names = [
        f"key:{number:012}" for number in random.Random(1).sample(range(count), count * 4 // 5)
    ]
    client.pipeline(["HDEL", "hash", name] for name in names)
    client.pipeline(["ZREM", "zset", name + "x" * 60] for name in names)
    client.pipeline(["SREM", "set", name + "x" * 40] for name in names)


def step_sizes(server: Server) -> None:
    """Each size fills the cache anew, while one key in 25 of every size so far stays in use."""
    limit = max(server.program.scaled(CACHE_BYTES), 16 << 20)
    server.client("CONFIG", "SET", "maxmemory", limit, "maxmemory-policy", "allkeys-lru")
    first, kept = 0, list[str]()
    for size in range(100, 2600, 200):
        count = limit // (size + 40)
        for start in range(first, first + count, count // 4 + 1):
            server.fill(min(count // 4 + 1, first + count - start), value="x" * size, first=start)
            kept += [f"key:{number:012}" for number in range(start, start + count // 4, 25)]
            for index in range(0, len(kept), 1000):
                server.client("TOUCH", *kept[index : index + 1000])
            time.sleep(0.25)
        first += count


def peak_bytes(server: Server) -> int:
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) << 10


def used_bytes(server: Server) -> int:
    return int(server.client.info("memory")["used_memory"])


LOADS: list[tuple[str, Callable[[Server], None], float]] = [
    ("80% of the keys deleted", delete_most, 1.15),
    ("a cache whose values grow", step_sizes, 1.15),
    ("hashes that grow", grow_hashes, 1.2),
    ("strings that grow", grow_strings, 1.2),
    ("80% of large collections deleted", thin_out_collections, 1.2),
]


def churn_with(program: Program, flags: list[str], suffix: str) -> Samples:
    for name, load, target in LOADS:
        with Server(program, *flags) as server:
            resident, used = server.settled_bytes(), used_bytes(server)
            load(server)
            with Probe(server.port) as probe:
                time.sleep(SETTLE_S * min(1, program.scale))
            ratio = (server.resident_bytes() - resident) / (used_bytes(server) - used)
            yield Sample(Figure(f"{name}{suffix}", "resident / used", Goal.UNDER, target), ratio)
            wait = Figure(f"{name}{suffix}: p99.9 wait meanwhile", "ms", Goal.UNDER, 2.0)
            yield Sample(wait, probe.p999_ms())


def churn(program: Program) -> Samples:
    return churn_with(program, [], "")


def churn_with_activedefrag(program: Program) -> Samples:
    return churn_with(program, EAGER_DEFRAG, ", activedefrag yes")


def cache_at_full_speed(program: Program) -> Samples:
    """The sizes cross between the pool and the general allocator, both ways."""
    limit = max(program.scaled(CACHE_BYTES), 16 << 20)
    with Server(
        program, "--maxmemory", str(limit), "--maxmemory-policy", "allkeys-random"
    ) as server:
        with Probe(server.port) as probe:
            for size in (100, 2500, 300, 6000, 50, 20_000, 1000):
                requests = 2 * CACHE_BYTES // (size + 40)
                server.load(requests, "-t", "SET", "-d", size, "-c", 4, keys=10**8)
        peak = Figure("peak resident memory less 16 MB", "x maxmemory", Goal.UNDER, 1.3)
        yield Sample(peak, (peak_bytes(server) - (16 << 20)) / limit)
        yield Sample(
            Figure("p99.9 wait in a cache at full speed", "ms", Goal.UNDER, 2.0), probe.p999_ms()
        )
        time.sleep(5)
        settled = Figure("settled resident memory", "x maxmemory", Goal.UNDER, 1.15)
        yield Sample(settled, server.resident_bytes() / limit)


def slow_readers(program: Program) -> Samples:
    limit, keys = 100 << 20, 60_000
    with Server(program, "--maxmemory", str(limit), "--maxmemory-policy", "allkeys-lru") as server:
        server.fill(keys, value="x" * 1000)
        readers = [Client(server.port) for _ in range(20)]
        names = [f"key:{number:012}" for number in range(20_000)]
        for index, reader in enumerate(readers):
            if index % 2:
                reader.socket.sendall(encode(["MGET", *names]))
            else:
                reader.socket.sendall(b"".join(encode(["GET", name]) for name in names))
        for _ in range(20):
            time.sleep(0.1)
            server.client("SET", "probe", 1)
        lost = 100 * (keys + 1 - server.client("DBSIZE")) / keys
        yield Sample(Figure("keys evicted for slow readers", "%", Goal.UNDER, 0.0), max(lost, 0))
        peak = Figure("peak with slow readers less 16 MB", "x maxmemory", Goal.UNDER, 1.3)
        yield Sample(peak, (peak_bytes(server) - (16 << 20)) / limit)


MEASUREMENTS = [
    Measurement(churn, once=True, peers=PEERS),
    Measurement(churn_with_activedefrag, once=True, peers=PEERS),
    Measurement(cache_at_full_speed, once=True),
    Measurement(slow_readers, once=True),
]
