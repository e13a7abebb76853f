"""python3 -m tests.manual SERVER [PROCEDURE ...]    See docs/testing.md."""

import os
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from . import debian, image, machine, procedures, text
from .machine import Terminal

NOT_FOLLOWED = {
    "operations: Build the Debian package": "it needs Rust; tools/deb is run outside the system",
    "containers: Build the image": "likewise, tools/image",
    "containers: Run it": "it needs Docker; image.py runs the image with the same arguments",
    "containers: Stop it": "likewise, with the same signal",
    "cluster: Add a node, reshard, remove a node": "it asks questions; tests/interop has it",
}
# Its commands run the benchmark.
NOT_A_PROCEDURE = "performance: "


def passes(procedure: Callable[[Terminal], None], place: AbstractContextManager[Terminal]) -> bool:
    started = time.monotonic()
    with place as shell:
        try:
            procedure(shell)
        except AssertionError:
            print(shell.transcript[-2500:], traceback.format_exc(), sep="\n")
            print(f"FAILED  {procedure.__name__}", flush=True)
            return False
    print(f"ok      {procedure.__name__}, {time.monotonic() - started:.0f} s", flush=True)
    return True


def lintian(shell: Terminal) -> None:
    check = "lintian --fail-on error,warning"
    shell.run(f"{check} target/aeon-server_*.deb")
    # A release build has the names of its functions and no more, which is enough for a backtrace.
    shell.run(f"{check} --suppress-tags debug-file-with-no-debug-symbols target/*-dbgsym_*.deb")


def container(shell: Terminal) -> None:
    with tempfile.TemporaryDirectory() as storage:
        image.check(image.Image(debian.roots()[0], Path(shell.run("pwd")), Path(storage)))


def main(server: str, *chosen: str) -> bool:
    names = [procedure.__name__ for procedure in [lintian, container, *procedures.ALL]]
    if os.geteuid() != 0 or not set(chosen) <= set(names):
        raise SystemExit(f"Run this as root. The procedures are: {', '.join(names)}")
    _, bootable = debian.roots()
    with tempfile.TemporaryDirectory() as folder:
        checkout = Path(folder, "aeon")
        debian.checkout(Path(server).resolve(), checkout)
        outside = f"cd {checkout}"
        runs: list[tuple[Callable[[Terminal], None], AbstractContextManager[Terminal]]] = [
            (lintian, nullcontext(Terminal([], outside))),
            (container, nullcontext(Terminal([], outside))),
            *((procedure, machine.booted(bootable, checkout)) for procedure in procedures.ALL),
        ]
        results = [passes(*run) for run in runs if run[0].__name__ in (chosen or names)]
    if chosen:
        return all(results)
    left = text.sections().keys() - Terminal.followed - NOT_FOLLOWED.keys()
    missed = sorted(section for section in left if not section.startswith(NOT_A_PROCEDURE))
    for section in missed:
        print(f"FAILED  no procedure follows '{section}'")
    return all(results) and not missed


sys.exit(0 if main(*sys.argv[1:]) else 1)
