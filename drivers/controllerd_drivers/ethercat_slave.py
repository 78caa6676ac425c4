"""One slave on the bus: what it must be set up with, and its share of the process data."""

import struct
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from controllerd.hal import DeviceError, Scaling
from controllerd.hal.scaling import saturated
from controllerd_drivers import cia402
from controllerd_drivers.ethercat_entries import Entry
from controllerd_drivers.ethercat_layout import (
    FORMATS,
    Fixed,
    Slave,
    Variable,
    packed,
    place,
    variables,
    widths,
)


class BusSlave:
    def __init__(self, position: int, settings: Slave) -> None:
        self.name, self.settings = f"slave {position + 1}", settings
        self.inputs, self.outputs = variables(settings.inputs), variables(settings.outputs)
        self._status_at = place(settings.inputs, "statusword")
        self._control_at = place(settings.outputs, "controlword")
        self._off: list[float] = [e.value if isinstance(e, Fixed) else 0 for e in settings.outputs]
        for at, raw in zip(self.outputs, Scaling([*self.outputs.values()]).off, strict=True):
            self._off[at] = saturated(float(raw), FORMATS[self.outputs[at].type])
        if settings.cia402 and (at_mode := place(settings.outputs, "mode")) is not None:
            self._off[at_mode] = cia402.MODES[settings.cia402]

    @property
    def offset_outputs(self) -> list[str]:
        """Those that are not at rest at raw 0, and have no power stage to turn off."""
        offset = [variable.channel for at, variable in self.outputs.items() if self._off[at]]
        return [] if self.settings.cia402 else offset

    def plan(self) -> dict[str, Any]:
        """For the set-up process. These are the only SDOs that the driver ever writes."""
        settings = self.settings
        sdos = [(sdo.index, sdo.subindex, packed(sdo.type, sdo.value)) for sdo in settings.sdo]
        if settings.cia402:
            mode = struct.pack("<b", cia402.MODES[settings.cia402])
            sdos.append((cia402.MODE_OF_OPERATION, 0, mode))
        identity = {"vendor_id": settings.vendor_id, "product_code": settings.product_code}
        return identity | {"sdos": sdos, "has_outputs": bool(settings.outputs)}

    def entries(
        self, output_bits: Sequence[int], input_bits: Sequence[int]
    ) -> tuple[list[Entry], list[Entry], list[Entry]]:
        """Its outputs, its readings and any statusword, on the bits that the slave has mapped."""
        outputs, listed_out = _entries(self.settings.outputs, output_bits)
        inputs, listed_in = _entries(self.settings.inputs, input_bits)
        sizes = [len(output_bits), len(input_bits), listed_out, listed_in]
        if sizes[:2] != sizes[2:]:
            unit = "bits" if any(size % 8 for size in sizes) else "bytes"
            sizes = sizes if unit == "bits" else [size // 8 for size in sizes]
            raise DeviceError(
                f"{self.name} maps {sizes[0]} {unit} out and {sizes[1]} in, but the profile lists "
                f"{sizes[2]} and {sizes[3]}; mend its outputs and inputs"
            )
        if any(value > entry.span[1] for value, entry in zip(self._off, outputs, strict=True)):
            raise DeviceError(f"{self.name} has {listed_out} output bits; give a value that fits")
        status = [] if self._status_at is None else [inputs[self._status_at]]
        return outputs, [inputs[at] for at in self.inputs], status

    def begin(self, values: Any) -> None:
        """On each connection, with its own part of the bus's outputs."""
        self._values, self._power, self.statusword = values, cia402.Power(self.name), 0
        self.turn_off()

    def check(self) -> None:
        self._power.check(self.statusword)

    def command(self, raw: Iterator[float], enabled: bool, now: float) -> None:
        """Takes its own share of `raw`. Until a drive is running, it gets zero in real units."""
        values = self._values
        if self._control_at is not None:
            values[self._control_at] = self._power.controlword(self.statusword, enabled, now)
            enabled = self._power.running
        for at in self.outputs:
            value = next(raw)
            values[at] = value if enabled else self._off[at]

    def turn_off(self, reset_fault: bool = False) -> None:
        for at, value in enumerate(self._off):
            self._values[at] = value
        if self._control_at is not None and reset_fault:
            self._values[self._control_at] = cia402.FAULT_RESET


def _entries(listed: list[Variable | Fixed], bits: Sequence[int]) -> tuple[list[Entry], int]:
    """Also how many bits they need."""
    places, sizes = iter(bits), widths(listed, len(bits))
    forms = [FORMATS[entry.type] for entry in listed]
    entries = [Entry(form, [*islice(places, n)]) for form, n in zip(forms, sizes, strict=True)]
    return entries, sum(sizes)
