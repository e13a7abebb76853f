"""A place to type the manual's commands into, and the throwaway system that is one."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from . import text

PATIENCE_SECONDS = 120
# The manual marks the commands that keep their terminal with this.
FOREGROUND = "# until Ctrl-C"
READY = ("Ready to accept connections", "The cluster is up")

# The system has no Rust, so its `cargo` leaves the binary that was built outside.
# Its `redis-cli` makes an error reply a failure.
PREPARE = """
useradd --create-home user && echo 'user ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/user
echo "127.0.0.1 localhost primary $(uname -n)" >/etc/hosts
echo 'APT::Get::Assume-Yes "true"; Dpkg::Use-Pty "false";' >/etc/apt/apt.conf.d/yes
cp -a /mnt /home/user/aeon && chown -R user: /home/user/aeon && chmod 755 /home/user
ln -s /bin/true /usr/local/bin/cargo
printf '#!/bin/sh\\nexec /usr/bin/redis-cli -e "$@"\\n' >/usr/local/bin/redis-cli
chmod +x /usr/local/bin/redis-cli
"""


def wait_until(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.1)


class Terminal:
    followed: set[str] = set()

    def __init__(self, prefix: list[str], preamble: str = "") -> None:
        self.prefix, self.preamble = prefix, preamble
        self.transcript = ""

    def attempt(self, script: str) -> tuple[int, str]:
        # Into a file, since a server that the script leaves running would hold a pipe open.
        with tempfile.TemporaryFile("w+") as output:
            shell = ["timeout", str(PATIENCE_SECONDS), "bash", "-eo", "pipefail", "-c"]
            command = [*self.prefix, *shell, f"{self.preamble}\n{script}"]
            status = subprocess.call(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
            output.seek(0)
            said = output.read()
        self.transcript += f"$ {script.strip()}\n{said}"
        return status, said

    def run(self, script: str) -> str:
        status, said = self.attempt(script)
        assert status == 0, f"exit status {status}: {said[-500:]}"
        return said.strip()

    def expect(self, script: str, *phrases: str) -> None:
        assert_says(self.run(script), *phrases)

    def wait_for(self, script: str, phrase: str) -> None:
        wait_until(f"`{script}` says {phrase!r}", lambda: phrase in self.attempt(script)[1])

    def follow(self, section: str, change: Callable[[str], str] = str) -> str:
        """Runs a section's commands. `change` is for one that its text says to repeat otherwise."""
        Terminal.followed.add(section)
        said = ""
        for block in map(change, text.sections()[section]):
            script, is_foreground, _ = block.partition(FOREGROUND)
            said += self.start(script) if is_foreground else self.run(script)
        return said

    def start(self, script: str) -> str:
        """Leaves the last line running, as if in another terminal."""
        *first, last = script.splitlines()
        job = f": >~/terminal; setsid {last} >>~/terminal 2>&1 & echo $! >~/job"
        said = self.run("\n".join([*first, job]))
        wait_until("it is ready", lambda: any(map(self.run("cat ~/terminal").__contains__, READY)))
        return said

    def end_job(self) -> None:
        self.run("kill -- -$(cat ~/job); while pgrep -g $(cat ~/job); do sleep 0.1; done")


def assert_says(said: str, *phrases: str) -> None:
    for phrase in phrases:
        assert phrase in said, f"expected {phrase!r}"


@contextmanager
def booted(root: Path, checkout: Path) -> Iterator[Terminal]:
    """Changes to `root` go to memory, and the only network is its own loopback."""
    options = "--quiet --boot --volatile=overlay --private-network --register=no --keep-unit"
    options += f" --link-journal=no --console=passive --directory={root} --bind-ro={checkout}:/mnt"
    log = checkout.with_name("boot.log")
    with log.open("w") as output:
        command = ["systemd-nspawn", *options.split()]
        system = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

    def init() -> str | None:
        assert system.poll() is None, log.read_text()
        for pid in children(system.pid):
            if os.path.exists(f"/proc/{pid}/root/run/systemd/private") and is_init(pid):
                return pid
        return None

    try:
        wait_until("systemd runs", init)
        enter = f"nsenter --all --target {init()} env -i PATH=/usr/sbin:/usr/bin"
        Terminal(enter.split()).run(f"systemctl is-system-running --wait || true\n{PREPARE}")
        user = f"{enter} setpriv --reuid user --regid user --init-groups --reset-env"
        yield Terminal(user.split(), "cd ~/aeon")
    finally:
        system.terminate()
        system.wait()


def children(pid: int) -> list[str]:
    return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


def is_init(pid: str) -> bool:
    """Of the new system. Until a child has entered that, its root is the host's."""
    try:
        return not os.path.samefile(f"/proc/{pid}/root", "/")
    except FileNotFoundError:
        return False
