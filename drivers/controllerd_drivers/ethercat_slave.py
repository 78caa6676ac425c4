"""One slave on the bus: what it must be set up with, and the packing of its process data."""

import struct
from collections.abc import Iterator
from typing import Any

from controllerd.hal import DeviceError, Scaling
from controllerd.hal.scaling import saturated
from controllerd_drivers import cia402
from controllerd_drivers.ethercat_layout import (
    FORMATS,
    Fixed,
    Layout,
    Slave,
    packed,
    place,
    variables,
)


class BusSlave:
    def __init__(self, position: int, settings: Slave) -> None:
        self.name, self.settings = f"slave {position + 1}", settings
        self.inputs, self.outputs = variables(settings.inputs), variables(settings.outputs)
        self.input_layout, self.output_layout = Layout(settings.inputs), Layout(settings.outputs)
        self._status_at = place(settings.inputs, "statusword")
        self._control_at = place(settings.outputs, "controlword")
        self._forms = {at: FORMATS[variable.type] for at, variable in self.outputs.items()}
        self._off: list[float] = [e.value if isinstance(e, Fixed) else 0 for e in settings.outputs]
        for at, raw in zip(self.outputs, Scaling([*self.outputs.values()]).off, strict=True):
            self._off[at] = saturated(float(raw), self._forms[at])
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

    def begin(self, output_bits: int, input_bits: int) -> None:
        """On each connection, with the sizes that the slave has mapped."""
        outputs, inputs = self.output_layout, self.input_layout
        if not (outputs.fits(output_bits) and inputs.fits(input_bits)):
            sizes = [output_bits, input_bits, len(outputs.bits), len(inputs.bits)]
            unit = "bits" if any(size % 8 for size in sizes) else "bytes"
            sizes = sizes if unit == "bits" else [size // 8 for size in sizes]
            raise DeviceError(
                f"{self.name} maps {sizes[0]} {unit} out and {sizes[1]} in, but the profile lists "
                f"{sizes[2]} and {sizes[3]}; mend its outputs and inputs"
            )
        # A u8 for a smaller terminal must not wrap either.
        self._highest = 2**output_bits - 1 if output_bits < 8 else float("inf")
        if any(value > self._highest for value in self._off):
            raise DeviceError(f"{self.name} has {output_bits} output bits; give a value that fits")
        self._power, self.statusword = cia402.Power(self.name), 0

    def unpack(self, data: bytes, offset: int, readings: list[float]) -> int:
        """Add its own to `readings`. Returns where the next slave's data begins."""
        values = self.input_layout.unpack_from(data, offset)
        if self._status_at is not None:
            self.statusword = values[self._status_at]
        for at in self.inputs:
            readings.append(values[at])
        return offset + self.input_layout.size

    def check(self) -> None:
        self._power.check(self.statusword)

    def pack(self, raw: Iterator[float], enabled: bool, now: float) -> bytes:
        """Takes its own share of `raw`. Until a drive is running, it gets zero in real units."""
        values = self._off.copy()
        if self._control_at is not None:
            values[self._control_at] = self._power.controlword(self.statusword, enabled, now)
            enabled = self._power.running
        for at, form in self._forms.items():
            value = next(raw)
            if enabled:
                raw_value = saturated(value, form)
                values[at] = self._highest if raw_value > self._highest else raw_value
        return self.output_layout.pack(*values)

    def pack_off(self, reset_fault: bool = False) -> bytes:
        values = self._off.copy()
        if self._control_at is not None and reset_fault:
            values[self._control_at] = cia402.FAULT_RESET
        return self.output_layout.pack(*values)
