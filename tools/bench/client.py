"""A small RESP2 client."""

import socket
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any

Command = Sequence[str | int]

PATIENCE_S = 120
BATCH = 1000


class BenchError(Exception):
    """A measurement that could not be made."""


class ReplyError(BenchError):
    """An error reply."""


def wait_until(what: str, condition: Callable[[], object], interval_s: float = 0.002) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise BenchError(f"waited {PATIENCE_S} s in vain until {what}")
        time.sleep(interval_s)


def encode(command: Command) -> bytes:
    words = [str(word) for word in command]
    return (f"*{len(words)}\r\n" + "".join(f"${len(w)}\r\n{w}\r\n" for w in words)).encode("ascii")


class Client:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.replies = self.socket.makefile("rb")

    def __call__(self, *command: str | int) -> Any:  # noqa: ANN401
        self.socket.sendall(encode(command))
        return self.read()

    def read(self) -> object:
        line = self.replies.readline()
        kind, text = line[:1], line[1:-2]
        if kind == b":":
            return int(text)
        if kind == b"+":
            return text.decode()
        if text == b"-1":
            return None
        if kind == b"$":
            return self.replies.read(int(text) + 2)[:-2].decode(errors="replace")
        if kind == b"*":
            return [self.read() for _ in range(int(text))]
        raise ReplyError(text.decode()) if line else BenchError("the server closed the connection")

    def pipeline(self, commands: Iterable[Command]) -> list[object]:
        replies: list[object] = []
        remaining = iter(commands)
        while batch := list(islice(remaining, BATCH)):
            self.socket.sendall(b"".join(map(encode, batch)))
            replies += [self.read() for _ in batch]
        return replies

    def repeat(self, template: Command, count: int, first: int = 0) -> None:
        """Sends a command whose reply is one line, counting up in each `__rand_int__`."""
        parts = encode(template).split(b"__rand_int__")
        awaited = 0
        for start in range(first, first + count, BATCH):
            numbers = range(start, min(start + BATCH, first + count))
            # The server works on one batch while the next is being made.
            batch = b"".join([(b"%012d" % number).join(parts) for number in numbers])
            self._skip_lines(awaited)
            self.socket.sendall(batch)
            awaited = len(numbers)
        self._skip_lines(awaited)

    def _skip_lines(self, count: int) -> None:
        while count > 0:
            replies = self.socket.recv(1 << 16)
            if not replies or b"-" in replies:
                raise BenchError(f"a write failed: {replies[replies.find(b'-') :][:100]!r}")
            count -= replies.count(b"\n")

    def info(self, section: str) -> dict[str, str]:
        lines = self("INFO", section).splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    def close(self) -> None:
        self.replies.close()
        self.socket.close()
