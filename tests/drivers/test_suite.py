"""The conformance suite fails the flaws that it is there to find, and skips what it cannot see."""

import gc

import pytest

from controllerd import conformance, plugins
from controllerd.conformance import crash, harness, suite
from controllerd.hal import Channel, Driver, Worker, clock
from controllerd_drivers.paddle import Paddle
from emulators.paddle import paddle

KINDS = conformance.ActuatorConformance()


class OffIsRawZero(Paddle):
    def _send_zeros(self):
        self._send([0.0])


class StopsOnlyByItsThread(Paddle):
    stops_by_itself = True

    def open(self):
        super().open()
        self._written = clock()
        self._guard = Worker("guard", self._look, 0.01)

    def write(self, now, command, enabled):
        self._written = clock()
        super().write(now, command, enabled)

    def _look(self):
        if clock() - self._written > 0.5:
            self._send_zeros()


class InMemory(Driver):
    outputs = (Channel("command.paddle", "N.m"),)
    Settings = Paddle.Settings
    torque = 0.0

    def write(self, now, command, enabled):
        InMemory.torque = command[0] * enabled


@pytest.fixture
def stand_for(tmp_path, monkeypatch):
    def use(kind):
        monkeypatch.setattr(
            plugins, "load", lambda *key: kind if key == ("driver", "paddle") else load(*key)
        )
        return stand

    load = plugins.load
    with paddle(tmp_path) as stand:
        yield use


def test_an_off_that_is_raw_zero_fails(stand_for, monkeypatch):
    monkeypatch.setattr(harness, "PATIENCE_S", 1.0)
    with pytest.raises(AssertionError, match="gave up in idle"):
        KINDS.test_off_is_zero_in_real_units(stand_for(OffIsRawZero))


def test_a_time_out_that_dies_with_the_driver_fails(stand_for, monkeypatch):
    monkeypatch.setattr(suite, "PATIENCE_S", 1.0)
    with pytest.raises(AssertionError, match="the outputs stayed on"):
        KINDS.test_a_restart_after_sigkill_connects_with_the_outputs_off(
            stand_for(StopsOnlyByItsThread)
        )


def test_a_stand_inside_the_test_with_none_of_the_optional_methods_is_skipped(
    stand_for, monkeypatch
):
    monkeypatch.setattr(crash, "FOLLOWING_S", 0.1)
    stand = stand_for(InMemory)
    stand.readings, stand.powered = {}, lambda output: None
    stand.applied = lambda: {"command.paddle": InMemory.torque}
    with pytest.raises(pytest.skip.Exception, match="give it a `deafen` method"):
        KINDS.test_a_restart_after_sigkill_connects_with_the_outputs_off(stand)
    with pytest.raises(pytest.skip.Exception, match="`powered`"):
        KINDS.test_off_is_zero_in_real_units(stand)


def test_no_collection_searches_what_the_tests_process_already_holds(stand_for):
    """That could stop a sound driver's threads for longer than a reading may be old."""
    held = []
    assert any(each is held for each in gc.get_objects())
    harness.Harness(stand_for(Paddle))
    assert not any(each is held for each in gc.get_objects())
