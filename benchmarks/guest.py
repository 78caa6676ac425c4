"""A Debian with its own systemd, in a container, with this checkout installed under /opt."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]
SUITE, PYTHON = "bookworm", "3.11"
PACKAGES = "systemd,systemd-sysv,udev,dbus,python3-venv"
TOOLS = {"debootstrap": "debootstrap", "systemd-nspawn": "systemd-container", "ip": "iproute2"}
BOOT_S = 120


class GuestError(Exception):
    """What stopped the guest, in the words of the tool that refused."""


def checked(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        said = (done.stdout + done.stderr).strip()[-1500:]
        raise GuestError(f"`{' '.join(map(str, command))}` gave {done.returncode}: {said}")
    return done.stdout


def build(root: Path, extras: str) -> None:
    """With wheels in /wheels, as the guest has no network. GUEST_BASE keeps Debian between runs."""
    if missing := [package for tool, package in TOOLS.items() if not shutil.which(tool)]:
        raise GuestError(f"tools are missing; run `apt-get install {' '.join(missing)}`")
    base = Path(os.environ.get("GUEST_BASE", root))
    if not (base / "etc/debian_version").exists():
        checked("debootstrap", "--variant=minbase", f"--include={PACKAGES}", SUITE, base)
    if base != root:
        checked("cp", "--archive", base, root)

    source, wheels = root / "source", root / "wheels"
    listing = checked("git", "-C", CHECKOUT, "ls-files", "-z", "-co", "--exclude-standard")
    for name in filter(None, listing.split("\0")):
        if (CHECKOUT / name).exists():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, source / name)
    pip = (sys.executable, "-m", "pip", "--quiet")
    checked(*pip, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", wheels, source)
    (ours,) = wheels.glob("controllerd-*.whl")
    wanted = ("--python-version", PYTHON, "--only-binary=:all:", "-c", source / "constraints.txt")
    checked(*pip, "download", *wanted, "--dest", wheels, f"{ours}[{extras}]")


class Guest:
    def __init__(self, root: Path, init: int) -> None:
        self.root, self._init = root, init

    def attempt(self, script: str, user: str = "root") -> subprocess.CompletedProcess[str]:
        """In a login shell, with nothing of this computer's environment."""
        command = ["nsenter", f"--target={self._init}", "--all", "env", "--ignore-environment"]
        command += ["/sbin/runuser", "--login", user, "--command", script]
        return subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)

    def run(self, script: str, user: str = "root") -> str:
        done = self.attempt(script, user)
        if done.returncode:
            raise GuestError(f"`{script}` gave {done.returncode}: {done.stdout + done.stderr}")
        return done.stdout.strip()


@contextmanager
def booted(root: Path) -> Iterator[Guest]:
    """It shares the caller's network, so call this in a network namespace of your own."""
    command = ["systemd-nspawn", "--boot", f"--directory={root}", "--register=no"]
    command += ["--console=read-only", "--resolv-conf=off", "--link-journal=no"]
    command += ["--capability=CAP_NET_ADMIN", "--system-call-filter=bpf"]  # the unit's firewall
    console = root.with_name("console.log")
    with _own_cgroups() as cgroups, console.open("w") as log:

        def join() -> None:
            for cgroup in cgroups:
                (cgroup / "cgroup.procs").write_text("0")

        command += ["--keep-unit"] * bool(cgroups)
        with subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, preexec_fn=join
        ) as nspawn:
            try:
                yield _wait_for_boot(root, nspawn, console)
            finally:
                nspawn.send_signal(signal.SIGTERM)  # which shuts the guest down
                try:
                    nspawn.wait(BOOT_S)
                except subprocess.TimeoutExpired:
                    nspawn.send_signal(signal.SIGTERM)  # a second one kills it


def _wait_for_boot(root: Path, nspawn: "subprocess.Popen[bytes]", console: Path) -> Guest:
    import psutil

    deadline = time.monotonic() + BOOT_S
    while nspawn.poll() is None and time.monotonic() < deadline:
        time.sleep(0.5)
        with suppress(psutil.Error):
            for child in psutil.Process(nspawn.pid).children():
                if child.name() == "systemd":
                    guest = Guest(root, child.pid)
                    state = guest.attempt("systemctl is-system-running").stdout.strip()
                    if state in ("running", "degraded"):
                        return guest
    raise GuestError(f"the guest did not boot: {console.read_text(errors='replace')[-1500:]}")


@contextmanager
def _own_cgroups() -> Iterator[list[Path]]:
    """Where no systemd is there to give the guest a cgroup, one is made below our own."""
    made = []
    if not Path("/run/systemd/system").exists():
        lines = Path("/proc/self/cgroup").read_text().splitlines()
        ours = {kind: path for _, kind, path in (line.split(":", 2) for line in lines)}
        mounts = {"name=systemd": "systemd", "": "unified" if len(ours) > 1 else ""}
        for kind in mounts.keys() & ours.keys():
            name = f"controllerd-guest-{os.getpid()}"
            made.append(Path(f"/sys/fs/cgroup/{mounts[kind]}{ours[kind]}", name))
            made[-1].mkdir()
    try:
        yield made
    finally:
        for cgroup in made:
            for folder, _, _ in os.walk(cgroup, topdown=False):
                with suppress(OSError):
                    Path(folder).rmdir()
