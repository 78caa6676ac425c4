"""The order of the checks. One failure does not hide the next."""

import time
from collections.abc import Iterator
from contextlib import closing

from controllerd.config.profile import Profile
from controllerd.config.salvage import Salvaged
from controllerd.doctor.finding import Finding
from controllerd.doctor.loopback import measure_delay
from controllerd.doctor.machine import check_machine
from controllerd.doctor.profile_check import ProfileCheck
from controllerd.doctor.signals import check_stream
from controllerd.errors import BadInput, Failure
from controllerd.hal import clock
from controllerd.loop.assembly import device_sections, rig_of
from controllerd.loop.devices import Devices
from controllerd.loop.sensors import START_UP_S
from controllerd.myoprocessors.model import Model
from controllerd.protocols.fixed_plant import mismatch


def examine(
    salvaged: Salvaged, model: Model | None, simulated: bool, seconds: float, loopback: bool
) -> Iterator[Finding]:
    """A profile that does not load is checked as far as it can be, with no device opened."""
    profile, check = salvaged.profile, ProfileCheck(salvaged, model, simulated)
    if salvaged.problems:
        yield from check.findings()
        return
    if loopback and profile.loopback is None:
        raise BadInput("--loopback needs a [loopback] section in the profile; add one")
    device_sections(profile, simulated)  # with no stand-in, there is nothing to examine
    rig = rig_of(profile, model) if model else profile.rig(profile.emg.muscles)
    yield from check_machine(profile)
    yield from check.findings()
    if simulated and (problem := mismatch(profile)):
        yield Finding("warn", "simulation", problem)
    try:
        devices = Devices(check.drivers)
    except BadInput:  # a channel that comes twice, as has been said
        return

    with closing(devices):
        for device in devices.all:
            try:
                device.connect()
                yield Finding("ok", f"device {device.name}", "connected")
            except Failure as error:
                yield Finding("fail", f"device {device.name}", str(error).partition(": ")[2])
        yield from _listen(profile, model, devices, seconds)
        if loopback and profile.loopback:
            try:
                yield measure_delay(profile.loopback, rig, devices)
            except Failure as error:
                yield Finding("fail", "loop-back", str(error))


def _listen(
    profile: Profile, model: Model | None, devices: Devices, seconds: float
) -> Iterator[Finding]:
    period = 1 / profile.loop.rate_hz
    absent = [stream for device in devices.absent() for stream in device.driver.streams]
    streams = {name: stream for name, stream in devices.streams.items() if stream not in absent}

    def cycles(duration: float) -> Iterator[float]:
        began = clock()
        while streams and (now := clock()) < began + duration and not devices.alarm:
            devices.listen(now)
            yield now
            time.sleep(period - (clock() - began) % period)

    for _ in cycles(START_UP_S):
        if all(stream.written for stream in streams.values()):
            break
    for _ in cycles(0.3):  # past the backlog that built up while other devices opened
        pass
    starts = {name: stream.written for name, stream in streams.items()}
    ages: dict[str, list[float]] = {name: [] for name in streams}
    for now in cycles(seconds):
        for name, stream in streams.items():
            ages[name].append(now - stream.newest_time)
    if devices.alarm:
        yield Finding("fail", "devices", devices.alarm.detail)
        return
    for name, stream in streams.items():
        # Not the very worst: this process is not real-time, and its own hiccups are no evidence.
        age = sorted(ages[name])[int(0.99 * len(ages[name]))]
        rows = stream.rows(starts[name], stream.written)
        yield from check_stream(profile, name, stream, rows, seconds, age, model, devices.unhomed)
