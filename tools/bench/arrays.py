"""Arrays, which of the peers only Redis 8.10 has."""

from .figures import NEWEST_REDIS, REPEATS, Measurement, Samples, cpu, memory
from .server import KEY, VALUE, Program, Server

INDEX = "1__rand_int__"


def array_access(program: Program) -> Samples:
    with Server(program) as server:
        server.client.repeat(["ARSET", "array", INDEX, VALUE], program.scaled(10**6))
        for _ in range(REPEATS):
            for command in [
                ["ARGET", "array", INDEX],
                ["ARSET", "array", INDEX, VALUE],
                ["ARRING", "ring", "10000", VALUE],
            ]:
                yield cpu(f"{command[0]}, -P 16", server.load(250_000, *command), 1.3)


def array_sizes(program: Program) -> Samples:
    for label, command, elements in [
        ("a string in a large array", ["ARINSERT", "array", VALUE], 10**6),
        ("a number in a large array", ["ARINSERT", "array", INDEX], 10**6),
        ("an element at every 1,000th index", ["ARSET", "array", f"{INDEX}000", "x"], 200_000),
        ("an array of 3 elements", ["ARSET", KEY, "0", "a", "b", "c"], 100_000),
    ]:
        with Server(program) as server:
            empty, count = server.resident_bytes(), program.scaled(elements)
            server.client.repeat(command, count)
            yield memory(label, (server.settled_bytes() - empty) / count, 1.0)


MEASUREMENTS = [
    Measurement(array_access, in_step=True, peers=NEWEST_REDIS),
    Measurement(array_sizes, once=True, peers=NEWEST_REDIS),
]
