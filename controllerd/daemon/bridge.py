"""One device on its own, published on LSL. Imports nothing that needs Linux."""

import time
from collections.abc import Callable
from contextlib import closing

from controllerd.config.profile import Profile
from controllerd.daemon.lsl import RingOutlet, open_outlet
from controllerd.errors import BadInput, Failure, suggest
from controllerd.hal import clock
from controllerd.hal.lsl_scope import configure_lsl
from controllerd.loop.devices import Devices, make_driver
from controllerd.loop.sensors import START_UP_S

RETRY_S = 1.0


class Bridge:
    """It drives nothing, so unlike the daemon it may reconnect by itself."""

    def __init__(self, profile: Profile, device: str | None, tell: Callable[[str], None]) -> None:
        if device is None and len(profile.devices) == 1:
            (device,) = profile.devices
        if device is None or device not in profile.devices:
            raise BadInput(
                f"name one of the profile's devices; {suggest(device or '', profile.devices)}"
            )
        rig = profile.rig(profile.emg.muscles)
        driver = make_driver(profile.devices[device], rig, f"devices.{device}", driven=False)
        if not driver.streams:
            raise BadInput(f"the device {device!r} has no inputs; name a sensor")
        self._profile, self._tell, self._devices = profile, tell, Devices({device: driver})

    def run(self, duration_s: float) -> dict[str, int]:
        """Until then, or Ctrl-C. Returns how many samples each stream had."""
        configure_lsl(self._profile.lsl.scope)
        devices, outlets = self._devices, {}
        with closing(devices):
            devices.connect()
            for name, stream in devices.streams.items():
                kind = "EMG" if stream.channels[0].name.startswith("emg.") else "Sensor"
                label = f"bridge-{name}"
                outlet = open_outlet(
                    self._profile,
                    label,
                    kind,
                    stream.channels,
                    stream.rate_hz,
                    self._profile.origin,
                )
                outlets[stream] = RingOutlet(outlet, stream, list(range(len(stream.channels))))
                self._tell(f"publishing controllerd-{label} (scope: {self._profile.lsl.scope})")
            for encoder in devices.unhomed:
                self._tell(f"{encoder} goes out with no zero; give its home_deg where it is read")
            end, self._next_check = clock() + duration_s, clock() + START_UP_S
            try:
                while (now := clock()) < end:
                    devices.listen(now)
                    for stream, ring_outlet in outlets.items():
                        ring_outlet.publish(stream.written)
                    if now >= self._next_check:
                        self._reconnect(now)
                    time.sleep(1 / self._profile.loop.rate_hz)
            except KeyboardInterrupt:
                pass
        return {name: stream.written for name, stream in devices.streams.items()}

    def _reconnect(self, now: float) -> None:
        self._next_check = now + RETRY_S
        if self._devices.drop_silent(now - RETRY_S, driving=False):
            cause = self._devices.alarm or "the device is silent"
            try:
                self._devices.connect()
            except Failure as error:
                self._tell(f"{error}; trying again")
                return
            self._tell(f"reconnected after: {cause}")
            self._next_check = clock() + START_UP_S
