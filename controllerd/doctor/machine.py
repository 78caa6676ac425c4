"""Whether this machine will grant what the daemon asks of it."""

import ctypes
import sys
from collections.abc import Iterator

from controllerd.config.profile import Profile
from controllerd.doctor.finding import Finding
from controllerd.errors import Failure
from controllerd.hal.lsl_scope import configure_lsl
from controllerd.hal.worker import within


def check_machine(profile: Profile) -> Iterator[Finding]:
    try:
        from controllerd.daemon.lsl import library_version
    except Failure as error:
        yield Finding("fail", "LSL", str(error))
    else:
        configure_lsl(profile.lsl.scope)
        yield Finding("ok", "LSL", f"liblsl {library_version()}, scope {profile.lsl.scope}")

    if sys.platform != "linux":
        yield Finding("warn", "real time", "the daemon needs Linux; here, use `bridge`")
        return
    from controllerd.daemon.realtime import go_realtime

    refusals = within(10, lambda: go_realtime(profile.loop))  # in a thread that then ends
    ctypes.CDLL(None).munlockall()
    for refusal in refusals:
        yield Finding("warn", "real time", f"refused {refusal}")
    if not profile.loop.priority:
        yield Finding("warn", "real time", "not asked for, so ticks may be late; set loop.priority")
    elif not refusals:
        yield Finding("ok", "real time", "priority, pinning and locked memory are granted")
