"""What is measured, and what it must reach."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum

from .client import Client
from .server import Load, Program


class Goal(Enum):
    """How a figure's target is meant."""

    FASTER = "the best peer's over ours is at least this"
    SMALLER = "ours over the best peer's is at most this"
    HIGHER = "ours over the best peer's is at least this"
    UNDER = "ours is at most this, whatever the peers do"


@dataclass(frozen=True)
class Figure:
    name: str
    unit: str
    goal: Goal = Goal.FASTER
    target: float | None = None
    # A harder target that is not required.
    aim: float | None = None


@dataclass(frozen=True)
class Sample:
    figure: Figure
    value: float
    load: Load | None = None
    # How far a server had got when the wait for it ended. The value is then infinite.
    unfinished: str = ""


Samples = Iterator[Sample]


@dataclass(frozen=True)
class Measurement:
    take: Callable[[Program], Samples]
    # What hardly varies, such as memory, is measured in the first round only.
    once: bool = False
    # For a slow measurement whose target does not depend on the peers.
    aeon_only: bool = False
    # The servers all run, and take each sample in turn, so a slow spell of the machine falls on
    # all alike. Only for loads that leave a server idle when they end.
    in_step: bool = False
    # The only peers that have its commands, if not all do.
    peers: tuple[str, ...] | None = None


NEWEST_REDIS = ("redis-8.10",)
RATE = "thousand a second"


# How often a measurement that runs in step repeats its loads in each round.
REPEATS = 3


def cpu(name: str, load: Load, target: float | None, aim: float | None = None) -> Sample:
    return Sample(Figure(name, "CPU ns", Goal.FASTER, target, aim), load.cpu_ns, load)


def rate(name: str, load: Load, target: float | None, aim: float | None = None) -> Sample:
    return Sample(Figure(name, RATE, Goal.HIGHER, target, aim), load.per_second / 1000, load)


def memory(name: str, size: float, target: float) -> Sample:
    return Sample(Figure(name, "bytes", Goal.SMALLER, target), size)


def timed_ms(client: Client, *command: str | int) -> tuple[float, object]:
    """The wait for a reply, and the reply."""
    began = time.perf_counter()
    reply = client(*command)
    return (time.perf_counter() - began) * 1000, reply
