"""Whether a request costs more for things that it has nothing to do with."""

from .client import Client, encode
from .figures import Figure, Goal, Measurement, Sample, Samples
from .server import Program, Server

REQUESTS = 200_000


def cpu_ns(server: Server, *command: str) -> float:
    return server.load(server.program.scaled(REQUESTS), *command).cpu_ns


def growth(name: str, few_ns: float, many_ns: float) -> Sample:
    return Sample(Figure(name, "times the CPU", Goal.UNDER, 1.5), many_ns / few_ns)


def patterns(program: Program) -> Samples:
    with Server(program) as server:
        subscriber, costs = Client(server.port), []
        for count in (10, 20_000):
            subscriber.pipeline(["PSUBSCRIBE", f"user:{number}:*"] for number in range(count))
            costs.append(cpu_ns(server, "PUBLISH", "news:1", "x"))
        yield growth("PUBLISH beside 20,000 patterns, over 10", *costs)


def unread_entries(program: Program) -> Samples:
    with Server(program) as server:
        server.client("XGROUP", "CREATE", "s", "g", "0", "MKSTREAM")
        few_ns = cpu_ns(server, "XADD", "s", "*", "f", "v")
        many_ns = cpu_ns(server, "XADD", "s", "ACKED", "MAXLEN", "100", "*", "f", "v")
        yield growth("XADD ACKED MAXLEN with 200,000 unread, over XADD", few_ns, many_ns)


def waiters(program: Program) -> Samples:
    with Server(program) as server:
        few_ns = cpu_ns(server, "GET", "key")
        waiting = [Client(server.port) for _ in range(500)]
        for client in waiting:
            client.socket.sendall(encode(["WAIT", 1, 0]))
        yield growth(
            "GET beside 500 clients in WAIT, over none", few_ns, cpu_ns(server, "GET", "key")
        )


MEASUREMENTS = [Measurement(take, aeon_only=True) for take in (patterns, unread_entries, waiters)]
