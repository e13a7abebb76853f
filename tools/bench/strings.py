"""GET and SET, and the memory that a key takes."""

from dataclasses import replace

from .figures import REPEATS, Figure, Goal, Measurement, Sample, Samples, cpu, memory
from .server import KEY, VALUE, Program, Server


def get_and_set(program: Program) -> Samples:
    keys = program.scaled(10**6)
    with Server(program) as server:
        empty = server.resident_bytes()
        server.fill(keys)
        yield memory("a key, 32-byte value", (server.settled_bytes() - empty) / keys, 0.82)
        for pipeline, requests, target, aim in REPEATS * [
            (1, 50_000, 1.05, None),
            (16, 400_000, 1.6, 2.0),
            (64, 600_000, 2.3, 3.0),
        ]:
            for test in ["GET", "SET"]:
                load = server.load(requests, "-t", test, pipeline=pipeline)
                yield cpu(f"{test}, -P {pipeline}", load, target, aim)


def short_deadlines(program: Program) -> Samples:
    with Server(program) as server:
        server.fill(program.scaled(10**6))
        load = server.load(400_000, "SET", KEY, VALUE, "PX", 100)
        yield cpu("SET with a 100 ms deadline, -P 16", load, None, 1.0)


def against_the_limit(program: Program) -> Samples:
    """Beside tools/null_server.rs, which parses requests and stores nothing."""
    null = replace(program, path=program.path.parent / "examples" / "null-server")
    with Server(program) as server, Server(null) as limit:
        server.fill(program.scaled(10**6))
        for pipeline, requests, aim in REPEATS * [(1, 50_000, 1.1), (16, 400_000, None)]:
            for test in ["GET", "SET"]:
                ours, least = (
                    each.load(requests, "-t", test, pipeline=pipeline) for each in [server, limit]
                )
                figure = Figure(
                    f"{test}, -P {pipeline}", "x CPU of storing nothing", Goal.UNDER, aim=aim
                )
                yield Sample(figure, ours.cpu_ns / least.cpu_ns)


def large_values(program: Program) -> Samples:
    for label, size, requests, keys, pipeline in [
        ("1 KB", 1000, 100_000, 50_000, 16),
        ("100 KB", 100_000, 5_000, 500, 1),
    ]:
        with Server(program) as server:
            server.fill(program.scaled(keys), value="x" * size)
            for test in REPEATS * ["GET", "SET"]:
                load = server.load(requests, "-t", test, "-d", size, pipeline=pipeline, keys=keys)
                yield cpu(f"{test} of {label}, -P {pipeline}", load, None, 1.0)


def key_sizes(program: Program) -> Samples:
    for label, keys, value, options, target in [
        ("32-byte value and a deadline", 10**6, VALUE, ["EX", "100000"], 0.70),
        ("8-byte value", 500_000, "x" * 8, [], 1.0),
        ("100-byte value", 300_000, "x" * 100, [], 1.0),
        ("1,000-byte value", 100_000, "x" * 1000, [], 1.0),
    ]:
        with Server(program) as server:
            empty, count = server.resident_bytes(), program.scaled(keys)
            server.fill(count, *options, value=value)
            yield memory(f"a key, {label}", (server.settled_bytes() - empty) / count, target)


MEASUREMENTS = [
    Measurement(get_and_set, in_step=True),
    Measurement(short_deadlines),
    Measurement(against_the_limit, aeon_only=True),
    Measurement(large_values, in_step=True),
    Measurement(key_sizes, once=True),
]
