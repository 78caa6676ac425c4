"""Kills a device's driver, and reads the sensors before and after it is told to turn off."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controllerd.commissioning.bench import Bench, Clock
from controllerd.commissioning.deflection import FALL_S, LEVEL_S, Fall
from controllerd.commissioning.killable import Killable
from controllerd.compiled import Array
from controllerd.errors import Failure
from controllerd.hal import Driver, Stream
from controllerd.loop.devices import Device
from controllerd.loop.sensors import START_UP_S, locate

WAIT_S = 2.0
"""For a time-out of up to a second, and then the fall."""
SAME_READING = math.radians(1)


class Aftermath(NamedTuple):
    """For each channel of the fall."""

    killed: Array
    off: Array
    blind_s: Array
    """For how long the outputs may have been off already when `killed` was read."""
    may_have_restarted: bool
    """Whether the encoder came back with its very first reading, as a counter does."""


def watch_aftermath(
    bench: Bench, device: Device, local: Driver, joint: int, fall: Fall, clock: Clock
) -> Aftermath:
    """It goes without the bench's checks, for which a killed device would be a surprise."""
    devices, period = bench.devices, bench.rig.period_s
    channels = [
        channel for name in fall.channels for channel in bench.sensors if channel.name == name
    ]
    places = locate(devices.streams, channels)

    def run(seconds: float, cycle: Callable[[float], None]) -> None:
        end = bench.now + seconds - period / 2
        while bench.now < end:
            cycle(bench.now)
            due = (round(bench.now / period) + 1) * period
            devices.between_ticks(due)
            bench.now = clock(due)

    def turned_off(now: float) -> None:
        devices.write(now, np.zeros(len(bench.rig.actuators)), False)
        devices.read(now)

    def left_alone(now: float) -> None:
        for other in devices.all:
            if other.connected and other is not device:
                other.turn_off(now)
        devices.read(now)

    child = device.driver if isinstance(device.driver, Killable) else None
    try:
        if child:
            child.kill()
            device.close()
        run(WAIT_S, left_alone)
        killed = np.array([_level(*place) for place in places])
    finally:  # even on Ctrl-C, as the torque may still be on
        began, device.driver = clock(bench.now), local
        counts = [stream.written for stream, _ in places]
        if child:
            device.connect()

    blind_s = np.zeros(len(places))
    bench.now = clock(bench.now)
    for n, (stream, column) in enumerate(places):
        if child and stream in local.streams:  # it has been silent since the kill
            while stream.written == counts[n] and bench.now - began < START_UP_S:
                run(period, turned_off)
            first = stream.rows(counts[n], stream.written)[:1, column]
            killed[n] = first[0] if len(first) else math.nan
            blind_s[n] = bench.now - began
    run(FALL_S, turned_off)
    if devices.alarm and not device.connected:
        raise Failure(f"a device was lost ({devices.alarm.detail})")

    off = np.array([_level(*place) for place in places])
    # An absolute encoder may have wrapped.
    killed[0] = fall.held[0] + math.remainder(killed[0] - fall.held[0], math.tau)
    off[0] = killed[0] + math.remainder(off[0] - killed[0], math.tau)
    from_first = abs(math.remainder(killed[0] - bench.first_angle[joint], math.tau))
    return Aftermath(killed, off, blind_s, blind_s[0] > 0 and from_first < SAME_READING)


def _level(stream: Stream, column: int) -> float:
    """The median, which a wrap does not spoil."""
    start = max(0, stream.written - math.ceil(LEVEL_S * stream.rate_hz))
    return float(np.quantile(stream.rows(start, stream.written)[:, column], 0.5, method="lower"))
