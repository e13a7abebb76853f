"""Requests a second and their latency, with default settings, as redis-benchmark shows them."""

import subprocess
import tempfile
from collections.abc import Callable, Sequence
from functools import partial, update_wrapper

from .datatypes import PLAIN_TESTS
from .figures import REPEATS, Figure, Measurement, Sample, Samples, rate
from .server import Placement, Program, Server, free_port

GET_AND_SET = ["SET", "GET"]
# The requests of one sample, for each test that runs without flags. Here the servers are close, so
# they take many short turns: a slow second of the host then falls on all of them.
TURNS = 9
DEFAULT_TESTS = {
    **dict.fromkeys(["PING_INLINE", "PING_MBULK", *GET_AND_SET, *PLAIN_TESTS, "MSET"], 10_000),
    **{f"LRANGE_{length}": 500_000 // length for length in [100, 300, 500, 600]},
}


def one_client(placement: Placement, program: Program) -> Samples:
    with Server(program, placement=placement) as server:
        for test in REPEATS * GET_AND_SET:
            load = server.benchmark(10_000, "-t", test, clients=1)
            yield rate(f"{test}, 1 client, {placement.value}", load, 1.6, 2.0)


def default_tests(placement: Placement, program: Program) -> Samples:
    with Server(program, placement=placement) as server:
        # redis-benchmark's own LRANGE tests would count the LPUSH that comes before each.
        server.client.repeat(["LPUSH", "range", "xxx"], 1000)
        for test, requests in TURNS * list(DEFAULT_TESTS.items()):
            _, is_range, length = test.partition("LRANGE_")
            args = ["LRANGE", "range", 0, int(length) - 1] if is_range else ["-t", test]
            yield rate(f"{test}, {placement.value}", server.benchmark(requests, *args), 1.07, 1.15)


def pipelines(placement: Placement, program: Program) -> Samples:
    keys = program.scaled(10**6)
    with Server(program, placement=placement) as server:
        server.fill(keys)
        for depth, requests, target, aim in REPEATS * [
            (16, 300_000, 1.2, 1.5),
            (64, 500_000, 2.4, 3.0),
        ]:
            for test in GET_AND_SET:
                load = server.benchmark(requests, "-t", test, "-r", keys, "-d", 32, pipeline=depth)
                yield rate(f"{test}, -P {depth}, {placement.value}", load, target, aim)


def large_values(placement: Placement, program: Program) -> Samples:
    for label, size, requests, keys in [("100 KB", 10**5, 8000, 500), ("1 MB", 10**6, 800, 50)]:
        with Server(program, placement=placement) as server:
            server.fill(keys, value="x" * size)
            for test in REPEATS * GET_AND_SET:
                load = server.benchmark(requests, "-t", test, "-r", keys, "-d", size)
                name = f"{test} of {label}, {placement.value}"
                yield rate(name, load, 1.05, 1.3)
                yield Sample(Figure(name, "CPU µs", target=1.05, aim=1.3), load.cpu_ns / 1000)


def tls(placement: Placement, program: Program) -> Samples:
    with tempfile.TemporaryDirectory(prefix="aeon-bench-") as folder:
        key, certificate, port = f"{folder}/key.pem", f"{folder}/certificate.pem", free_port()
        make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=a"
        files = ["-keyout", key, "-out", certificate]
        subprocess.run([*make.split(), *files], check=True, capture_output=True)
        flags = ["--tls-key-file", key, "--tls-cert-file", certificate, "--tls-auth-clients", "no"]
        with Server(program, "--tls-port", str(port), *flags, placement=placement) as server:
            for name, size, requests, depth, target, aim in REPEATS * [
                ("GET", 3, 50_000, 1, 1.1, 1.3),
                ("GET, -P 16", 3, 400_000, 16, None, None),
                ("GET of 100 KB", 10**5, 4000, 1, None, None),
            ]:
                server.client("SET", "key:__rand_int__", "x" * size)
                args = ["-p", port, "--tls", "--insecure", "-t", "GET"]
                load = server.benchmark(requests, *args, pipeline=depth)
                yield rate(f"{name} over TLS, {placement.value}", load, target, aim)


def one_core(placement: Placement, program: Program) -> Samples:
    with Server(program, placement=placement) as server:
        for label, clients in REPEATS * [("1 client", 1), ("50 clients", 50)]:
            for test in GET_AND_SET:
                load = server.benchmark(20_000, "-t", test, clients=clients)
                yield rate(f"{test}, {label}, {placement.value}", load, 1.0)


def in_each(
    take: Callable[[Placement, Program], Samples],
    placements: Sequence[Placement] = (Placement.APART, Placement.UNPINNED),
    peers: tuple[str, ...] | None = None,
) -> list[Measurement]:
    takes = [update_wrapper(partial(take, placement), take) for placement in placements]
    return [Measurement(each, in_step=True, peers=peers) for each in takes]


GROUPS = {
    "one-client": in_each(one_client),
    "defaults": in_each(default_tests),
    "pipelines": in_each(pipelines),
    "large": in_each(large_values),
    # The other peers are built without TLS.
    "tls": in_each(tls, peers=("redis-7.0",)),
    "one-core": in_each(one_core, [Placement.TOGETHER]),
}
