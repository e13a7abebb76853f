"""Builds the container image on a minimal Debian with Buildah, and runs it as an engine would.

systemd-nspawn stands in for the engine: the image's entry point is process 1 of new namespaces.
"""

import json
import re
import shlex
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from . import text
from .debian import host
from .machine import PATIENCE_SECONDS, Terminal, assert_says, children, wait_until

ELSEWHERE = "10.0.0.1"


class Image:
    def __init__(self, minimal: Path, checkout: Path, folder: Path) -> None:
        """All of Buildah's state is under `folder`."""
        self.folder, buildah = folder, folder / "buildah"
        buildah.write_text(
            "#!/bin/sh\nBUILDAH_ISOLATION=chroot exec buildah --storage-driver vfs"
            f' --root {folder}/root --runroot {folder}/run "$@"\n'
        )
        buildah.chmod(0o755)
        host(f"""base=$({buildah} from scratch) && {buildah} add --quiet $base {minimal} /
            {buildah} config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin $base
            {buildah} commit --quiet --rm $base localhost/debian
            export ENGINE={buildah} BASE=localhost/debian
            tools/image {checkout}/target/aeon-server_*.deb""")
        self.config = json.loads(host(f"{buildah} inspect --type image aeon"))["Docker"]["config"]
        container = host(f"{buildah} from --pull-never aeon").strip()
        assert_says(host(f"{buildah} run {container} redis-server --version"), "aeon")
        self.root = host(f"{buildah} mount {container}").strip()
        (folder / "volume").mkdir()

    def command(self, args: list[str], user: str = "root") -> list[str]:
        options = "--quiet --private-network --register=no --keep-unit --console=pipe"
        options += f" --directory={self.root} --bind={self.folder}/volume:/data --user={user}"
        options += f" --chdir={self.config['WorkingDir']} --kill-signal={self.config['StopSignal']}"
        variables = [f"--setenv={variable}" for variable in self.config["Env"]]
        program = self.config["Entrypoint"] + (args or self.config["Cmd"])
        return ["systemd-nspawn", *options.split(), *variables, "--", *program]

    @contextmanager
    def running(self, args: str, user: str = "root") -> Iterator[Terminal]:
        """Gives a terminal inside it. At the end, the stop signal must end it with status 0."""
        log = self.folder / "log"
        with log.open("w") as output:
            command = self.command(args.split(), user)
            engine = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
        try:
            wait_until("it listens", lambda: "initialized" in log.read_text() or engine.poll())
            assert engine.poll() is None, log.read_text()
            [init] = children(engine.pid)
            host(f"nsenter --net --target {init} ip address add {ELSEWHERE}/32 dev lo")
            yield Terminal(["nsenter", "--all", "--target", init, "env", "-i", *self.config["Env"]])
        finally:
            engine.send_signal(signal.SIGTERM)
            status = engine.wait(PATIENCE_SECONDS)
        assert status == 0, log.read_text()


def check(image: Image) -> None:
    run, check = re.findall(r"/data aeon (.*)", "".join(text.sections()["containers: Run it"]))
    health = shlex.join(image.config["Healthcheck"]["Test"][1:])
    cli = f"redis-cli -h {ELSEWHERE}"
    assert [*image.config["ExposedPorts"], *image.config["Volumes"]] == ["6379/tcp", "/data"]

    with image.running("") as inside:
        inside.wait_for(health, "PONG")
        inside.expect(f"{cli} SET a saved && {cli} INFO server", "aeon_version", "process_id:1")
        inside.expect("grep Uid /proc/1/status", "999\t999\t999\t999")
    with image.running(run) as inside:
        inside.wait_for(f"{cli} GET a", "saved")
        inside.run(f"{cli} EVAL \"for i=1,999 do redis.call('set',i,i) end\" 0")
    report = subprocess.check_output(image.command(check.split()), input="", text=True)
    assert_says(report, "/data/appendonlydir loads: 1000 keys", "would start")

    with image.running("--port 7000 --requirepass secret", user="redis") as inside:
        inside.wait_for(f"{cli} -p 7000 -a secret DBSIZE", "1000")
        inside.expect(health, "NOAUTH")
    (image.folder / "volume/redis.conf").write_text("protected-mode yes\n")
    with image.running("/data/redis.conf") as inside:
        inside.wait_for(f"{cli} PING", "DENIED")
        inside.wait_for(health, "PONG")
    slowly = "--key-load-delay 10000 --loading-process-events-interval-bytes 1024"
    with image.running(slowly) as inside:
        status, said = inside.attempt(health)
        assert status == 1 and "LOADING" in said
