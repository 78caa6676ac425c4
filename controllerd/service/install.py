"""Puts a profile's service in place. It starts nothing."""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import controllerd_systemd

from controllerd.config.profile_file import load_profile
from controllerd.errors import BadInput, Failure
from controllerd.files.output import atomically
from controllerd.files.text import read_text
from controllerd.loop.assembly import assemble, device_sections, make_drivers, rig_of
from controllerd.myoprocessors.model import MAX_MB, load_model
from controllerd.service.needs import recording_folder, udev_lines, udev_link_lines, unit_lines
from controllerd.shipped import find

SHIPPED = Path(controllerd_systemd.__file__).parent
OURS = "# Written by `controllerd service install`, which will replace it.\n"
REFRESH = (("systemd-sysusers", "controllerd.conf"), ("systemctl", "daemon-reload"))
UDEV = Path("/run/udev/control")
REFRESH_UDEV = (
    ("udevadm", "control", "--reload"),
    ("udevadm", "trigger", "--subsystem-match=usb", "--subsystem-match=tty"),
)


@dataclass(frozen=True)
class Installation:
    name: str
    own: dict[str, str]
    """The lab's files, by their place under the root."""
    generated: dict[str, str]
    recordings: Path

    def write(self, root: Path, replace: bool) -> list[Path]:
        files = {root / place: text for place, text in (self.own | self.generated).items()}
        for place, text in self.own.items():
            if not replace and (root / place).exists() and read_text(root / place, MAX_MB) != text:
                raise BadInput(f"{root / place} exists and differs; add --replace to overwrite it")
        try:
            for path, text in files.items():
                path.parent.mkdir(mode=0o755, parents=True, exist_ok=True)
                with atomically(path) as file:
                    file.write(text)
                path.chmod(0o644)
        except OSError as error:
            raise Failure(
                f"cannot write {path}: {error.strerror}; use sudo, or --root DIR"
            ) from None
        return list(files)


def plan(profile_name: str, model: Path | None, simulated: bool) -> Installation:
    profile, source = load_profile(profile_name), find("profile", profile_name)
    if not re.fullmatch(r"[A-Za-z0-9][\w-]*", name := source.stem, re.A):
        raise BadInput(
            f"{name!r} cannot name a service; rename the file with letters, digits and -"
        )
    if not device_sections(profile, simulated):
        raise BadInput(f"{profile.name} has no [devices]; add them, or install it with --sim")
    person = load_model(model) if model else None
    if person or profile.emg.muscles or not simulated:  # refused now, not at the next boot
        assemble(
            profile, make_drivers(profile, rig_of(profile, person), simulated), person, simulated
        )

    own = {f"etc/controllerd/{name}.toml": read_text(source, MAX_MB)}
    own |= {f"etc/controllerd/{name}.json": read_text(model, MAX_MB)} if model else {}
    options = ["--sim"] * simulated + [f"--model /etc/controllerd/{name}.json"] * bool(model)
    own[f"etc/controllerd/{name}.env"] = f'OPTIONS="{" ".join(options)}"\n'
    unit = (
        (SHIPPED / "controllerd@.service")
        .read_text()
        .replace("/usr/bin/env controllerd", _command())
    )
    generated = {
        "etc/systemd/system/controllerd@.service": unit,
        f"etc/systemd/system/controllerd@{name}.service.d/profile.conf": _text(
            unit_lines(profile, simulated)
        ),
        "etc/sysusers.d/controllerd.conf": (SHIPPED / "controllerd.sysusers").read_text(),
        "etc/udev/rules.d/70-controllerd.rules": (SHIPPED / "70-controllerd.rules").read_text(),
        f"etc/udev/rules.d/71-controllerd-{name}.rules": _text(
            [] if simulated else udev_lines(profile)
        ),
        # udev reads its files in the order of their names, and a lab's own may have any.
        f"etc/udev/rules.d/zz-controllerd-{name}.rules": _text(
            [] if simulated else udev_link_lines(profile)
        ),
    }
    generated = {place: OURS + text for place, text in generated.items()}
    return Installation(name, own, generated, recording_folder(profile))


def refresh() -> None:
    """Make the user, and have systemd and udev read the new files."""
    has_udev = UDEV.exists()  # a container has none
    for command in REFRESH + (REFRESH_UDEV if has_udev else ()):
        if not shutil.which(command[0]) or subprocess.run(command, stdout=sys.stderr).returncode:
            raise Failure(
                f"the files are in place, but `{' '.join(command)}` failed; run it yourself"
            )


def out_of_reach() -> Path | None:
    """A folder on the way to this installation that the service's user may not enter."""
    folders = (
        folder
        for path in (sys.executable, __file__)
        for folder in (*Path(path).parents, *Path(path).resolve().parents)
    )
    return next((folder for folder in folders if not folder.stat().st_mode & 0o001), None)


def _text(lines: Iterable[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


def _command() -> str:
    script = Path(sys.executable).with_name("controllerd")
    program = (
        str(script if script.exists() else sys.executable).replace("%", "%%").replace("$", "$$")
    )
    return (f'"{program}"' if " " in program else program) + " -P -m controllerd" * (
        not script.exists()
    )
