"""What a device must do to take part in the loop."""

import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

from controllerd import settings
from controllerd.compiled import Array
from controllerd.errors import BadInput, Failure
from controllerd.hal.cue import Cue
from controllerd.hal.rig import Rig
from controllerd.hal.stream import Stream
from controllerd.hal.units import Channel

ACKNOWLEDGE = "fit an independent stop, then add acknowledge_no_timeout = true"


class DeviceError(Failure):
    """A device is absent, lost or misbehaving."""


class Driver:
    """A device. The constructor declares channels and touches no hardware.

    `read`, `write` and `between_ticks` run in the loop and must never block: a blocking call
    belongs in the driver's own thread, which pushes to the streams. If one of them raises, the
    device counts as lost. Times are seconds on the monotonic clock.
    """

    Settings: ClassVar[type[settings.Settings]] = settings.Settings

    streams: Sequence[Stream] = ()
    outputs: Sequence[Channel] = ()
    stops_by_itself = False
    """Whether the device turns its outputs off when commands stop arriving.

    If only the device can say, claim it, and call `found_no_timeout` from `open` where it does not.
    """
    timeout_required = False
    """Set before `open` if motors may come on, and the profile acknowledges no independent stop."""
    phase_error_s = 0.0
    """For a device with a cycle of its own: how late the tick is in it. The loop follows."""
    finished = False
    """Set by a source that has an end, such as a recording, on reaching it."""

    def __init__(self, settings: Any, rig: Rig) -> None:
        pass

    def open(self) -> None:
        """Connect, with outputs off. May block. Called again after `close` to reconnect."""

    def read(self, now: float) -> None:
        """Push whatever has arrived. Never push an old value as a new one."""

    def write(self, now: float, command: Array, enabled: bool) -> None:
        """Send one value for each of `outputs`, or turn them off."""

    def between_ticks(self, next_tick: float) -> None:
        """Work that need not hold up the command; runs just after each tick."""

    def show(self, cue: Cue, targets: Array) -> None:
        """What a protocol now asks of the wearer, with `cue.targets()`. Must not block."""

    def close(self) -> None:
        """Turn outputs off and disconnect. May block. Must be safe on a lost device."""

    def found_no_timeout(self, problem: str) -> None:
        """Withdraw the claim to stop by itself. Raises, unless the profile has accepted that."""
        if self.timeout_required:
            raise BadInput(f"{problem}; {ACKNOWLEDGE}")
        self.stops_by_itself = False


def library(module: str, package: str, extra: str) -> Any:
    """Import a driver's optional library, or say how to get it."""
    try:
        return importlib.import_module(module)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and module.startswith(error.name or "?"):
            problem = f"this driver needs {package}; install controllerd's [{extra}] extra"
            raise DeviceError(f"{problem}, or `pip install '{package}'`") from None
        problem = f"{package} cannot run here: {_first_line(error)}"
        raise DeviceError(f"{problem}; see which systems it supports") from None


@contextmanager
def explained(what: str, mend: str, *errors: type[BaseException]) -> Iterator[None]:
    """Turn a library's errors into one line that names the cause and the mend."""
    try:
        yield
    except errors as error:
        raise device_error(what, error, mend) from None


def device_error(what: str, error: BaseException, mend: str) -> DeviceError:
    """As `explained`, for the tick, in which `try` costs less than `with`."""
    return DeviceError(f"{what}: {_first_line(error)}; {mend}")


def _first_line(error: BaseException) -> str:
    text = str(getattr(error, "strerror", None) or error).strip().partition("\n")[0]
    return text[:300].rstrip(".") or type(error).__name__
