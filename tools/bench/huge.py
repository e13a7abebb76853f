"""One client sets and gets the largest value, and another waits."""

from .client import BenchError, Client
from .figures import Figure, Goal, Measurement, Sample, Samples
from .probe import Probe
from .server import Program, Server

MB = 1 << 20


def set_and_get(client: Client, megabytes: int) -> None:
    piece = bytes(range(256)) * (MB // 256)
    client.socket.sendall(b"*3\r\n$3\r\nSET\r\n$4\r\nhuge\r\n$%d\r\n" % (megabytes * MB))
    for _ in range(megabytes):
        client.socket.sendall(piece)
    client.socket.sendall(b"\r\nGET huge\r\n")
    client.read()
    client.replies.readline()
    if not all(client.replies.read(MB) == piece for _ in range(megabytes)):
        raise BenchError("the value came back changed")


def largest_value(program: Program) -> Samples:
    with Server(program) as server:
        with Probe(server.port) as probe:
            set_and_get(server.client, program.scaled(512))
        peak = Figure("SET and GET of 512 MB: peak memory", "MB", Goal.UNDER, 600)
        yield Sample(peak, server.peak_resident_bytes() / MB)
        wait = Figure(
            "SET and GET of 512 MB: another client's longest wait", "ms", Goal.UNDER, 50, 10
        )
        yield Sample(wait, probe.longest_ms())


MEASUREMENTS = [Measurement(largest_value)]
