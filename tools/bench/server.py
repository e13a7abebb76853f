"""Runs a server on a CPU of its own, puts load on it from another, and reads what it costs."""

import csv
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Self

from .client import BenchError, Client, ReplyError, wait_until

# Where the server runs, and where everything else does.
CPUS = sorted(os.sched_getaffinity(0))
SERVER_CPU, LOAD_CPU = CPUS[0], CPUS[-1]

# With redis-benchmark's twelve digits filled in, a key of 16 bytes.
KEY = "key:__rand_int__"
VALUE = "v-__rand_int__-abcdefghijklmnopq"


@dataclass(frozen=True)
class Program:
    name: str
    path: Path
    load_generator: Path
    scale: float

    def scaled(self, count: int) -> int:
        return max(1, round(count * self.scale))


@dataclass(frozen=True)
class Load:
    cpu_ns: float
    per_second: float
    p50_ms: float
    p99_ms: float


class Placement(Enum):
    """Where a server and its load run."""

    APART = "pinned apart"
    UNPINNED = "unpinned"
    TOGETHER = "on one core"

    def cpus(self, own: int) -> list[int]:
        """For the one of the two that has this CPU when they are apart."""
        if self is Placement.UNPINNED:
            return CPUS
        return [own if self is Placement.APART else SERVER_CPU]


def pinned(cpus: list[int], *command: object) -> list[str]:
    return ["taskset", "--cpu-list", ",".join(map(str, cpus)), *map(str, command)]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def last_columns(line: str, count: int) -> str:
    """The line of CSV, with all before its last `count` columns made one empty column."""
    return ",".join(["", *line.split(",")[-count:]])


class Server:
    """Default settings with saving off, in a temporary folder, on a free loopback port."""

    def __init__(
        self,
        program: Program,
        *flags: str,
        cpu: int = SERVER_CPU,
        placement: Placement = Placement.APART,
    ) -> None:
        self.program, self.placement = program, placement
        self.folder = tempfile.TemporaryDirectory(prefix="aeon-bench-")
        self.port = free_port()
        common = ["--port", self.port, "--bind", "127.0.0.1", "--save", ""]
        self.command = pinned(
            placement.cpus(cpu), program.path, *common, "--logfile", "log", *flags
        )

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self.folder.cleanup()

    def start(self) -> float:
        """Returns the seconds from the start of the process until it serves its data."""
        began = time.perf_counter()
        self.process = subprocess.Popen(self.command, cwd=self.folder.name)
        try:
            wait_until(f"{self.program.name} is ready", self._connect)
        except BaseException:
            self.kill()
            raise
        return time.perf_counter() - began

    def _connect(self) -> bool:
        if self.process.poll() is not None:
            log = Path(self.folder.name, "log")
            raise BenchError(f"it exited: {log.read_text()[-500:] if log.exists() else ''}")
        try:
            self.client = Client(self.port)
            self.client("EXISTS", "key")
        except ConnectionRefusedError:
            return False
        except ReplyError as error:
            if not str(error).startswith("LOADING"):
                raise
            self.client.close()
            return False
        return True

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def cpu_ns(self) -> int:
        """Time on a CPU so far, of all its threads, in the kernel too."""
        threads = Path(f"/proc/{self.process.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads)

    def resident_bytes(self) -> int:
        pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGESIZE")

    def peak_resident_bytes(self) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) << 10

    def settled_bytes(self) -> int:
        """Resident memory, once the periodic tasks have had time to finish resizing tables."""
        time.sleep(0.5)
        return self.resident_bytes()

    def fill(self, keys: int, *options: str | int, value: str = VALUE, first: int = 0) -> None:
        self.client.repeat(["SET", KEY, value, *options], keys, first)

    @contextmanager
    def without_polling(self) -> Iterator[None]:
        match self.client("CONFIG", "GET", "busy-poll-us"):
            case [name, usual]:
                self.client("CONFIG", "SET", name, 0)
                yield
                self.client("CONFIG", "SET", name, usual)
            case _:
                yield

    def load(self, requests: int, *args: object, pipeline: int = 16, keys: int = 10**6) -> Load:
        """For the CPU that a request takes: random keys, 32-byte values, and no polling."""
        with self.without_polling():
            options = ["-r", self.program.scaled(keys), "-d", 32]
            return self.benchmark(requests, *options, *args, pipeline=pipeline)

    def benchmark(self, requests: int, *args: object, pipeline: int = 1, clients: int = 50) -> Load:
        """One test of redis-benchmark. `args` are further options, or a command."""
        turn = clients * pipeline
        whole_turns = max(1, self.program.scaled(requests) // turn) * turn
        options = ["-n", whole_turns, "-P", pipeline, "-c", clients]
        command = [self.program.load_generator, "-p", self.port, "--csv", *options, *args]
        line = pinned(self.placement.cpus(LOAD_CPU), *command)
        before = self.cpu_ns()
        run = subprocess.run(line, capture_output=True, text=True)
        cpu_ns = self.cpu_ns() - before
        names, *lines = run.stdout.splitlines() or [""]
        # A row starts with the command, whose own quotes and commas are not escaped.
        columns = names.count(",")
        rows = list(csv.DictReader([names, *(last_columns(row, columns) for row in lines)]))
        if run.returncode != 0 or len(rows) != 1:
            raise BenchError(f"redis-benchmark {args}: {run.stderr.strip()}")
        wanted = ["rps", "p50_latency_ms", "p99_latency_ms"]
        return Load(cpu_ns / whole_turns, *(float(rows[0][name]) for name in wanted))
