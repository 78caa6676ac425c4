"""The far side of a driver under test: an emulator, or a real device that a script can disturb."""

from abc import ABC, abstractmethod
from typing import Any


class Stand(ABC):
    """It starts plugged in. Make it deliver in awkward pieces, if the link can."""

    section: dict[str, Any]
    """The profile's `[devices.NAME]` section that reaches it."""
    readings: dict[str, float]
    """What each input reads, in SI units, to within 2 %. EMG must flicker, or it counts as flat."""
    commands: dict[str, float] = {}
    """A command for each output to be tried with, in SI units."""

    @abstractmethod
    def unplug(self) -> None: ...

    @abstractmethod
    def plug_in(self) -> None:
        """Also ends silence, deafness and corruption."""

    @abstractmethod
    def fall_silent(self) -> None:
        """Stay connected, but send nothing."""

    @abstractmethod
    def corrupt(self) -> None:
        """From now on, damage some frames, in a way that the protocol lets a driver notice."""

    def applied(self) -> dict[str, float]:
        """What the device is applying for each output, in SI units; 0 when it is off."""
        return {}

    def powered(self, output: str) -> bool | None:
        """Whether the number last sent to this output acts: not so while a drive is disabled.

        The test of an offset output needs to know, and is skipped if this gives None.
        """
        return None

    def deafen(self) -> None:
        """Keep running, but lose all that the driver sends, until `plug_in`.

        Define this only if another process cannot reach the stand. It then takes the place of
        SIGKILL: the driver is closed while the device cannot hear it.
        """
        raise NotImplementedError
