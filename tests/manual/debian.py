"""Builds what the procedures start from: Debian's files, and a checkout with Aeon's packages."""

import os
import shutil
import subprocess
from pathlib import Path

from .text import PROJECT

SUITE = "bookworm"
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "aeon-manual")
INSTALLED = "systemd systemd-sysv dbus sudo procps iproute2 make util-linux"
# These wait in apt's cache, since the booted system has no network.
DOWNLOADED = "redis-server redis-tools"
MAINTAINER = {"DEBFULLNAME": "Test Build", "DEBEMAIL": "test@example.org"}


def host(line: str, folder: Path = PROJECT) -> str:
    command = ["bash", "-eo", "pipefail", "-c", line]
    return subprocess.check_output(command, cwd=folder, env=os.environ | MAINTAINER, text=True)


def mirror() -> str:
    sources = f"apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Codename: {SUITE}'"
    found = os.environ.get("DEBIAN_MIRROR") or host(sources).partition("\n")[0]
    if not found:
        raise SystemExit(f"apt has no source for Debian {SUITE}: set DEBIAN_MIRROR")
    return found


def roots() -> tuple[Path, Path]:
    """A minimal Debian, to stand under the image, and one that boots."""
    minimal, bootable, complete = CACHE / "minimal", CACHE / "bootable", CACHE / "complete"
    if not complete.exists() or complete.read_text() != INSTALLED + DOWNLOADED:
        shutil.rmtree(CACHE, ignore_errors=True)
        CACHE.mkdir(parents=True)
        host(f"debootstrap --variant=minbase {SUITE} minimal {mirror()}", CACHE)
        host("rm minimal/var/cache/apt/archives/*.deb && cp -a minimal bootable", CACHE)
        apt = "DEBIAN_FRONTEND=noninteractive chroot bootable apt-get -y --no-install-recommends"
        host(f"{apt} update && {apt} install {INSTALLED} && {apt} -d install {DOWNLOADED}", CACHE)
        complete.write_text(INSTALLED + DOWNLOADED)
    return minimal, bootable


def checkout(server: Path, folder: Path) -> None:
    """The project as it is after `make deb`. `newer` has the package under a higher version."""
    (folder / "target/release").mkdir(parents=True)
    host(f"cp -a README.md Makefile Cargo.* conf docs src tools {folder}")
    host(f"strip --strip-debug -o {folder}/target/release/aeon-server {server}")
    host(f"tools/deb {folder}/target/release/aeon-server {folder}/target")
    host(
        """mkdir newer && dpkg-deb -R target/aeon-server_*.deb tree
        sed -i 's/^Version: .*/&+1/' tree/DEBIAN/control
        dpkg-deb -Znone -b tree newer && rm -r tree""",
        folder,
    )
