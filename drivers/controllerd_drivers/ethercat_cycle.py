"""The frames of one cycle. They are laid out once, so that a tick only fills them in."""

from collections.abc import Sequence

from controllerd.hal import DeviceError
from controllerd_drivers.ethercat_frames import MAX_BACKLOG, Datagram, Link, frame_of
from controllerd_drivers.ethercat_image import Image

# Places in a frame. Its first datagram has the process data, and a second may read the clock.
COMMAND, INDEX, KIND, DATA = 16, 17, slice(18, 23), 26
"""`KIND` is the address and the low byte of the length, which tell a cycle's frames apart."""
CLOCK_INDEX, CLOCK_TIME, CLOCK_COUNTER = -19, -10, -2
"""From the end of the first frame, as it was sent."""


class Cycle:
    def __init__(self, link: Link, image: Image, clock_datagrams: Sequence[Datagram]) -> None:
        self._link, self._image, self._clock_datagrams = link, image, clock_datagrams
        self.counter = 0
        """The working counter of the last cycle that was taken."""
        self._frames = [bytearray(frame_of(0, some)) for some in self.datagrams()]
        self._numbers = {bytes(frame[KIND]): n for n, frame in enumerate(self._frames)}
        self._parts = [
            (frame, slice(start, stop), DATA + stop - start)
            for frame, (_, start, stop) in zip(self._frames, image.segments, strict=True)
        ]

    def datagrams(self) -> list[list[Datagram]]:
        """For each frame, with the image's outputs as they now are."""
        self._image.outputs.pack()
        wire = bytes(self._image.outputs.wire)
        first, *others = (
            Datagram(kind, at, wire[at:stop]) for kind, at, stop in self._image.segments
        )
        return [[first, *self._clock_datagrams], *([datagram] for datagram in others)]

    def send(self, index: int) -> None:
        """Never waits."""
        outputs = self._image.outputs
        if outputs.pack():
            raise DeviceError("a command is not a number, so it was not sent")
        if self._clock_datagrams:
            self._frames[0][CLOCK_INDEX] = index
        for frame, part, end in self._parts:
            frame[INDEX] = index
            frame[DATA:end] = outputs.wire[part]
            self._link.put(frame)

    def receive(self, last_index: int = -1) -> dict[int, list[bytes]]:
        """The frames that have come back, by index, with an empty one for each that has not.

        It never waits, and looks no further once the cycle with `last_index` is whole.
        """
        cycles: dict[int, list[bytes]] = {}
        for _ in range(MAX_BACKLOG):
            if not (frame := self._link.take()):
                break
            if (number := self._numbers.get(frame[KIND])) is None:
                continue
            sent, index = self._frames[number], frame[INDEX]
            if len(frame) < len(sent) or frame[COMMAND] != sent[COMMAND]:
                continue
            if index not in cycles:
                cycles[index] = [b""] * len(self._frames)
            cycles[index][number] = frame
            if index == last_index and b"" not in cycles[index]:
                break
        return cycles

    def take_inputs(self, frames: list[bytes]) -> bool:
        """Into the image, but only if the cycle is whole and `counter` is right."""
        inputs, counter = self._image.inputs, 0
        for number, frame in enumerate(frames):
            if frame:
                _, part, end = self._parts[number]
                inputs.wire[part] = frame[DATA:end]
                counter += frame[end] | frame[end + 1] << 8
        self.counter = counter
        if counter != self._image.expected_counter or b"" in frames or not frames:
            return False
        inputs.unpack()
        return True

    def clock_ns(self, frames: list[bytes]) -> int | None:
        """What a whole cycle read on the bus's clock, if it did."""
        first, end = frames[0], len(self._frames[0])
        if not (self._clock_datagrams and first[end + CLOCK_COUNTER]):
            return None
        return int.from_bytes(first[end + CLOCK_TIME : end + CLOCK_COUNTER], "little")
