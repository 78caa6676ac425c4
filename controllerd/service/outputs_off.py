"""The stop hook: tells every device that can move something to turn off."""

import time
from contextlib import closing

from controllerd.config.profile import Profile
from controllerd.errors import Failure
from controllerd.hal import clock
from controllerd.loop.assembly import device_sections
from controllerd.loop.devices import Devices, make_driver

CYCLES = 50


def turn_off(profile: Profile, simulated: bool) -> tuple[list[str], list[str]]:
    """The devices that were turned off, and what went wrong. One cannot hold up the others."""
    off, problems = [], []
    sections = {} if simulated else device_sections(profile, simulated)
    for place, section in sections.items():
        name = place.rpartition(".")[2]
        # Off is off with any sign, and a mistake in a correction must not hold it up.
        plain = section.model_copy(update={"corrections": {}})
        try:
            driver = make_driver(plain, profile.rig(profile.emg.muscles), place, driven=False)
            if driver.outputs:
                with closing(Devices({name: driver})) as devices:
                    devices.connect()
                    for _ in range(CYCLES):
                        devices.listen(clock())
                        time.sleep(1 / profile.loop.rate_hz)
                    if devices.alarm:
                        raise Failure(devices.alarm.detail)
                off.append(name)
        except Failure as error:
            problems.append(str(error))
    return off, problems
