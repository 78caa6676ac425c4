"""How raw EMG becomes an envelope: the settings, and the five published chains."""

import zlib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from controllerd import cache
from controllerd.compiled import Array
from controllerd.errors import BadInput, suggest
from controllerd.settings import NonNegative, Positive, Settings

SOURCE = zlib.crc32(Path(__file__).read_bytes())
"""So that a change here is never hidden by a filter that was kept."""
SETTLE_S = 0.5
"""How long a chain is given to forget its start from zero."""
SLOWEST_EMG_HZ, BAND_SHARE = 150, 0.475

Order = Annotated[int, Field(ge=1, le=10)]
Feature = Literal[
    "rectify", "fir", "rms", "int", "lwavg", "ssi", "wl", "dasdv", "ttp", "sm1", "sm2", "sm3"
]

_LOTTI = {"band_pass_hz": [], "high_pass_hz": 35, "band_pass_order": 2, "low_pass_order": 2}
PRESETS: dict[str, dict[str, Any]] = {
    "quesada": {},
    "lotti": _LOTTI | {"low_pass_hz": 4},
    "lotti-fir": _LOTTI | {"feature": "fir", "window_ms": 100, "low_pass_hz": 6},
    "durandau": {"mains_hz": 0, "band_pass_hz": [], "high_pass_hz": 2, "band_pass_order": 1}
    | {"low_pass_hz": 15, "low_pass_order": 5, "boost": True},
    "copaci": {"mains_hz": 0, "band_pass_hz": [20, 480], "band_pass_order": 8}
    | {"low_pass_hz": 20, "low_pass_order": 10, "levels": "live"},
    "gardoni": {"band_pass_hz": [], "high_pass_hz": 10, "roll_off_hz": 200, "band_pass_order": 1}
    | {"feature": "rms", "window_ms": 350, "low_pass_order": 1, "levels": "mean"},
}


class Chain(Settings):
    """Filter, detect, smooth, normalise. A frequency of 0, or an empty band, leaves a stage out.

    Orders are those passed to `scipy.signal.butter`.
    """

    mains_hz: Literal[0, 50, 60] = 50
    notch_width_hz: float = Field(2.0, ge=0.01, le=20)
    band_pass_hz: list[Positive] = [20.0, 450.0]
    high_pass_hz: NonNegative = 0.0
    roll_off_hz: NonNegative = Field(0.0, description="A low-pass before the detector")
    band_pass_order: Order = 4
    feature: Feature = "rectify"
    window_ms: float = Field(100.0, ge=10, le=500)
    low_pass_hz: NonNegative = 3.0
    low_pass_order: Order = 4
    boost: bool = False
    remove_offset: bool = Field(False, description="Start as if the first sample had always been")
    levels: Literal["peak", "mean", "live"] = "peak"
    live_ignore_s: float = Field(2.0, ge=SETTLE_S, le=60)
    live_learn_s: float = Field(18.0, gt=0, le=120)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        """`preset` names a published chain to start from."""
        if isinstance(data, dict) and "preset" in data:
            changes = dict(data)
            if (name := str(changes.pop("preset"))) not in PRESETS:
                raise ValueError(f"unknown preset {name!r}; {suggest(name, PRESETS)}")
            data = PRESETS[name] | changes
        return cls.known_keys_only(data)

    @model_validator(mode="after")
    def _stages_make_sense(self) -> Self:
        band = self.band_pass_hz
        if band and not (len(band) == 2 and band[0] < band[1]):
            raise ValueError("band_pass_hz must be [low, high], with low below high")
        if self.feature in ("rectify", "fir") and self.low_pass_hz < 0.1:
            raise ValueError(f"the feature {self.feature!r} needs a low_pass_hz of 0.1 or more")
        return self

    @property
    def settle_s(self) -> float:
        """Until then its output means nothing."""
        return self.live_ignore_s + self.live_learn_s if self.levels == "live" else SETTLE_S

    def band_at(self, rate_hz: float) -> list[float]:
        """The band, narrowed if need be to what so slow an amplifier can carry."""
        band = self.band_pass_hz
        if not band or band[1] < rate_hz / 2 or rate_hz < SLOWEST_EMG_HZ:
            return band
        return [band[0], float(round(BAND_SHARE * rate_hz))]

    def design(self, rate_hz: float) -> tuple[Array, Array]:
        """The sections before and after the detector."""
        for key in ("band_pass_hz", "high_pass_hz", "roll_off_hz", "low_pass_hz", "mains_hz"):
            if (cutoff := np.max(getattr(self, key), initial=0)) >= rate_hz / 2:
                raise BadInput(
                    f"{key} reaches {cutoff:g} Hz, but EMG sampled at {rate_hz:g} Hz has its "
                    f"Nyquist limit at {rate_hz / 2:g} Hz; lower the cutoff or sample faster"
                )
        # Importing `scipy.signal` takes a second, so what it designs is kept.
        recipe = [self.model_dump(), float(rate_hz), scipy.__version__, SOURCE]
        if (kept := cache.recall("filters", recipe)) is None:
            kept = [sections.tolist() for sections in self._designed(rate_hz)]
            cache.keep("filters", recipe, kept)
        before, after = (np.array(sections, np.float64).reshape(-1, 6) for sections in kept)
        return before, after

    def _designed(self, rate_hz: float) -> tuple[Array, Array]:
        def butter(order: int, hertz: Any, kind: str) -> Array:
            if not hertz:
                return np.empty((0, 6))
            return scipy.signal.butter(order, hertz, kind, fs=rate_hz, output="sos")

        before = [
            butter(self.band_pass_order, self.band_pass_hz, "bandpass"),
            butter(self.band_pass_order, self.high_pass_hz, "highpass"),
            butter(self.band_pass_order, self.roll_off_hz, "lowpass"),
        ]
        if self.mains_hz:
            quality = self.mains_hz / self.notch_width_hz
            notch = scipy.signal.iirnotch(self.mains_hz, quality, fs=rate_hz)
            before.insert(0, np.concatenate(notch))
        smoothing_hz = 0 if self.feature == "fir" else self.low_pass_hz
        return np.vstack(before), butter(self.low_pass_order, smoothing_hz, "lowpass")
