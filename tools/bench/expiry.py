"""How punctually keys expire, and what that costs."""

import math
import time

from .client import BenchError
from .figures import Figure, Goal, Measurement, Sample, Samples, timed_ms
from .server import Program, Server


def wait_for_size(
    server: Server, late: Figure, sizes: tuple[int, int], due_s: float, limit_s: float
) -> tuple[Sample, float]:
    """The ms from the deadline until the first size has become the second, and the p99 wait."""
    if time.time() > due_s:
        raise BenchError("the deadline passed before the keys were all written")
    time.sleep(max(0, due_s - time.time()))
    before, after = sizes
    waits: list[float] = []
    while True:
        wait_ms, size = timed_ms(server.client, "DBSIZE")
        waits.append(wait_ms)
        late_s = time.time() - due_s
        if size == after or late_s > limit_s:
            break
        time.sleep(0.0005)
    p99_ms = sorted(waits)[len(waits) * 99 // 100]
    if size == after:
        return Sample(late, late_s * 1000), p99_ms
    gone = f"{before - int(str(size)):,} gone after {late_s * 1000:,.0f} ms"
    return Sample(late, math.inf, unfinished=gone), p99_ms


def thousand_due(server: Server, keys: int) -> Sample:
    """On a server that has this many other keys."""
    due_s = time.time() + 0.2
    server.fill(1000, "PXAT", int(due_s * 1000), first=keys)
    late = Figure("1,000 due among a million, until gone", "ms", Goal.UNDER, 20)
    return wait_for_size(server, late, (keys + 1000, keys), due_s, limit_s=1)[0]


def few_among_many(program: Program) -> Samples:
    keys = program.scaled(10**6)
    with Server(program) as server:
        began = time.time()
        server.fill(keys, "EX", 100_000)
        fill_s = time.time() - began

        server.settled_bytes()
        before = server.cpu_ns()
        time.sleep(1)
        idle = Figure("idle with a million deadlines", "% of a core", Goal.UNDER, 1)
        yield Sample(idle, (server.cpu_ns() - before) / 1e7)

        yield thousand_due(server, keys)

    with Server(program) as server:
        due_s = time.time() + 2.6 * fill_s + 0.3
        server.fill(2 * keys, "PXAT", int(due_s * 1000))
        late = Figure("2 million due at once, until gone", "ms", Goal.UNDER, 2000)
        until_gone, p99_ms = wait_for_size(server, late, (2 * keys, 0), due_s, limit_s=3)
        yield until_gone
        yield Sample(Figure("meanwhile, a client's p99 wait", "ms", Goal.UNDER, 3), p99_ms)


MEASUREMENTS = [Measurement(few_among_many, once=True)]
