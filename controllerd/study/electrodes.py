"""A few seconds of rest with the motors off, before anyone is asked to work."""

from pathlib import Path
from typing import Any

from controllerd.analysis.electrodes import WINDOW_S, ElectrodeCheck
from controllerd.config.profile import IDLE
from controllerd.dsp.quality import Quality
from controllerd.errors import Failure
from controllerd.hal import units
from controllerd.protocols.plan import Protocol, make_plan
from controllerd.recording.session import load_session
from controllerd.settings import validated
from controllerd.study.room import Room

WINDOWS = 2
REST = {"task": "rest", "mode": IDLE, "duration_s": WINDOWS * WINDOW_S}
PROTOCOL = {"name": "electrodes", "safe_mode": IDLE, "phases": {"electrodes": REST}}
SEVERITY = ("good", "untried", "poor", "bad")


def check_electrodes(room: Room, folder: Path) -> None:
    """Returns once none is bad."""
    plan = make_plan(validated(Protocol, PROTOCOL), room.site, 0)
    while True:
        found = verdicts(room.record(plan, folder, set()), room.site.profile.emg.quality)
        for muscle, verdict in found.items():
            if verdict["verdict"] == "poor":
                room.operator.tell(f"warning: {muscle}: {verdict['advice']}")
        bad = [f"{muscle}: {v['advice']}" for muscle, v in found.items() if v["verdict"] == "bad"]
        if not bad:
            return
        if not room.operator.present:
            raise Failure(f"the electrode check failed ({'; '.join(bad)})")
        room.ask(f"{'; '.join(bad)}. Then go on, to check again")


def verdicts(recording: Path, quality: Quality) -> dict[str, dict[str, Any]]:
    """Each electrode's worst, in the last seconds. Envelopes cannot be judged."""
    emg = load_session(recording).emg
    size = round(WINDOW_S * emg.rate_hz)
    found = {}
    for channel in emg.channels:
        if channel.name.startswith("emg.") and channel.unit == units.VOLT:
            volts = emg[channel.name][-WINDOWS * size :]
            muscle = channel.name.removeprefix("emg.")
            if len(volts) < WINDOWS * size:
                found[muscle] = {"verdict": "bad", "advice": "No signal: check the amplifier"}
                continue
            check = ElectrodeCheck(emg.rate_hz)
            each = [check.judge(window, quality) for window in volts.reshape(WINDOWS, size)]
            found[muscle] = max(each, key=lambda verdict: SEVERITY.index(verdict["verdict"]))
    return found
