"""The longest that another client waits while 10 million keys come and go."""

from .figures import Figure, Goal, Measurement, Sample, Samples
from .probe import Probe
from .server import KEY, VALUE, Program, Server

KEYS = 10**7


def longest_wait(name: str, server: Server, *command: str) -> Sample:
    with Probe(server.port) as probe:
        server.client.repeat(command, server.program.scaled(KEYS))
    return Sample(Figure(f"longest wait, {name}", "ms", Goal.UNDER, aim=5), probe.longest_ms())


def pauses(program: Program) -> Samples:
    with Server(program) as server:
        yield longest_wait("growing to 10 million keys", server, "SET", KEY, VALUE)
        yield longest_wait("deleting them", server, "DEL", KEY)


def pauses_on_small_pages(program: Program) -> Samples:
    with Server(program, "--huge-pages", "no") as server:
        yield longest_wait("growing with huge-pages no", server, "SET", KEY, VALUE)


MEASUREMENTS = [
    Measurement(pauses, once=True, aeon_only=True),
    Measurement(pauses_on_small_pages, once=True, aeon_only=True),
]
