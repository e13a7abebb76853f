"""Runs each measurement on each server in turn, and reports the medians."""

import argparse
import os
import re
import sys
import time
from collections import deque
from pathlib import Path

from . import (
    arrays,
    arrivals,
    bystanders,
    churn,
    cluster,
    datatypes,
    expiry,
    growth,
    huge,
    limits,
    modules,
    persistence,
    queues,
    snapshots,
    strings,
    throughput,
)
from .client import BenchError
from .figures import Figure, Measurement
from .report import AEON, Row, chart, markdown
from .server import LOAD_CPU, SERVER_CPU, Program

GROUPS = {
    **throughput.GROUPS,
    "arrivals": arrivals.MEASUREMENTS,
    "huge": huge.MEASUREMENTS,
    "strings": strings.MEASUREMENTS,
    "expiry": expiry.MEASUREMENTS,
    "datatypes": datatypes.MEASUREMENTS,
    "arrays": arrays.MEASUREMENTS,
    "modules": modules.MEASUREMENTS,
    "persistence": persistence.MEASUREMENTS,
    "queues": queues.MEASUREMENTS,
    "limits": limits.MEASUREMENTS,
    "growth": growth.MEASUREMENTS,
    "bystanders": bystanders.MEASUREMENTS,
    "churn": churn.MEASUREMENTS,
    "snapshots": snapshots.MEASUREMENTS,
    "cluster": cluster.MEASUREMENTS,
}
SERVERS = [AEON, "redis-8.10", "redis-8.2", "valkey-9.1", "redis-7.0"]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="make bench", description=__doc__)
    parser.add_argument("--aeon", type=Path, required=True, help="the server to measure")
    parser.add_argument("--peers", type=Path, required=True, help="what tools/peers printed")
    parser.add_argument("--groups", nargs="+", choices=list(GROUPS), default=list(GROUPS))
    parser.add_argument("--servers", nargs="+", choices=SERVERS, default=SERVERS)
    parser.add_argument("--rounds", type=int, default=3, help="default: %(default)s")
    parser.add_argument("--scale", type=float, default=1.0, help="shrink the sizes, for a trial")
    parser.add_argument("--out", type=Path, default=Path("target/bench"), help="for .md and .svg")
    return parser.parse_args()


def measure(
    measurement: Measurement, programs: list[Program], rows: dict[Figure, Row]
) -> list[str]:
    """Adds the samples to `rows`, and returns what went wrong."""
    began, name, failures = time.monotonic(), measurement.take.__name__, []
    peers = () if measurement.aeon_only else measurement.peers or SERVERS
    able = [program for program in programs if program.name in (AEON, *peers)]
    waiting = deque((program, measurement.take(program)) for program in able)
    while waiting:
        program, samples = waiting[0]
        try:
            sample = next(samples, None)
        except (BenchError, OSError) as error:
            failures.append(f"{name} on {program.name}: {error}")
            sample = None
        if sample is None:
            waiting.popleft()
            continue
        row = rows.setdefault(sample.figure, Row(sample.figure))
        row.samples.setdefault(program.name, []).append(sample)
        if measurement.in_step:
            waiting.rotate(-1)
    print(f"{name}: {time.monotonic() - began:.0f} s", file=sys.stderr)
    return failures


def heading(args: argparse.Namespace) -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{model[1] if model else os.uname().machine}, {os.cpu_count()} CPUs."
        f" Unless a row says otherwise, server on CPU {SERVER_CPU} and load on CPU {LOAD_CPU}."
        f" Rounds: {args.rounds}"
        f"{'' if args.scale == 1 else f', at {args.scale:g} of the stated sizes'}.\n\n"
    )


def main() -> int:
    args = arguments()
    os.sched_setaffinity(0, {LOAD_CPU})
    peers = args.peers.absolute()
    paths = {name: args.aeon.absolute() if name == AEON else peers / name for name in args.servers}
    programs = [Program(*item, peers / "redis-benchmark", args.scale) for item in paths.items()]
    results: dict[str, dict[Figure, Row]] = {group: {} for group in args.groups}
    failures = [
        failure
        for nth_round in range(args.rounds)
        for group, rows in results.items()
        for measurement in GROUPS[group]
        if nth_round == 0 or not measurement.once
        for failure in measure(measurement, programs, rows)
    ]

    groups = {group: list(rows.values()) for group, rows in results.items()}
    report = heading(args) + markdown(groups, args.servers)
    if failures:
        report += "\n## Not measured\n\n" + "".join(f"- {text}\n" for text in failures)
    print(report)
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "results.md").write_text(report)
    (args.out / "results.svg").write_text(chart([row for rows in groups.values() for row in rows]))
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
