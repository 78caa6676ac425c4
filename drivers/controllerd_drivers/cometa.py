"""Cometa WavePlus EMG through the maker's SDK. Windows only: run it under `controllerd bridge`."""

import time
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from pydantic import Field

from controllerd import hal
from controllerd.hal import Array, DeviceError, Driver, Feed, Rig, Scaled, clock, explained, library

RATE_HZ = 2000
PACKAGE = ("pysio-pyemg-cometa", "cometa")
INITIALISING_S = 5.0
STATE_EVERY_S = 0.1


class Sensor(Scaled):
    source: int = Field(ge=1, le=16, description="Its number")
    unit: str = "uV"


class Dropouts:
    """Out of radio range the base repeats the last value. Past a length, repeats become NaN."""

    def __init__(self, channels: int, tolerated: int) -> None:
        self._tolerated = tolerated
        self._last, self._repeats = np.full(channels, np.nan), np.zeros(channels)

    def flag(self, rows: Array) -> Array:
        flagged = rows.copy()
        for row, out in zip(rows, flagged, strict=True):
            self._repeats = (self._repeats + 1) * (row == self._last)
            out[self._repeats > self._tolerated] = np.nan
            self._last = row
        return flagged


class Cometa(Driver):
    class Settings(hal.Settings):
        inputs: list[Sensor] = Field(min_length=1)
        burst_ms: Literal[10, 25, 50, 100] = 10
        max_dropout_ms: float = Field(20.0, ge=2, le=100)
        delay_ms: float = Field(0.0, ge=0)

    def __init__(self, settings: Settings, rig: Rig) -> None:
        self._settings = settings
        self._sdk = library("pyemg_cometa.daq_system", *PACKAGE)
        self._names = library("pyemg_cometa.constants", *PACKAGE)
        self._feed = Feed("emg", settings.inputs, RATE_HZ, settings.delay_ms)
        self.streams = [self._feed.stream]
        self._base: Any = None

    def open(self) -> None:
        settings, states = self._settings, self._names.DeviceStateEnum
        self._feed.restart()
        self._dropouts = Dropouts(
            len(settings.inputs), round(settings.max_dropout_ms * RATE_HZ / 1000)
        )
        self._error: Exception | None = None
        self._next_state = 0.0
        mend = "plug it in, and close Cometa's own program"
        with explained("the Cometa base", mend, Exception):  # .NET errors share no narrower base
            self._base = base = self._sdk.CometaDaqSystem()
            deadline = clock() + INITIALISING_S
            while base.get_state() == states.INITIALIZING and clock() < deadline:
                time.sleep(0.05)
            if base.get_state() != states.IDLE:
                raise ConnectionError(f"its state is {base.get_state()}")
            configuration = self._sdk.CometaCaptureConfiguration()
            configuration.set_sampling_rate(self._names.SamplingRateEnum.HZ_2000)
            base.set_capture_configuration(configuration)
            for sensor in settings.inputs:
                base.enable_sensor(sensor.source)
            base.add_on_data_available_handler(self._receive)
            base.start_capturing(
                getattr(self._names.DataAvailableEventPeriodEnum, f"MS_{settings.burst_ms}")
            )

    def read(self, now: float) -> None:
        if self._error:
            raise self._error
        if now >= self._next_state:
            self._next_state = now + STATE_EVERY_S
            if (state := self._base.get_state()) != self._names.DeviceStateEnum.CAPTURING:
                raise DeviceError(f"the Cometa base is in state {state}; check its USB cable")

    def close(self) -> None:
        base, self._base = self._base, None
        if base is not None:
            with suppress(Exception):
                base.stop_capturing()
            base.dispose()

    def _receive(self, sender: object, event: Any) -> None:
        """In the SDK's thread. The event is .NET's own, without the wrapper's accessors."""
        try:
            sensors = [sensor.source - 1 for sensor in self._settings.inputs]
            rows = np.array(event.Samples, float)[sensors, : event.ScanNumber].T
            self._feed.push(self._dropouts.flag(rows), clock())
        except Exception as error:
            self._error = error
