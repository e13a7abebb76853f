"""What clients and the machine notice of a BGSAVE."""

import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .client import BenchError
from .figures import Figure, Goal, Measurement, Sample, Samples
from .probe import Probe
from .server import KEY, LOAD_CPU, Program, Server, pinned

KEYS, ELEMENTS, MANY_KEYS = 8 * 10**6, 10**7, 4 * 10**7
# Half of it is text that compresses, as in real values.
VALUE = "__rand_int__" * 4 + "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOP"


@contextmanager
def writers(server: Server, keys: int, *command: str) -> Iterator[None]:
    options = ["-p", server.port, "-n", 2 * 10**9, "-P", 16, "-r", keys, "-q", *command]
    line = pinned([LOAD_CPU], server.program.load_generator, *options)
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as load:
        try:
            time.sleep(0.5)
            yield
        finally:
            load.kill()


def commands_run(server: Server) -> int:
    return int(server.client.info("stats")["total_commands_processed"])


def children_bytes(server: Server) -> int:
    """The pages that a forked child no longer shares."""
    pid, total = server.process.pid, 0
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        try:
            rollup = Path(f"/proc/{child}/smaps_rollup").read_text()
        except OSError:
            continue
        total += sum(
            int(line.split()[1]) << 10 for line in rollup.splitlines() if "Private_Dirty" in line
        )
    return total


def bgsave(server: Server) -> tuple[float, int]:
    """The seconds that it takes, and the most memory that the server and a child take meanwhile."""
    began, peak, looked = time.perf_counter(), 0, 0.0
    server.client("BGSAVE")
    while (info := server.client.info("persistence"))["rdb_bgsave_in_progress"] == "1":
        if time.perf_counter() - looked > 0.25:
            peak, looked = (
                max(peak, server.resident_bytes() + children_bytes(server)),
                time.perf_counter(),
            )
        time.sleep(0.02)
    if info["rdb_last_bgsave_status"] != "ok":
        raise BenchError("BGSAVE failed")
    return time.perf_counter() - began, peak


def waits(name: str, probe: Probe) -> Samples:
    yield Sample(Figure(f"{name}: p99.9 wait", "ms", Goal.UNDER, 2.0), probe.p999_ms())
    yield Sample(Figure(f"{name}: longest wait", "ms", Goal.UNDER, 5.0), probe.longest_ms())


def overwritten_keys(program: Program, name: str, keys: int, *flags: str) -> Samples:
    with Server(program, *flags) as server:
        server.fill(keys, value=VALUE)
        yield Sample(Figure(f"{name}: idle", "s", Goal.FASTER, 2.0), bgsave(server)[0])
        with writers(server, keys, "SET", KEY, VALUE):
            with Probe(server.port) as unsaved:
                before = commands_run(server)
                time.sleep(2)
                usual_rate = (commands_run(server) - before) / 2
            resident, before = server.resident_bytes(), commands_run(server)
            with Probe(server.port) as probe:
                seconds, peak = bgsave(server)
                rate = (commands_run(server) - before) / seconds
        yield Sample(Figure(f"{name}: under writes", "s", Goal.FASTER, 1.0), seconds)
        yield from waits(name, probe)
        yield Sample(Figure(f"{name}: p99.9 wait with no save", "ms"), unsaved.p999_ms())
        extra = Figure(f"{name}: extra memory", "%", Goal.UNDER, 5.0)
        yield Sample(extra, max(0, 100 * (peak / resident - 1)))
        lost = Figure(f"{name}: writers' throughput lost", "%", Goal.UNDER, 40.0)
        yield Sample(lost, 100 * (1 - rate / usual_rate))


def save_under_writes(program: Program) -> Samples:
    return overwritten_keys(program, "BGSAVE", program.scaled(KEYS))


def save_by_fork(program: Program) -> Samples:
    return overwritten_keys(
        program, "BGSAVE by fork", program.scaled(KEYS), "--snapshot-method", "fork"
    )


def save_many_keys(program: Program) -> Samples:
    return overwritten_keys(program, "BGSAVE of 40 million keys", program.scaled(MANY_KEYS))


LARGE_VALUES: dict[str, Callable[[str], list[str]]] = {
    "hash": lambda member: ["HSET", "large", member, "value"],
    "sorted set": lambda member: ["ZADD", "large", "1", member],
    "list": lambda member: ["RPUSH", "large", member],
}


def save_a_large_value(program: Program) -> Samples:
    count = program.scaled(ELEMENTS)
    for kind, add in LARGE_VALUES.items():
        with Server(program, "--snapshot-method", "incremental") as server:
            server.client.repeat(add(KEY), count)
            command = ["LSET", "large", "-1", KEY] if kind == "list" else add(KEY)
            with writers(server, count, *command):
                resident = server.resident_bytes()
                with Probe(server.port) as probe:
                    peak = bgsave(server)[1]
            name = f"BGSAVE of a {kind} of 10 million"
            yield Sample(Figure(f"{name}: longest wait", "ms", Goal.UNDER, 5.0), probe.longest_ms())
            extra = Figure(f"{name}: extra memory", "%", Goal.UNDER, 10.0)
            yield Sample(extra, max(0, 100 * (peak / resident - 1)))


MEASUREMENTS = [
    Measurement(save_under_writes, once=True),
    Measurement(save_by_fork, once=True, aeon_only=True),
    Measurement(save_a_large_value, once=True, aeon_only=True),
    Measurement(save_many_keys, once=True, aeon_only=True),
]
