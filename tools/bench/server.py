"""Runs a server on a CPU of its own, puts load on it from another, and reads what it costs."""

import csv
import os
import socket
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from .client import BenchError, Client, ReplyError, wait_until

# Where the server runs, and where everything else does.
SERVER_CPU, LOAD_CPU = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))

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
    p99_ms: float


def pinned(cpu: int, *command: object) -> list[str]:
    return ["taskset", "--cpu-list", str(cpu), *map(str, command)]


def last_columns(line: str, count: int) -> str:
    """The line of CSV, with all before its last `count` columns made one empty column."""
    return ",".join(["", *line.split(",")[-count:]])


class Server:
    """Default settings with saving off, in a temporary folder, on a free loopback port."""

    def __init__(self, program: Program, *flags: str, cpu: int = SERVER_CPU) -> None:
        self.program = program
        self.folder = tempfile.TemporaryDirectory(prefix="aeon-bench-")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port: int = probe.getsockname()[1]
        common = ["--port", self.port, "--bind", "127.0.0.1", "--save", ""]
        self.command = pinned(cpu, program.path, *common, "--logfile", "log", *flags)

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

    def settled_bytes(self) -> int:
        """Resident memory, once the periodic tasks have had time to finish resizing tables."""
        time.sleep(0.5)
        return self.resident_bytes()

    def fill(self, keys: int, *options: str | int, value: str = VALUE, first: int = 0) -> None:
        self.client.repeat(["SET", KEY, value, *options], keys, first)

    def load(self, requests: int, *args: object, pipeline: int = 16, keys: int = 10**6) -> Load:
        """One test of redis-benchmark with 50 clients. `args` are further options, or a command."""
        whole_turns = max(1, self.program.scaled(requests) // (50 * pipeline)) * 50 * pipeline
        options = ["-n", whole_turns, "-P", pipeline, "-r", self.program.scaled(keys), "-d", 32]
        command = [self.program.load_generator, "-p", self.port, "--csv", *options, *args]
        before = self.cpu_ns()
        run = subprocess.run(pinned(LOAD_CPU, *command), capture_output=True, text=True)
        cpu_ns = self.cpu_ns() - before
        names, *lines = run.stdout.splitlines() or [""]
        # A row starts with the command, whose own quotes and commas are not escaped.
        columns = names.count(",")
        rows = list(csv.DictReader([names, *(last_columns(line, columns) for line in lines)]))
        if run.returncode != 0 or len(rows) != 1:
            raise BenchError(f"redis-benchmark {args}: {run.stderr.strip()}")
        return Load(cpu_ns / whole_turns, float(rows[0]["rps"]), float(rows[0]["p99_latency_ms"]))
