"""Commands that race each other, or a device, on a loop that runs in this process."""

import asyncio
import contextlib
import threading

import pytest

from controllerd.daemon.commands import Commands
from controllerd.daemon.turns import MAX_FADING
from controllerd.errors import Failure
from controllerd.myoprocessors.model import Finding
from support import Bench


@pytest.fixture
async def rig(model):
    bench = Bench(model)

    async def tick():
        while True:
            bench.run(5)
            await asyncio.sleep(0)

    ticking = asyncio.create_task(tick())
    commands = Commands(bench.controller, False, dict)
    yield bench, lambda command, **more: commands.handle({"command": command, **more})
    ticking.cancel()


async def test_a_switch_that_was_overtaken_by_idle_stands_down(rig):
    bench, send = rig
    switch = asyncio.create_task(send("mode", name="assist"))
    await asyncio.sleep(0)
    await send("mode", name="idle")
    with pytest.raises(Failure, match="halted meanwhile"):
        await switch
    assert bench.condition == ("idle", None)


async def test_a_conditional_switch_does_not_undo_an_earlier_idle(rig):
    bench, send = rig
    with pytest.raises(Failure, match="no longer in 'assist'"):
        await send("mode", name="transparent", only_from="assist")
    assert bench.condition == ("idle", None)


async def test_a_reset_under_way_does_not_clear_a_later_stop(rig):
    bench, send = rig
    bench.driver.plugged_in = False
    bench.run(1)
    bench.driver.plugged_in = True
    reset = asyncio.create_task(send("reset"))
    await asyncio.sleep(0)
    await send("stop")
    with pytest.raises(Failure, match="halted again"):
        await reset
    assert bench.supervisor.state == "fault"


async def test_stop_is_obeyed_however_it_is_phrased(rig):
    bench, send = rig
    await send("stop", why=["unknown", "key"])
    assert bench.condition == ("fault", "stop")


async def test_reset_reconnects_a_lost_device_or_says_why_not(rig):
    bench, send = rig
    bench.driver.plugged_in = False
    bench.run(100)
    with pytest.raises(Failure, match="plug it in"):
        await send("reset")
    assert bench.condition == ("fault", "device_lost")
    bench.driver.plugged_in = True
    await send("reset")
    assert bench.condition == ("idle", None) and bench.driver.opened == 2


async def test_reset_fails_while_the_stop_button_is_down(rig):
    bench, send = rig
    bench.driver.readings["switch.stop"] = 1
    bench.run(1)
    with pytest.raises(Failure, match=r"came back \(stop_input"):
        await send("reset")


async def test_assistance_is_refused_on_bad_emg(rig):
    bench, send = rig
    bench.driver.silent.add("emg")
    bench.run(200)
    with pytest.raises(Failure, match="emg_stale"):
        await send("mode", name="assist")


async def test_reset_never_reopens_a_drive_that_is_carrying_the_arm(rig):
    bench, send = rig
    await send("mode", name="assist")
    bench.driver.silent.add("emg")
    bench.run(1000)
    await send("reset")
    assert (*bench.condition, bench.supervisor.mode) == ("active", None, "transparent")
    assert bench.driver.opened == 1


async def test_a_model_that_could_run_away_cannot_be_loaded_under_assistance(rig, model, tmp_path):
    bench, send = rig
    findings = [Finding(check="wrong_sign", detail="why", unsafe=True)]
    model.model_copy(update={"findings": findings}).save(tmp_path / "m")
    await send("mode", name="assist")
    with pytest.raises(Failure, match="refused for assistance"):
        await send("load", path=str(tmp_path / "m"))
    assert bench.controller.muscles.model is model


async def test_a_burst_of_changes_cannot_crowd_the_tick(rig):
    bench, send = rig
    await send("mode", name="assist")
    for gain in range(10):
        await send("set", key="gain", value=gain / 10)
        assert len(bench.supervisor.crossfade.outgoing) <= MAX_FADING + 1
    assert bench.supervisor.modes["assist"].settings.gain == 0.9


async def test_reset_never_reopens_a_card_that_carries_force_under_power(rig):
    bench, send = rig
    await send("mode", name="assist")
    bench.driver.outputs = []  # as if another device drove the motors
    bench.controller.devices.all[0].outputs = []
    bench.driver.silent.add("emg")
    bench.run(1000)
    await send("reset")
    assert bench.supervisor.outputs_on and bench.driver.opened == 1
    await send("mode", name="idle")
    bench.run(2001)
    with contextlib.suppress(Failure):  # its force goes stale while it is reopened
        await send("reset")
    assert bench.driver.opened == 2


@pytest.mark.parametrize(
    "late",
    [{"command": "mode", "name": "assist"}, {"command": "set", "key": "assist.gain", "value": 3}],
)
async def test_a_change_behind_a_slow_reset_is_dropped_at_its_deadline(rig, late):
    bench, send = rig
    bench.driver.plugged_in = False
    bench.run(1)
    bench.driver.plugged_in, opened = True, threading.Event()
    bench.driver.open = opened.wait
    reset = asyncio.create_task(send("reset"))
    await asyncio.sleep(0)
    try:
        with pytest.raises(Failure, match="past the request's deadline"):
            await send(**late, deadline_s=0.05)
    finally:
        opened.set()
    await reset
    assert not bench.run(100).any() and bench.supervisor.modes["assist"].settings.gain == 1
