"""Cluster mode: what a table for each slot costs, moving slots, and failing over."""

import contextlib
import time
from collections.abc import Iterator

from .client import BenchError, ReplyError, wait_until
from .expiry import thousand_due
from .figures import NEWEST_REDIS, REPEATS, Figure, Goal, Measurement, Sample, Samples, cpu, memory
from .probe import Probe
from .server import LOAD_CPU, SERVER_CPU, Program, Server, free_port

SLOTS = 16384
MOVED_SLOTS, MOVES = 1000, 8
NODE_TIMEOUT_MS, FAILOVERS = 1000, 8
# Keys of the last slot, which the target of the moves has, and of the one before it, which stays.
TARGET_KEY, SOURCE_KEY = "{6ZJ}", "{15179}"


class Node(Server):
    def __init__(self, program: Program, cpu: int, flags: tuple[str, ...]) -> None:
        self.bus_port = free_port()
        clustered = ["--cluster-enabled", "yes", "--cluster-port", str(self.bus_port)]
        super().__init__(program, *clustered, *flags, cpu=cpu)

    def _connect(self) -> bool:
        try:
            return super()._connect()
        except ReplyError as error:
            if not str(error).startswith(("CLUSTERDOWN", "MOVED")):
                raise
            return True

    def knows(self, nodes: int) -> bool:
        state = self.client("CLUSTER", "INFO")
        return "cluster_state:ok" in state and f"cluster_known_nodes:{nodes}\r" in state

    def takes_a_write(self) -> bool:
        try:
            return bool(self.client("SET", TARGET_KEY, 1))
        except ReplyError:
            return False

    def replicates_a_write(self) -> bool:
        return self.takes_a_write() and self.client("WAIT", 1, 100) == 1

    def has_completed(self, task: str) -> bool:
        found = self.client("CLUSTER", "MIGRATION", "STATUS", "ID", task)
        status = dict(zip(found[0][::2], found[0][1::2], strict=True)) if found else {}
        if status.get("last_error"):
            raise BenchError(f"the move failed: {status['last_error']}")
        return status.get("state") == "completed"


@contextlib.contextmanager
def cluster(program: Program, shares: list[range], *flags: str) -> Iterator[list[Node]]:
    """A node for each share of the slots. The first has the server's CPU, the rest the load's."""
    cpus = [SERVER_CPU] + [LOAD_CPU] * (len(shares) - 1)
    with contextlib.ExitStack() as stack:
        nodes = [stack.enter_context(Node(program, each, flags)) for each in cpus]
        for epoch, (node, share) in enumerate(zip(nodes, shares, strict=True), 1):
            node.client("CLUSTER", "SET-CONFIG-EPOCH", epoch)
            if share:
                node.client("CLUSTER", "ADDSLOTSRANGE", share[0], share[-1])
        for node in nodes[1:]:
            node.client("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, nodes[0].bus_port)
        wait_until("the cluster is up", lambda: all(node.knows(len(nodes)) for node in nodes), 0.02)
        yield nodes


def get_and_set(program: Program) -> Samples:
    keys = program.scaled(10**6)
    with cluster(program, [range(SLOTS)]) as [node]:
        empty = node.resident_bytes()
        yield Sample(Figure("an empty node, resident", "MB", Goal.SMALLER), empty / 2**20)
        node.fill(keys)
        yield memory("a key, 32-byte value", (node.settled_bytes() - empty) / keys, 0.75)
        for test in REPEATS * ["GET", "SET"]:
            yield cpu(f"{test}, -P 16", node.load(400_000, "-t", test), 1.5)


def deadlines(program: Program) -> Samples:
    keys = program.scaled(10**6)
    with cluster(program, [range(SLOTS)]) as [node]:
        empty = node.resident_bytes()
        node.fill(keys, "EX", 100_000)
        size = (node.settled_bytes() - empty) / keys
        yield memory("a key, 32-byte value and a deadline", size, 0.75)
        yield thousand_due(node, keys)


def move(slots: range, source: Node, target: Node) -> float:
    """Returns the ms until the source has let go of them."""
    began = time.perf_counter()
    task = target.client("CLUSTER", "MIGRATION", "IMPORT", slots[0], slots[-1])
    wait_until("the slots have moved", lambda: source.has_completed(task))
    return (time.perf_counter() - began) * 1000


def moving_slots(program: Program) -> Samples:
    with cluster(program, [range(SLOTS), range(0)]) as nodes:
        source, target = nodes
        source.fill(program.scaled(3 * 10**6))
        move(range(SLOTS - 1, SLOTS), source, target)
        moved = Figure("moving 1,000 slots of 3 million keys", "ms", Goal.FASTER, 2)
        with (
            Probe(source.port, "SET", SOURCE_KEY, "1") as on_source,
            Probe(target.port, "SET", TARGET_KEY, "1") as on_target,
        ):
            for first in range(0, MOVES * MOVED_SLOTS, MOVED_SLOTS):
                yield Sample(moved, move(range(first, first + MOVED_SLOTS), source, target))
        for side, probe in [("source", on_source), ("target", on_target)]:
            waited = Figure(f"meanwhile, p99.9 wait of a SET on the {side}", "ms", Goal.UNDER, 3)
            yield Sample(waited, probe.p999_ms())


def failover(program: Program) -> Samples:
    shares = [range(5000), range(5000, 10_000), range(10_000, SLOTS), range(0)]
    flags = ["--cluster-node-timeout", str(NODE_TIMEOUT_MS), "--repl-diskless-sync-delay", "0"]
    figure = Figure("from kill -9 to the next write, node timeout 1 s", "ms", Goal.FASTER, 1)
    with cluster(program, shares, *flags) as nodes:
        primary, replica = nodes[2:]
        replica.client("CLUSTER", "REPLICATE", primary.client("CLUSTER", "MYID"))
        for _ in range(FAILOVERS):
            wait_until("it has a replica", primary.replicates_a_write)
            # A node does not vote twice for one shard within two timeouts.
            time.sleep(2.5 * NODE_TIMEOUT_MS / 1000)
            began = time.perf_counter()
            primary.kill()
            wait_until("the replica is promoted", replica.takes_a_write)
            yield Sample(figure, (time.perf_counter() - began) * 1000)
            primary.start()
            primary, replica = replica, primary


MEASUREMENTS = [
    Measurement(get_and_set, in_step=True, peers=NEWEST_REDIS),
    Measurement(deadlines, once=True, peers=NEWEST_REDIS),
    Measurement(moving_slots, peers=NEWEST_REDIS),
    Measurement(failover, peers=NEWEST_REDIS),
]
