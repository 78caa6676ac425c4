"""A protocol or a script that dies or hangs lets go of the rig; one that ends leaves it tidy."""

import subprocess
import sys

import pytest

import controllerd
from controllerd.errors import BadInput, Failure
from controllerd.protocols.hold import LEASE_S
from protocol_lab import Lab, Scripted
from support import CONTROLLERD, LiveDaemon, wait_for

USUAL_GAIN = 2.2
ASSISTED = {"task": "tracking", "mode": "assist", "set": {"gain": 0.5}, "repeats": 1}
ASSISTED |= {"amplitudes_deg": [15], "speeds_deg_s": [70], "pause_s": 0.2}
PROTOCOL = """
name = "long"
phases.a = { task = "tracking", mode = "assist", set = { gain = 0.5 }, repeats = 20 }
"""
SCRIPT = """
import controllerd
daemon = controllerd.Daemon()
with daemon.lease():
    daemon.mode("assist")
    daemon.set("gain", 0.5)
    input()
"""


@pytest.fixture
def exosuit(models, tmp_path):
    return Lab("exosuit", models("exosuit"), tmp_path)


def mode_and_gain(rig):
    described = rig.send("describe")
    return described["mode"], described["laws"]["assist"]["settings"]["gain"]


@pytest.mark.parametrize("mode_before", ["idle", "assist"])
def test_a_hung_protocol_lets_go_and_only_the_operator_takes_hold_again(exosuit, mode_before):
    rig, seen = exosuit.rig, []

    def look():
        seen.append(mode_and_gain(rig))

    def hang():
        rig.run(LEASE_S + 0.5)
        operator.orders.put("resume")  # typed at a program that seemed dead
        operator.orders.put("resume")

    operator = Scripted(
        *[("Follow up", hang), ("fell silent", lambda: rig.run(1)), ("fell silent", look)],
        *[("fell silent", "resume"), ("Follow up", look)],
    )
    rig.select(mode_before)
    assert exosuit.run("tracking", {"phases": {"a": ASSISTED}}, operator)["trials"] == 1
    assert seen == [("idle", USUAL_GAIN), ("assist", 0.5)]
    rig.run(LEASE_S + 0.5)
    assert mode_and_gain(rig) == ("transparent", USUAL_GAIN)


def test_a_protocol_keeps_its_lease_while_it_waits_and_an_abort_leaves_the_safe_mode(exosuit):
    rig, seen = exosuit.rig, []

    def dawdle(prompt):
        slowly = [(prompt, lambda: rig.run(LEASE_S / 4))] * 6
        return [*slowly, (prompt, lambda: seen.append(rig.send("status")["mode"]))]

    operator = Scripted(*dawdle("Well?"), ("Well?", "pause"), *dawdle("paused"), ("", "abort"))
    with pytest.raises(Failure, match=r"aborted \(paused"):
        exosuit.run("tracking", {"phases": {"a": ASSISTED | {"questions": ["Well?"]}}}, operator)
    rig.run(LEASE_S + 0.5)
    assert [*seen, rig.send("status")["mode"]] == ["transparent"] * 3


def test_an_abort_after_a_lapse_leaves_the_motors_off(exosuit):
    hang = ("Follow up", lambda: exosuit.rig.run(LEASE_S + 0.5))
    with pytest.raises(Failure, match="fell silent"):
        exosuit.run("tracking", {"phases": {"a": ASSISTED}}, Scripted(hang, ("silent", "abort")))
    assert mode_and_gain(exosuit.rig) == ("idle", USUAL_GAIN)


def test_an_abort_after_bad_emg_leaves_the_rig_transparent(exosuit):
    rig = exosuit.rig

    def spoil():
        stream = rig.controller.muscles.stream
        push = stream.push
        stream.push = lambda values, *more: push(0 * values, *more)
        rig.run(1)

    operator = Scripted(("Follow up", spoil), ("the rig left assist: emg", "abort"))
    with pytest.raises(Failure, match="the rig left assist: emg"):
        exosuit.run("tracking", {"phases": {"a": ASSISTED}}, operator)
    rig.run(LEASE_S + 0.5)
    assert mode_and_gain(rig) == ("transparent", USUAL_GAIN)
    assert rig.send("status")["state"] == "degraded"


def test_a_killed_protocol_or_script_leaves_a_live_daemon_idle_at_its_usual_gain(
    model_files, tmp_path
):
    (tmp_path / "long.toml").write_text(PROTOCOL)
    clients = (
        [CONTROLLERD, "protocol", tmp_path / "long.toml", "--no-record"],
        [sys.executable, "-c", SCRIPT],
    )
    with LiveDaemon("exosuit", "--sim", "--model", model_files("exosuit")) as live:
        live.wait_for(emg="good")
        for command in clients:
            with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
                try:
                    wait_for(lambda: mode_and_gain(live) == ("assist", 0.5))
                    live.wait_ticks(round(1200 * LEASE_S))  # longer than one lease
                    assert mode_and_gain(live) == ("assist", 0.5)
                finally:
                    process.kill()
            live.wait_for(state="idle", outputs_on=False)
            wait_for(lambda: mode_and_gain(live) == ("idle", USUAL_GAIN))

        daemon = controllerd.Daemon()
        with pytest.raises(BadInput, match="seconds"), daemon.lease(seconds=0):
            pass
        with pytest.raises(ZeroDivisionError), daemon.lease(seconds=60):
            daemon.mode("assist")
            daemon.set("gain", 0.5)
            raise ZeroDivisionError
        assert daemon.status()["mode"] == "idle"
        live.wait_for(outputs_on=False)
        wait_for(lambda: mode_and_gain(live) == ("idle", USUAL_GAIN))
        assert daemon.mode("transparent")["mode"] == "transparent"  # no longer on the ended lease
