"""Keeps LSL discovery on this machine. Call `configure_lsl` before any other LSL call."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Literal

MACHINE_SCOPE = """\
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {{127.0.0.1}}
[ports]
IPv6 = disable
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}
[log]
level = -2
"""


_chosen: list[str] = []


def configure_lsl(scope: Literal["machine", "lab"]) -> None:
    """The first call decides.

    With `lab`, liblsl reads the user's own lsl_api.cfg, or else multicasts site-wide.
    """
    from controllerd.hal.liblsl import pylsl

    if not _chosen and scope == "machine":
        pylsl.set_config_content(MACHINE_SCOPE.format(session=_session_id()))
    _chosen.append(scope)


def _session_id() -> str:
    """The one that this user's other LSL programs have, or they would not see our streams.

    Nothing else is taken over: liblsl answers any flaw in a configuration by multicasting.
    """
    places = ["lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg"]
    for place in filter(None, [os.environ.get("LSLAPICFG"), *places]):
        with suppress(OSError, RuntimeError):
            text = Path(place).expanduser().read_text(errors="replace")
            found = re.search(
                r"^\s*SessionID\s*=[ \t]*([\w.-]+(?: [\w.-]+)*)\s*$", text, re.M | re.A
            )
            return found[1] if found else "default"
    return "default"
