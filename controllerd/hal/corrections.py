"""Signs and zeros for the channels of any driver, applied between it and the loop."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from controllerd.compiled import Array, Records, kernel, records
from controllerd.errors import BadInput, suggest
from controllerd.hal import units
from controllerd.hal.cue import Cue
from controllerd.hal.driver import Driver
from controllerd.hal.rig import Rig
from controllerd.hal.stream import Stream
from controllerd.hal.units import Channel
from controllerd.settings import Settings

TURN = 2 * math.pi


class Correction(Settings):
    """For one channel: value = sign · raw − zero, where raw is what the driver gives."""

    sign: Literal[1, -1] = Field(1, description="-1 for a channel that is wired backwards")
    zero_deg: float | None = Field(None, description="Of an angle: sign · raw at true zero")
    zero: float | None = Field(None, description="Of any other sensor, in its SI unit")
    wraps: bool = Field(False, description="An absolute encoder that wraps at a full turn")
    home_deg: float | None = Field(
        None, ge=-360, le=360, description="An incremental encoder: the angle at which it is homed"
    )

    @model_validator(mode="after")
    def _is_one_kind_of_encoder(self) -> Self:
        if self.home_deg is not None and (self.wraps or self.zero_deg is not None):
            raise ValueError(
                "home_deg is for an incremental encoder, and zero_deg and wraps are for an "
                "absolute one; keep one kind"
            )
        return self


class _Copy:
    """A driver's stream, and its corrected copy."""

    def __init__(self, raw: Stream, corrections: Mapping[str, Correction], rig: Rig) -> None:
        own = [corrections.get(channel.name, Correction()) for channel in raw.channels]
        self.raw = raw
        self.stream = Stream(raw.name, raw.channels, raw.rate_hz)
        self.taken = 0
        self.table = records(
            len(own),
            sign=[c.sign for c in own],
            zero=[c.zero or math.radians(c.zero_deg or 0.0) for c in own],
            wraps=[c.wraps for c in own],
            middle=[
                _middle_rad(channel, rig) if correction.wraps else 0.0
                for channel, correction in zip(raw.channels, own, strict=True)
            ],
        )
        self.catch_up()  # compiles before the loop runs

    def catch_up(self) -> None:
        stop = self.raw.written  # once, as a thread may push meanwhile
        start = max(self.taken, stop - len(self.raw.ring))
        _correct(self.raw.ring, start, stop, self.table, self.stream.ring, self.stream.written)
        self.stream.written += stop - start
        self.taken = stop


class Corrected(Driver):
    """Stands for a driver, with corrected copies of the streams that need them.

    The copies are made in `read`, so a driver's own thread never meets a change of zero.
    """

    def __init__(self, driver: Driver, corrections: Mapping[str, Correction], rig: Rig) -> None:
        _check(corrections, driver)
        self.raw = driver
        self.outputs = driver.outputs
        signs = [corrections.get(c.name, Correction()).sign for c in driver.outputs]
        self._signs = np.array(signs, float)
        self.homes_rad = {
            name: math.radians(correction.home_deg)
            for name, correction in corrections.items()
            if correction.home_deg is not None
        }
        """For each incremental encoder, the angle at which it is homed."""
        self.unhomed = set(self.homes_rad)
        self._copies = [
            _Copy(stream, corrections, rig)
            for stream in driver.streams
            if any(channel.name in corrections for channel in stream.channels)
        ]
        copied = {copy.raw: copy.stream for copy in self._copies}
        self.streams = [copied.get(stream, stream) for stream in driver.streams]

    def __getattr__(self, name: str) -> Any:
        """Whatever else the driver has, such as the simulator's `world`."""
        return getattr(self.__dict__.get("raw"), name)

    @property
    def stops_by_itself(self) -> bool:  # type: ignore[override]
        return self.raw.stops_by_itself

    @property
    def phase_error_s(self) -> float:  # type: ignore[override]
        return self.raw.phase_error_s

    @property
    def finished(self) -> bool:  # type: ignore[override]
        return self.raw.finished

    def open(self) -> None:
        self.unhomed = set(self.homes_rad)  # a counter starts afresh with its device
        for copy in self._copies:  # what the last connection left must not pass for new
            copy.taken = copy.raw.written
        self.raw.open()

    def read(self, now: float) -> None:
        self.raw.read(now)
        for copy in self._copies:
            copy.catch_up()

    def write(self, now: float, command: Array, enabled: bool) -> None:
        self.raw.write(now, self._signs * command, enabled)

    def between_ticks(self, next_tick: float) -> None:
        self.raw.between_ticks(next_tick)

    def show(self, cue: Cue, targets: Array) -> None:
        self.raw.show(cue, targets)

    def close(self) -> None:
        self.raw.close()

    def home(self, channel: str, error_rad: float) -> None:
        """Move the zero of an encoder that now reads this much too high."""
        for copy in self._copies:
            copy.table["zero"][[c.name == channel for c in copy.stream.channels]] += error_rad
        self.unhomed.discard(channel)


def _check(corrections: Mapping[str, Correction], driver: Driver) -> None:
    sensors = [channel for stream in driver.streams for channel in stream.channels]
    known = {channel.name: channel for channel in (*sensors, *driver.outputs)}
    for name, correction in corrections.items():
        place = f'corrections."{name}"'
        if name not in known:
            raise BadInput(f"{place}: this device has no such channel; {suggest(name, known)}")
        allowed = _keys_for(known[name], sensors)
        for key in correction.model_dump(exclude_defaults=True):
            if key not in allowed:
                raise BadInput(f"{place}: {key} is not for this channel; use {', '.join(allowed)}")


def _keys_for(channel: Channel, sensors: Sequence[Channel]) -> list[str]:
    if channel not in sensors:
        return ["sign"]  # a zero would be a torque that no limit sees
    if channel.unit != units.RADIAN:
        return ["sign", "zero"]
    if channel.name.startswith("encoder."):
        return ["sign", "zero_deg", "wraps", "home_deg"]
    return ["sign", "zero_deg", "wraps"]


def _middle_rad(channel: Channel, rig: Rig) -> float:
    """Of the joint's range, so that the reading wraps as far from that range as can be."""
    ranges = dict(zip(rig.joints, rig.ranges_rad, strict=False))
    low, high = ranges.get(channel.name.removeprefix("encoder."), (0.0, 0.0))
    if high - low >= TURN:
        raise BadInput(
            f'corrections."{channel.name}": wraps needs a joint with less than a full turn of '
            "range; narrow it under [joints], or home the encoder with home_deg"
        )
    return (low + high) / 2


@kernel
def _correct(raw: Array, start: int, stop: int, table: Records, out: Array, written: int) -> None:
    for n in range(start, stop):
        source, target = raw[n % len(raw)], out[(written + n - start) % len(out)]
        for column in range(len(table)):
            channel = table[column]
            value = channel.sign * source[column] - channel.zero
            if channel.wraps:
                value -= TURN * np.rint((value - channel.middle) / TURN)
            target[column] = value
        target[-1] = source[-1]
