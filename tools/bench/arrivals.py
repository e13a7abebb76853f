"""The CPU that a lightly loaded server takes, when requests arrive at random."""

import os
import random
import time

from .client import BenchError, Client, encode
from .figures import REPEATS, Figure, Goal, Sample, Samples
from .server import LOAD_CPU, Placement, Program, Server
from .throughput import in_each

CLIENTS, SECONDS = 50, 0.8


def percent_of_a_core(server: Server, per_second: int) -> float:
    """Requests go out on a schedule, each on the next connection, without waiting for replies."""
    clients, request = [Client(server.port) for _ in range(CLIENTS)], encode(["GET", "key"])
    for client in clients:
        client("PING")
        client.socket.settimeout(None)
        client.socket.send(request)
    gaps, count = random.Random(1), server.program.scaled(round(per_second * SECONDS))
    gaps_s = [gaps.expovariate(per_second) for _ in range(count)]
    os.sched_setaffinity(0, server.placement.cpus(LOAD_CPU))
    before, due = server.cpu_ns(), time.perf_counter()
    for number, gap_s in enumerate(gaps_s):
        socket = clients[number % CLIENTS].socket
        socket.recv(100)
        due += gap_s
        while time.perf_counter() < due:
            pass
        socket.send(request)
    late_s, cpu_ns = time.perf_counter() - due, server.cpu_ns() - before
    os.sched_setaffinity(0, {LOAD_CPU})
    for client in clients:
        client.close()
    if late_s > SECONDS / 4:
        raise BenchError(f"the load fell {late_s:.2f} s behind {per_second} requests a second")
    return cpu_ns / count * per_second / 1e7


def random_arrivals(placement: Placement, program: Program) -> Samples:
    with Server(program, placement=placement) as server:
        server.client("SET", "key", "xxx")
        for per_second, target in REPEATS * [(2000, 1.0), (20_000, 1.5)]:
            name = f"{per_second:,} GETs a second, {placement.value}"
            figure = Figure(name, "% of a core", Goal.SMALLER, target)
            yield Sample(figure, percent_of_a_core(server, per_second))


MEASUREMENTS = in_each(random_arrivals)
