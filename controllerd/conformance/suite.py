"""Subclass one of these in a test file, and give it a fixture named `stand`."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

import numpy as np
import pytest

from controllerd.conformance.crash import crash
from controllerd.conformance.harness import PATIENCE_S, Harness
from controllerd.conformance.stand import Stand
from controllerd.hal import BadInput, DeviceError, Failure, clock
from controllerd.hal.units import to_si

LOST = {("fault", "device_lost"), ("fault", "sensor_stale"), ("degraded", "emg_stale")}
DAMAGED = LOST | {("fault", "sensor_non_finite"), ("degraded", "emg_non_finite")}
DAMAGED |= {("degraded", "emg_rate")}  # frames that are thrown away thin the EMG
OFF_SHARE = 0.005
"""Of a command. Zero may fall between two of a device's counts."""


def condition(rig: Harness) -> tuple[str, str | None]:
    cause = rig.supervisor.cause
    return rig.supervisor.state.value, cause.name if cause else None


def assert_readings(rig: Harness, stand: Stand) -> None:
    samples = rig.samples()
    assert samples.keys() == stand.readings.keys(), "the stand must give a reading for each input"
    for name, values in samples.items():
        assert len(values), f"{name} has no samples"
        taken = values[np.isfinite(values)]
        np.testing.assert_allclose(taken, stand.readings[name], 0.02, 1e-12, err_msg=name)


def follows(stand: Stand) -> bool:
    return bool(stand.applied() == pytest.approx(stand.commands, rel=0.02))


def is_off(stand: Stand) -> bool:
    applied = stand.applied().items()
    return all(abs(value) <= OFF_SHARE * abs(stand.commands.get(n, 0)) for n, value in applied)


def goes_off_untended(stand: Stand, off: Callable[[Stand], bool] = is_off) -> None:
    deadline = clock() + PATIENCE_S
    while not off(stand):
        assert clock() < deadline, f"the outputs stayed on: {stand.applied()}"
        time.sleep(0.01)


def with_zeros(settings: Any, zeros: dict[str, float]) -> Any:
    """A copy of a section, in which these channels' zeros have moved by so many SI units."""
    if isinstance(settings, list):
        return [with_zeros(entry, zeros) for entry in settings]
    if not isinstance(settings, dict):
        return settings
    unit = to_si(settings["unit"]) if isinstance(settings.get("unit"), str) else None
    if unit and settings.get("channel") in zeros:
        return settings | {"zero": settings.get("zero", 0) + zeros[settings["channel"]] / unit[1]}
    return {key: with_zeros(value, zeros) for key, value in settings.items()}


class SensorConformance:
    @pytest.fixture
    def rig(self, stand: Stand) -> Iterator[Harness]:
        harness = Harness(stand)
        with closing(harness.controller.devices):
            yield harness

    def test_gives_its_readings_in_si_units_with_their_times(
        self, rig: Harness, stand: Stand
    ) -> None:
        rig.start()
        rig.run(200)
        assert condition(rig) == ("active", None), rig.supervisor.cause
        assert_readings(rig, stand)
        for stream in rig.driver.streams:
            assert stream.newest_time <= clock(), "samples must be stamped on hal.clock"

    def test_is_declared_while_absent_and_then_explains_that(self, stand: Stand) -> None:
        stand.unplug()
        driver = Harness(stand).driver
        with closing(driver), pytest.raises(DeviceError) as raised:
            driver.open()
        assert ";" in str(raised.value), "say the cause; then the mend"
        assert "\n" not in str(raised.value)

    @pytest.mark.parametrize("trouble", ["unplug", "fall_silent"])
    def test_trouble_is_named_gives_no_stale_values_and_yields_to_reset(
        self, rig: Harness, stand: Stand, trouble: str
    ) -> None:
        rig.start()
        getattr(stand, trouble)()
        rig.until(lambda: rig.supervisor.cause)
        assert condition(rig) in LOST, rig.supervisor.cause
        rig.run(100)
        counts = rig.counts
        rig.run(400)
        assert rig.counts == counts, "an old value was pushed as a new one"
        if trouble == "unplug":
            with pytest.raises(Failure):
                rig.during(rig.commands.handle({"command": "reset"}))

        stand.plug_in()
        rig.during(rig.commands.handle({"command": "reset"}))
        rig.until(lambda: all(new > old for new, old in zip(rig.counts, counts, strict=True)))
        assert rig.supervisor.cause is None
        assert is_off(stand), "reconnecting must not turn outputs on"
        rig.enable()
        rig.run(100)
        assert condition(rig) == ("active", None), rig.supervisor.cause
        assert_readings(rig, stand)

    def test_damaged_frames_are_never_taken_for_data(self, rig: Harness, stand: Stand) -> None:
        rig.start()
        stand.corrupt()
        rig.run(500)
        assert_readings(rig, stand)
        assert condition(rig) in DAMAGED | {("active", None)}, rig.supervisor.cause

    def test_a_restart_after_sigkill_connects_with_the_outputs_off(self, stand: Stand) -> None:
        """First, a device that was said to stop by itself must do so, with no driver alive."""
        if crash(stand, lambda: follows(stand)):
            goes_off_untended(stand)
        rig = Harness(stand)
        with closing(rig.controller.devices):
            rig.controller.devices.connect()
            rig.until(lambda: is_off(stand) and all(rig.counts))
            rig.enable()
            rig.until(lambda: follows(stand))
            assert condition(rig) == ("active", None), rig.supervisor.cause
            assert_readings(rig, stand)


class ActuatorConformance(SensorConformance):
    @staticmethod
    def _follows(rig: Harness, stand: Stand) -> None:
        assert stand.commands.keys() == {channel.name for channel in rig.driver.outputs}
        rig.until(lambda: follows(stand))

    def test_starts_off_follows_commands_and_stops(self, rig: Harness, stand: Stand) -> None:
        rig.controller.devices.connect()
        rig.run(100)
        assert stand.applied().keys() == stand.commands.keys() and is_off(stand)
        rig.enable()
        self._follows(rig, stand)
        rig.during(rig.commands.stop())
        rig.until(lambda: is_off(stand))
        assert rig.controller.devices.alarm is None
        rig.during(rig.commands.handle({"command": "reset"}))
        rig.enable()
        self._follows(rig, stand)

    def test_closing_turns_the_outputs_off(self, rig: Harness, stand: Stand) -> None:
        rig.start()
        self._follows(rig, stand)
        rig.driver.close()
        goes_off_untended(stand)

    def test_off_is_zero_in_real_units(self, stand: Stand) -> None:
        """Each output is given a `zero`, so that the device's own zero is far from off."""
        halves = {name: command / 2 for name, command in stand.commands.items()}
        section = with_zeros(stand.section, halves)
        if section == stand.section or None in map(stand.powered, halves):
            pytest.skip("this needs outputs that take a `zero`, and a stand with `powered`")

        def rests(stand: Stand) -> bool:
            return all(
                not stand.powered(name) or value == pytest.approx(halves[name], rel=0.04)
                for name, value in stand.applied().items()
            )

        try:
            rig = Harness(stand, section, halves)
        except BadInput:
            return  # to refuse an offset is safe too
        with closing(rig.controller.devices):
            rig.controller.devices.connect()
            rig.run(50)
            rig.until(lambda: rests(stand))
            rig.enable()
            self._follows(rig, stand)
            rig.during(rig.commands.stop())
            rig.until(lambda: rests(stand))
        goes_off_untended(stand, rests)

    def test_stops_by_itself_if_it_says_so_and_never_restarts(
        self, rig: Harness, stand: Stand
    ) -> None:
        rig.start()
        self._follows(rig, stand)
        if rig.driver.stops_by_itself:
            goes_off_untended(stand)
        else:
            time.sleep(1.5)
        was_off = is_off(stand)
        rig.run(200)
        if was_off:
            assert is_off(stand), "it came back on by itself"
            assert rig.supervisor.state == "fault", "it went off, and the rig was not told"
        elif rig.supervisor.state == "fault":
            rig.until(lambda: is_off(stand))
        else:
            self._follows(rig, stand)
