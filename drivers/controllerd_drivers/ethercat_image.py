"""The bus's process image: between the slaves' own bytes and the datagrams of a cycle."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controllerd.hal import DeviceError
from controllerd_drivers.ethercat_frames import LRD, LRW, LWR, MAX_DATA, Datagram
from controllerd_drivers.ethercat_layout import Layout
from controllerd_drivers.ethercat_registers import Mapping


class Segment(NamedTuple):
    """The bytes that travel in one frame."""

    command: int
    start: int
    stop: int


class Image:
    """It moves single bits, as terminals of under 8 bits share a byte, and may straddle two."""

    def __init__(
        self,
        outputs: Sequence[Layout],
        inputs: Sequence[Layout],
        mappings: Sequence[Sequence[Mapping]],
        takes_lrw: bool,
    ) -> None:
        """Each sequence has an item for each slave."""
        self._own_outputs, self._wire_outputs = _places(outputs, mappings, is_output=True)
        self._own_inputs, self._wire_inputs = _places(inputs, mappings, is_output=False)
        self._input_bits = 8 * sum(layout.size for layout in inputs)
        self._segments = _segments([each for slave in mappings for each in slave], takes_lrw)
        if not self._segments:
            raise DeviceError("no slave has process data; list their outputs and inputs")
        self._wire_bits = 8 * self._segments[-1].stop
        # pysoem's own figure leaves out a terminal that ends inside a byte.
        self.expected_counter = sum(
            _counts(slave, segment) for slave in mappings for segment in self._segments
        )

    def datagrams(self, outputs: bytes) -> list[Datagram]:
        """From all the slaves' packed outputs, end to end. One for each frame."""
        bits = np.zeros(self._wire_bits, np.uint8)
        bits[self._wire_outputs] = _bits(outputs)[self._own_outputs]
        wire = _bytes(bits)
        return [
            Datagram(command, start, wire[start:stop]) for command, start, stop in self._segments
        ]

    def inputs(self, replies: Sequence[Datagram]) -> tuple[int, bytes | None]:
        """The working counter and, only if that is right, the slaves' inputs end to end."""
        newest = {(r.command, r.address, r.address + len(r.data)): r for r in replies}
        heard = [newest[segment] for segment in self._segments if segment in newest]
        counter = sum(reply.counter for reply in heard)
        if counter != self.expected_counter or len(heard) != len(self._segments):
            return counter, None
        bits = np.zeros(self._input_bits, np.uint8)
        bits[self._own_inputs] = _bits(b"".join(reply.data for reply in heard))[self._wire_inputs]
        return counter, _bytes(bits)


def wire_bits(mappings: Sequence[Mapping], is_output: bool) -> list[int]:
    return [bit for mapping in mappings if mapping.is_output == is_output for bit in mapping.bits]


def _places(
    layouts: Sequence[Layout], mappings: Sequence[Sequence[Mapping]], is_output: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each bit, its place among the slaves' own bytes, and its place on the wire."""
    own: list[int] = []
    wire: list[int] = []
    offset = 0
    for layout, slave in zip(layouts, mappings, strict=True):
        mapped = wire_bits(slave, is_output)
        own += [offset + bit for bit in layout.bits[: len(mapped)]]
        wire += mapped
        offset += 8 * layout.size
    return np.array(own, np.intp), np.array(wire, np.intp)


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


def _bits(data: bytes) -> np.ndarray:
    return np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")


def _bytes(bits: np.ndarray) -> bytes:
    return np.packbits(bits, bitorder="little").tobytes()
