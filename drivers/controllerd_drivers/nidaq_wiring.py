"""What is wired to which terminal of an NI card."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from controllerd import hal
from controllerd.hal import Array, BadInput, Feed, Rig, Scaled
from controllerd_drivers.ati_calibration import AXES, read_matrix

DIFFERENTIAL_INPUTS = [f"ai{n}" for n in (*range(8), *range(16, 24))]
COMETA_VOLTS_PER_VOLT, COMETA_DELAY_MS = 1e-3, 14.5


class Terminal(Scaled):
    source: str = Field(description="Such as ai0 or ao1; or fx to tz of the ATI sensor")


class Counter(Terminal):
    """Raw units are radians of the encoder's shaft, from where it was at connection."""

    pulses_per_turn: int = Field(gt=0)


class Ati(hal.Settings):
    cal_file: str
    gauges: list[str] = Field(min_length=6, max_length=6, description="Terminals, gauge 0 first")
    unloaded_v: list[float] = Field(min_length=6, max_length=6)


class Wiring(hal.Settings):
    device: str
    grpc: str | None = Field(None, description="host:port of an NI gRPC device server")
    rate_hz: float = Field(2000.0, gt=0)
    terminals: Literal["DIFF", "RSE", "NRSE", "DEFAULT"] = "DIFF"
    range_v: float = Field(10.0, gt=0, le=10)
    preset: Literal["cometa-waveplus"] | None = Field(None, description="Wires the rig's muscles")
    inputs: list[Terminal] = []
    ati: Ati | None = None
    counters: list[Counter] = []
    counter_rate_hz: float = Field(500.0, gt=0, le=2000)
    outputs: list[Terminal] = []
    timeout_ms: float = Field(100.0, ge=5, le=500, description="Should the loop alone hang")
    usb_transfer_bytes: int | None = Field(None, gt=0, description="Smaller is quicker on USB")
    delay_ms: float = Field(0.0, ge=0)
    emg_delay_ms: float | None = Field(
        None, ge=0, description="By default the preset's, or delay_ms"
    )

    @model_validator(mode="after")
    def _has_something_to_do(self) -> Self:
        if not (self.preset or self.inputs or self.counters or self.outputs):
            raise ValueError("give a preset, inputs, counters or outputs")
        if self.ati is None and any(wanted.source in AXES for wanted in self.inputs):
            raise ValueError("fx to tz come from an ATI sensor; add its `ati` section")
        return self


class AnalogInputs:
    """From the volts on each terminal to two feeds, as EMG has a delay of its own."""

    def __init__(self, wiring: Wiring, rig: Rig) -> None:
        inputs = list(wiring.inputs)
        emg_delay = wiring.delay_ms
        if wiring.preset:
            if len(rig.muscles) > len(DIFFERENTIAL_INPUTS):
                raise BadInput("a WavePlus has 16 channels; name no more muscles than that")
            emg_delay = COMETA_DELAY_MS
            inputs += [
                Terminal(channel=f"emg.{muscle}", unit="V", scale=COMETA_VOLTS_PER_VOLT, source=pin)
                for muscle, pin in zip(rig.muscles, DIFFERENTIAL_INPUTS, strict=False)
            ]
        self.terminals = [wanted.source for wanted in inputs if wanted.source not in AXES]
        self.terminals += wiring.ati.gauges if wiring.ati else []
        if len(set(self.terminals)) < len(self.terminals):
            raise BadInput(f"a terminal is used twice in {self.terminals}; give each one use")

        self._unloaded = np.zeros(len(self.terminals))
        weights = dict(zip(self.terminals, np.eye(len(self.terminals)), strict=True))
        if wiring.ati:
            self._unloaded[-6:] = wiring.ati.unloaded_v
            matrix = read_matrix(Path(wiring.ati.cal_file))
            weights |= zip(
                AXES, np.pad(matrix, ((0, 0), (len(self.terminals) - 6, 0))), strict=True
            )
        emg = [wanted for wanted in inputs if wanted.channel.startswith("emg.")]
        groups = {
            "emg": (emg, emg_delay if wiring.emg_delay_ms is None else wiring.emg_delay_ms),
            "analog": ([wanted for wanted in inputs if wanted not in emg], wiring.delay_ms),
        }
        self.feeds = {
            Feed(name, group, wiring.rate_hz, delay): np.column_stack(
                [weights[t.source] for t in group]
            )
            for name, (group, delay) in groups.items()
            if group
        }

    def push(self, volts: Array, arrived: float) -> None:
        """(samples, terminals)."""
        for feed, weights in self.feeds.items():
            feed.push((volts - self._unloaded) @ weights, arrived)
