"""One slave on the bus: its set-up, and the packing of its process data."""

import struct
from collections.abc import Iterator
from typing import Any

from controllerd.hal import DeviceError
from controllerd_drivers import cia402
from controllerd_drivers.ethercat_layout import Fixed, Slave, layout, packed, place, span, variables


class BusSlave:
    def __init__(self, position: int, settings: Slave) -> None:
        self.name, self.settings = f"slave {position + 1}", settings
        self.inputs, self.outputs = variables(settings.inputs), variables(settings.outputs)
        self._in, self._out = layout(settings.inputs), layout(settings.outputs)
        self._status_at = place(settings.inputs, "statusword")
        self._control_at = place(settings.outputs, "controlword")
        self._spans = {at: (*span(v.type), v.type[0] == "f") for at, v in self.outputs.items()}
        self._off: list[float] = [e.value if isinstance(e, Fixed) else 0 for e in settings.outputs]
        if settings.cia402 and (at := place(settings.outputs, "mode")) is not None:
            self._off[at] = cia402.MODES[settings.cia402]
        self.statusword = 0

    def set_up(self, device: Any) -> None:
        """In PRE-OP. These are the only SDOs that the driver ever sends."""
        self._device, self._power, settings = device, cia402.Power(self.name), self.settings
        for found, wanted in (device.man, settings.vendor_id), (device.id, settings.product_code):
            if wanted is not None and found != wanted:
                raise DeviceError(
                    f"{self.name} is vendor {device.man:#x}, product {device.id:#x}; "
                    "check the order of the slaves, or mend the profile"
                )
        for sdo in settings.sdo:
            device.sdo_write(sdo.index, sdo.subindex, packed(sdo.type, sdo.value))
        if settings.cia402:
            mode = struct.pack("<b", cia402.MODES[settings.cia402])
            device.sdo_write(cia402.MODE_OF_OPERATION, 0, mode)

    def check_sizes(self) -> None:
        """pysoem copies outputs without checking their length."""
        found = (len(self._device.output), len(self._device.input))
        if found != (self._out.size, self._in.size):
            raise DeviceError(
                f"{self.name} maps {found[0]} bytes out and {found[1]} in, but the profile lists "
                f"{self._out.size} and {self._in.size}; mend its outputs and inputs"
            )

    def unpack(self) -> list[float]:
        values = self._in.unpack(self._device.input)
        if self._status_at is not None:
            self.statusword = values[self._status_at]
        return [values[at] for at in self.inputs]

    def check(self) -> None:
        self._power.check(self.statusword)

    def pack(self, raw: Iterator[float], enabled: bool, now: float) -> None:
        """Takes its own share of `raw`. Until a drive is running, it gets zeros."""
        values = self._off.copy()
        if self._control_at is not None:
            values[self._control_at] = self._power.controlword(self.statusword, enabled, now)
            enabled = self._power.running
        for at, (low, high, is_float) in self._spans.items():
            value = min(max(next(raw), low), high)
            if enabled:
                values[at] = value if is_float else round(value)
        self._put(values)

    def pack_off(self, reset_fault: bool = False) -> None:
        values = self._off.copy()
        if self._control_at is not None and reset_fault:
            values[self._control_at] = cia402.FAULT_RESET
        self._put(values)

    def _put(self, values: list[float]) -> None:
        if values:
            self._device.output = self._out.pack(*values)
