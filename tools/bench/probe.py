"""Another client, which notes how long it waits while something else goes on."""

import contextlib
import multiprocessing
import os
import time
from multiprocessing.connection import Connection
from typing import Self

from .client import Client, Command
from .figures import timed_ms

PAUSE_S = 0.0005


def ask_until_told(port: int, command: Command, parent: Connection) -> None:
    # It shares a CPU with the load, and must not count its own wait for that.
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    client, waits = Client(port), list[float]()
    client("PING")
    parent.send("ready")
    while not parent.poll() or not waits:
        waits.append(timed_ms(client, *command)[0])
        time.sleep(PAUSE_S)
    parent.send(waits)


class Probe:
    def __init__(self, port: int, *command: str) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        arguments = (port, command or ("GET", "probe"), theirs)
        self.process = multiprocessing.Process(target=ask_until_told, args=arguments)
        self.waits_ms: list[float] = []

    def __enter__(self) -> Self:
        self.process.start()
        self.pipe.recv()
        return self

    def __exit__(self, *_: object) -> None:
        self.pipe.send("stop")
        self.waits_ms = sorted(self.pipe.recv())
        self.process.join()

    def p999_ms(self) -> float:
        return self.waits_ms[len(self.waits_ms) * 999 // 1000]

    def longest_ms(self) -> float:
        return self.waits_ms[-1]
