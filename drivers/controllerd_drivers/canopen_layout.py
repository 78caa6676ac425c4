"""A CANopen drive as the profile describes it, and the PDOs that follow from that."""

import struct
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from controllerd import hal
from controllerd.hal import Scaled, suggest
from controllerd_drivers import cia402
from controllerd_drivers.ethercat_layout import FORMATS, Sdo

MAX_PDOS, PDO_BYTES = 4, 8

Type = Literal["u8", "i8", "u16", "i16", "u32", "i32", "f32"]


class Entry(NamedTuple):
    """Of the object dictionary."""

    number: int
    subindex: int
    type: Type

    def __str__(self) -> str:
        return f"0x{self.number:04X}:{self.subindex:02X}"

    @property
    def mapping(self) -> int:
        return self.number << 16 | self.subindex << 8 | 8 * layout([self]).size


CONTROLWORD = Entry(cia402.CONTROLWORD, 0, "u16")
STATUSWORD = Entry(cia402.STATUSWORD, 0, "u16")
TARGETS = {"torque": Entry(0x6071, 0, "i16"), "velocity": Entry(0x60FF, 0, "i32")}
SOURCES = {"position": (0x6064, "i32"), "velocity": (0x606C, "i32"), "torque": (0x6077, "i16")}


class Source(hal.Settings):
    index: int = Field(ge=0x1000, le=0xFFFF)
    subindex: int = Field(0, ge=0, le=0xFF)
    type: Type


class Reading(Scaled):
    source: Source

    @field_validator("source", mode="before", json_schema_input_type=str | Source)
    @classmethod
    def _look_up_a_name(cls, source: Any) -> Any:
        if not isinstance(source, str):
            return source
        if source not in SOURCES:
            raise ValueError(f"give an object's index and type, or {suggest(source, SOURCES)}")
        return dict(zip(("index", "type"), SOURCES[source], strict=True))


class Write(Sdo):
    type: Type


class DriveSettings(hal.Settings):
    node: int = Field(ge=1, le=127)
    cia402: Literal["torque", "velocity"]
    sdo: list[Write] = Field([], description="Written in order, at each connection")
    inputs: list[Reading] = []
    output: Scaled
    max_target: int | None = Field(None, ge=1, description="The largest raw command that it takes")

    @model_validator(mode="after")
    def _inputs_fit(self) -> Self:
        if len(self.transmit_pdos) > MAX_PDOS:
            raise ValueError(
                f"the inputs need over {MAX_PDOS} PDOs of {PDO_BYTES} bytes; drop some"
            )
        return self

    @property
    def receive_pdo(self) -> list[Entry]:
        """As in the standard, receive and transmit are from the drive's side."""
        return [CONTROLWORD, TARGETS[self.cia402]]

    @property
    def transmit_pdos(self) -> list[list[Entry]]:
        """The statusword and then the inputs, in their order."""
        pdos = [[STATUSWORD]]
        for source in (reading.source for reading in self.inputs):
            entry = Entry(source.index, source.subindex, source.type)
            if layout([*pdos[-1], entry]).size > PDO_BYTES:
                pdos.append([])
            pdos[-1].append(entry)
        return pdos


def layout(entries: list[Entry]) -> struct.Struct:
    return struct.Struct("<" + "".join(FORMATS[entry.type] for entry in entries))
