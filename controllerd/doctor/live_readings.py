"""Opens a rig's devices with the outputs off, only to read its sensors."""

import time
from collections.abc import Generator
from contextlib import closing

from controllerd.config.profile import Profile
from controllerd.errors import BadInput, Failure
from controllerd.hal import clock
from controllerd.hal.lsl_scope import configure_lsl
from controllerd.loop.assembly import device_sections
from controllerd.loop.devices import Devices, make_driver
from controllerd.loop.readings import WINDOW_S, Reading, readings
from controllerd.loop.sensors import START_UP_S


def live_readings(profile: Profile, simulated: bool) -> Generator[list[Reading], None, None]:
    """A fresh set every `WINDOW_S`, until it is closed. Nothing but the devices need be right."""
    rig = profile.rig(profile.emg.muscles)
    drivers = {
        place.rpartition(".")[2]: make_driver(section, rig, place, driven=False)
        for place, section in device_sections(profile, simulated).items()
    }
    with closing(Devices(drivers)) as devices:
        streams = list(devices.streams.values())
        if not streams:
            mend = "add one under [devices], or use --sim" if rig.muscles else "list emg.muscles"
            raise BadInput(f"devices: there is no sensor to read; {mend}")
        configure_lsl(profile.lsl.scope)
        devices.connect()
        patience = clock() + START_UP_S
        while not all(stream.written for stream in streams) and clock() < patience:
            _listen(devices, rig.period_s, WINDOW_S / 5)
        while True:
            _listen(devices, rig.period_s, WINDOW_S)
            yield readings(streams, clock(), devices.unhomed)


def _listen(devices: Devices, period_s: float, seconds: float) -> None:
    end = clock() + seconds
    while (now := clock()) < end:
        devices.listen(now)
        if devices.alarm:
            raise Failure(f"a device was lost ({devices.alarm.detail})")
        time.sleep(period_s - clock() % period_s)
