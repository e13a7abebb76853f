"""Streams and scripts."""

from .figures import NEWEST_REDIS, REPEATS, Measurement, Samples, cpu, memory
from .server import KEY, VALUE, Program, Server

RATE_LIMITER = """
local count = redis.call('INCR', KEYS[1])
redis.call('PEXPIRE', KEYS[1], ARGV[1])
return {count, redis.call('PTTL', KEYS[1])}
"""


def streams(program: Program) -> Samples:
    with Server(program) as server:
        empty = server.resident_bytes()
        yield cpu("XADD, -P 16", server.load(10**6, "XADD", "log", "*", "field", VALUE), 1.3, 1.6)
        size = (server.settled_bytes() - empty) / server.client("XLEN", "log")
        yield memory("an entry of a large stream", size, 1.05)


def idempotent_streams(program: Program) -> Samples:
    with Server(program) as server:
        for _ in range(REPEATS):
            for option in [["IDMP", "producer", "__rand_int__"], ["IDMPAUTO", "producer"]]:
                load = server.load(250_000, "XADD", option[0], *option, "*", "field", VALUE)
                yield cpu(f"XADD {option[0]}, -P 16", load, 1.3)


def idempotent_sizes(program: Program) -> Samples:
    with Server(program) as server:
        empty, count = server.resident_bytes(), program.scaled(500_000)
        server.client.pipeline(
            ["XADD", "log", "IDMP", nth // 100, f"message:{nth:012}", "*", "field", VALUE]
            for nth in range(count)
        )
        size = (server.settled_bytes() - empty) / count
        yield memory("an entry with its idempotent ID", size, 1.0)


def scripts(program: Program) -> Samples:
    with Server(program) as server:
        digest = server.client("SCRIPT", "LOAD", RATE_LIMITER)
        load = server.load(150_000, "EVALSHA", digest, 1, KEY, 600_000)
        yield cpu("EVALSHA of three calls, -P 16", load, 1.0)


MEASUREMENTS = [
    Measurement(streams),
    Measurement(idempotent_streams, in_step=True, peers=NEWEST_REDIS),
    Measurement(idempotent_sizes, once=True, peers=NEWEST_REDIS),
    Measurement(scripts),
]
