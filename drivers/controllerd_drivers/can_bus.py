"""A CAN bus through python-can, which the tick uses without waiting."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from pydantic import Field

from controllerd import hal
from controllerd.hal import BadInput, DeviceError, Feed, clock, explained, library, listed
from controllerd.hal.claim import Claim

MAX_LOAD = 0.85
"""The rest is for heartbeats, emergencies and frames that must be sent again."""
MAX_FRAMES_A_TICK = 200
PATIENCE_S = 0.2
BUS_OFF = 0x40
"""In the identifier of SocketCAN's error frames."""
CHECK_THE_BUS = "check the devices' power, the cable, both terminators and the bit rate"

Frame = tuple[int, bytes]
"""An 11-bit identifier, and up to 8 bytes."""

# python-can logs what it also raises, and one message is enough.
logging.getLogger("can").addHandler(logging.NullHandler())


class CanSettings(hal.Settings):
    interface: str = Field("socketcan", min_length=1, description="python-can's name for it")
    channel: str = Field(min_length=1, max_length=200)
    bitrate: int = Field(1_000_000, ge=10_000, le=1_000_000)
    options: dict[str, str | int | float | bool] = Field({}, description="For python-can's Bus")
    max_lost_frames: int = Field(20, ge=1, le=1000, description="In a row")


def check_load(frame_bytes: Sequence[int], rate_hz: float, bitrate: int) -> None:
    """Refuse a cycle of frames of these lengths if, with the worst stuffing, it would not fit."""
    bits = sum(55 + 10 * length for length in frame_bytes)
    load = bits * rate_hz / bitrate
    if load > MAX_LOAD:
        raise BadInput(
            f"at {rate_hz:g} Hz these frames would take {load:.0%} of a {bitrate / 1000:g} kbit/s "
            f"bus, and {MAX_LOAD:.0%} is the most; set loop.rate_hz to "
            f"{int(MAX_LOAD * bitrate / bits)} or less, or share the drives between more buses"
        )


def check_unique(numbers: Sequence[int], key: str) -> None:
    for number in numbers:
        if numbers.count(number) > 1:
            raise ValueError(f"{key} {number} is listed twice; give each its own")


class CanBus:
    def __init__(self, settings: CanSettings, extra: str) -> None:
        self._settings = settings
        self._can = library("can", "python-can", extra)
        self._errors = (self._can.CanError, OSError)
        self._bus: Any = None
        self._claim: Claim | None = None

    @property
    def is_open(self) -> bool:
        return self._bus is not None

    def open(self) -> None:
        settings = self._settings
        channel, bitrate = settings.channel, settings.bitrate
        if settings.interface != "virtual":  # such a bus is its process's own
            self._claim = Claim(
                f"can-{settings.interface}-{channel}",
                f"the CAN bus {channel!r} is in use; end the other controllerd, "
                "or list all its drives in one section",
            )
        mend = "plug the adapter in, and check `interface`, `channel` and `options`"
        if settings.interface == "socketcan":
            command = f"sudo ip link set {channel} up txqueuelen 32 type can bitrate {bitrate}"
            mend = f"plug the adapter in, then run `{command}`"
        arguments = {"interface": settings.interface, "channel": channel, "bitrate": bitrate}
        # The adapters' own libraries share no narrower base for their errors.
        with explained(f"cannot open the CAN bus {channel!r}", mend, Exception):
            self._bus = self._can.Bus(**settings.options | arguments | {"ignore_config": True})
            self._bus.recv(0)  # SocketCAN opens a link that is down, and only says so here

    def send(self, identifier: int, data: bytes = b"") -> None:
        message = self._can.Message(arbitration_id=identifier, data=data, is_extended_id=False)
        try:
            self._bus.send(message, 0)
        except self._errors as error:
            raise self._failure(error) from None

    def send_patiently(self, identifier: int, data: bytes) -> None:
        """Waits for room in the adapter's queue, which SocketCAN's own time-out does not."""
        deadline = clock() + PATIENCE_S
        while clock() < deadline:
            with suppress(DeviceError):
                return self.send(identifier, data)
            time.sleep(0.002)
        self.send(identifier, data)

    def arrived(self) -> Iterator[Frame]:
        """The frames that are waiting."""
        for _ in range(MAX_FRAMES_A_TICK):
            message = self._receive(0)
            if message is None:
                return
            if self._is_data(message):
                yield message.arbitration_id, bytes(message.data)

    def arriving(self, seconds: float) -> Iterator[Frame]:
        """The frames that come in this time. Blocks."""
        deadline = clock() + seconds
        while (message := self._receive(max(0.0, deadline - clock()))) is not None:
            if self._is_data(message):
                yield message.arbitration_id, bytes(message.data)
            if clock() > deadline + seconds:  # the frames of other devices may never end
                return

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            with suppress(*self._errors):
                bus.shutdown()
        if self._claim:
            self._claim.close()

    def _receive(self, wait_s: float) -> Any:
        try:
            return self._bus.recv(wait_s)
        except self._errors as error:
            raise self._failure(error) from None

    def _is_data(self, message: Any) -> bool:
        # Other error frames tell of one damaged frame, which CAN sends again by itself.
        if message.is_error_frame and message.arbitration_id & BUS_OFF:
            raise DeviceError(
                f"the CAN adapter has left the bus after too many errors; {CHECK_THE_BUS}, "
                "then take its link down and up"
            )
        return not (message.is_error_frame or message.is_remote_frame or message.is_extended_id)

    def _failure(self, error: Exception) -> DeviceError:
        """With nobody to acknowledge them, frames fill the queue, so this is often a cable."""
        return DeviceError(f"the CAN bus {self._settings.channel!r}: {error}; {CHECK_THE_BUS}")


class Replies:
    """Joins several replies into one sample, which is dated by the request that drew them."""

    def __init__(self, feed: Feed, senders: Sequence[str], max_lost: int) -> None:
        self._feed, self._senders, self._max_lost = feed, senders, max_lost
        self._values: dict[int, Sequence[float]] = {}
        self._asked_at = self._oldest = 0.0
        self._unanswered = 0

    def expect(self, now: float) -> None:
        """A request has just gone out."""
        self._asked_at = now
        self._unanswered += 1

    def add(self, sender: int, values: Sequence[float]) -> None:
        if not self._unanswered:  # it is left over from before, so its age is unknown
            return
        if not self._values:
            self._oldest = self._asked_at
        self._values[sender] = values

    def push(self) -> None:
        """Call after the tick's replies. It gives a sample only once every sender has answered."""
        if len(self._values) == len(self._senders):
            row = [value for n in range(len(self._senders)) for value in self._values[n]]
            if row:
                self._feed.push_at([row], self._oldest)
            self._values, self._unanswered = {}, 0
        elif self._unanswered > self._max_lost:
            silent = {name for n, name in enumerate(self._senders) if n not in self._values}
            raise DeviceError(f"no reply from {listed(sorted(silent))}; {CHECK_THE_BUS}")
