"""The bus and its slaves' process data, as the profile describes them."""

import struct
from typing import Any, Literal, Self, get_args

from pydantic import Field, model_validator

from controllerd import hal
from controllerd.hal import Scaled

Type = Literal["bit", "u8", "i8", "u16", "i16", "u32", "i32", "f32", "f64"]
FORMATS = dict(zip(get_args(Type), "?BbHhIifd", strict=True))


class Fixed(hal.Settings):
    """An entry that is no channel: part of CiA 402, a constant output, or an input to skip."""

    type: Type
    role: Literal["controlword", "statusword", "mode"] | None = None
    value: int = 0


class Variable(Scaled):
    type: Type


class Sdo(hal.Settings):
    index: int = Field(ge=0, le=0xFFFF)
    subindex: int = Field(0, ge=0, le=0xFF)
    type: Type
    value: int | float

    @model_validator(mode="after")
    def _value_fits(self) -> Self:
        packed(self.type, self.value)
        return self


class Slave(hal.Settings):
    vendor_id: int | None = None
    product_code: int | None = None
    cia402: Literal["torque", "velocity"] | None = None
    sdo: list[Sdo] = Field([], description="Written in order, before the data is mapped")
    outputs: list[Variable | Fixed] = []
    inputs: list[Variable | Fixed] = []

    @model_validator(mode="before")
    @classmethod
    def _tell_entries_apart(cls, data: Any) -> Any:
        """By hand, so that an error speaks of one kind of entry and not of both."""
        if not isinstance(data, dict):
            return data
        entries = {
            side: [_entry(entry) for entry in data[side]]
            for side in ("inputs", "outputs")
            if isinstance(data.get(side), list)
        }
        return data | entries

    @model_validator(mode="after")
    def _roles_are_complete(self) -> Self:
        words = (place(self.outputs, "controlword"), place(self.inputs, "statusword"))
        if any((word is None) == bool(self.cia402) for word in words):
            raise ValueError(
                "cia402, an output with role 'controlword' and an input with role 'statusword' "
                "go together; give all three or none"
            )
        for entry in self.outputs:
            if isinstance(entry, Fixed):
                packed(entry.type, entry.value)
        return self


class BusSettings(hal.Settings):
    interface: str = Field(min_length=1, max_length=15)
    slaves: list[Slave] = Field(min_length=1, max_length=64, description="In wiring order")
    watchdog_ms: float = Field(100.0, ge=5, le=1000, description="The slaves' own time-out")
    max_lost_frames: int = Field(10, ge=1, le=1000, description="In a row")
    distributed_clocks: bool = True


def _entry(entry: Any) -> Variable | Fixed:
    kind = Variable if isinstance(entry, dict) and "channel" in entry else Fixed
    return kind.model_validate(entry)


def packed(kind: Type, value: float) -> bytes:
    if kind == "bit" and value not in (0, 1):
        raise ValueError(f"{value} does not fit the type bit")
    try:
        return struct.pack(f"<{FORMATS[kind]}", value)
    except (struct.error, OverflowError):
        raise ValueError(f"{value} does not fit the type {kind}") from None


def widths(entries: list[Variable | Fixed], mapped_bits: int) -> list[int]:
    """Of each entry, in bits. A terminal of under 8 bits may be listed as one u8."""
    kinds = [entry.type for entry in entries]
    if kinds == ["u8"] and 0 < mapped_bits < 8:
        return [mapped_bits]
    return [1 if kind == "bit" else 8 * struct.calcsize("<" + FORMATS[kind]) for kind in kinds]


def place(entries: list[Variable | Fixed], role: str) -> int | None:
    roles = [entry.role if isinstance(entry, Fixed) else None for entry in entries]
    return roles.index(role) if role in roles else None


def variables(entries: list[Variable | Fixed]) -> dict[int, Variable]:
    return {n: entry for n, entry in enumerate(entries) if isinstance(entry, Variable)}
