"""The bus's process image: between the slaves' own bytes and those on the wire."""

from collections.abc import Sequence
from typing import NamedTuple

from controllerd.hal import DeviceError
from controllerd_drivers.ethercat_frames import LRD, LRW, LWR, MAX_DATA
from controllerd_drivers.ethercat_layout import Layout
from controllerd_drivers.ethercat_registers import Mapping


class Segment(NamedTuple):
    """The bytes that travel in one frame."""

    command: int
    start: int
    stop: int


class Run(NamedTuple):
    """Bits that lie side by side both among the slaves' own bytes and on the wire."""

    own: int
    wire: int
    mask: int


class Image:
    """It moves bits, not bytes, as terminals of under 8 bits share a byte, and may straddle two."""

    def __init__(
        self,
        outputs: Sequence[Layout],
        inputs: Sequence[Layout],
        mappings: Sequence[Sequence[Mapping]],
        takes_lrw: bool,
    ) -> None:
        """Each sequence has an item for each slave."""
        self._outputs = _runs(outputs, mappings, is_output=True)
        self._inputs = _runs(inputs, mappings, is_output=False)
        self._input_size = sum(layout.size for layout in inputs)
        self.segments = _segments([each for slave in mappings for each in slave], takes_lrw)
        if not self.segments:
            raise DeviceError("no slave has process data; list their outputs and inputs")
        self._wire_size = self.segments[-1].stop
        # pysoem's own figure leaves out a terminal that ends inside a byte.
        self.expected_counter = sum(
            _counts(slave, segment) for slave in mappings for segment in self.segments
        )

    def to_wire(self, outputs: bytes) -> bytes:
        """From all the slaves' packed outputs, end to end."""
        given, bits = int.from_bytes(outputs, "little"), 0
        for own, wire, mask in self._outputs:
            bits |= (given >> own & mask) << wire
        return bits.to_bytes(self._wire_size, "little")

    def from_wire(self, data: bytes) -> bytes:
        """The slaves' inputs, end to end."""
        heard, bits = int.from_bytes(data, "little"), 0
        for own, wire, mask in self._inputs:
            bits |= (heard >> wire & mask) << own
        return bits.to_bytes(self._input_size, "little")


def wire_bits(mappings: Sequence[Mapping], is_output: bool) -> list[int]:
    return [bit for mapping in mappings if mapping.is_output == is_output for bit in mapping.bits]


def _runs(
    layouts: Sequence[Layout], mappings: Sequence[Sequence[Mapping]], is_output: bool
) -> list[Run]:
    runs: list[Run] = []
    offset, following = 0, None
    for layout, slave in zip(layouts, mappings, strict=True):
        for bit, wire in zip(layout.bits, wire_bits(slave, is_output), strict=False):
            own = offset + bit
            if (own, wire) == following:
                runs[-1] = runs[-1]._replace(mask=runs[-1].mask << 1 | 1)
            else:
                runs.append(Run(own, wire, 1))
            following = (own + 1, wire + 1)
        offset += 8 * layout.size
    return runs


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
