"""The bus's process image, and how it is cut into frames."""

from collections.abc import Sequence
from typing import NamedTuple

from controllerd.hal import DeviceError
from controllerd_drivers.ethercat_entries import Entries, Entry
from controllerd_drivers.ethercat_frames import LRD, LRW, LWR, MAX_DATA
from controllerd_drivers.ethercat_registers import Mapping


class Segment(NamedTuple):
    """The bytes that travel in one frame."""

    command: int
    start: int
    stop: int


class Image:
    """All that travels in a cycle."""

    def __init__(
        self,
        outputs: Sequence[Entry],
        inputs: Sequence[Entry],
        mappings: Sequence[Sequence[Mapping]],
        takes_lrw: bool,
    ) -> None:
        """`mappings` has an item for each slave."""
        self.segments = _segments([each for slave in mappings for each in slave], takes_lrw)
        if not self.segments:
            raise DeviceError("no slave has process data; list their outputs and inputs")
        self.outputs = Entries(outputs, self.segments[-1].stop)
        self.inputs = Entries(inputs, self.segments[-1].stop)
        # pysoem's own figure leaves out a terminal that ends inside a byte.
        self.expected_counter = sum(
            _counts(slave, segment) for slave in mappings for segment in self.segments
        )


def wire_bits(mappings: Sequence[Mapping], is_output: bool) -> list[int]:
    return [bit for mapping in mappings if mapping.is_output == is_output for bit in mapping.bits]


def _segments(mappings: Sequence[Mapping], takes_lrw: bool) -> list[Segment]:
    """As few as can be, with no gaps. A mapping is never split, or it could be read half new."""
    segments: list[Segment] = []
    for mapping in sorted(mappings, key=lambda mapping: mapping.bits.start):
        command = LRW if takes_lrw else LWR if mapping.is_output else LRD
        first, stop = mapping.bits[0] // 8, mapping.bits[-1] // 8 + 1
        if not segments:
            segments.append(Segment(command, 0, stop))
            continue
        last = segments[-1]
        shares_a_byte = first < last.stop
        # A few bytes are kept back for the small terminals that may yet share the last one.
        if shares_a_byte or (command == last.command and stop - last.start <= MAX_DATA - 64):
            segments[-1] = last._replace(stop=stop)
        else:
            segments.append(Segment(command, last.stop, stop))
    return segments


def _counts(slave: Sequence[Mapping], segment: Segment) -> int:
    """What one slave adds to this segment's working counter."""
    sides = {m.is_output for m in slave if segment.start <= m.bits.start // 8 < segment.stop}
    return sum(2 if is_output and segment.command == LRW else 1 for is_output in sides)
