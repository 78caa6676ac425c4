"""Raw surface EMG from neural drive."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import signal

from controllerd.compiled import Array, Records, kernel, records
from controllerd.dsp.filters import run_sections
from controllerd.errors import BadInput, suggest
from controllerd.simulation.muscles import ANATOMY

BAND_HZ = (30.0, 250.0)
NOISE_V = 4e-6
RANGE_V = 2.5e-3
CROSSTALK = 0.08
CURVE = 1.15
"""EMG grows a little faster than force."""
NEIGHBOURS = (
    ("deltoid_anterior", "deltoid_middle"),
    ("deltoid_middle", "deltoid_posterior"),
    ("deltoid_anterior", "pectoralis"),
    ("deltoid_posterior", "latissimus"),
    ("deltoid_posterior", "triceps_long"),
    ("triceps_long", "triceps_lateral"),
    ("triceps_long", "triceps_medial"),
    ("triceps_lateral", "brachialis"),
    ("brachialis", "brachioradialis"),
    ("brachialis", "biceps_long"),
    ("biceps_long", "biceps_short"),
)


class Electrodes:
    def __init__(
        self, muscles: Sequence[str], mains_hz: float, rate_hz: float, rng: np.random.Generator
    ) -> None:
        names = list(ANATOMY)
        for muscle in muscles:
            if muscle not in names:
                raise BadInput(
                    f"the simulated wearer has no muscle {muscle!r}; {suggest(muscle, names)}"
                )
        rows = [names.index(muscle) for muscle in muscles]
        mixing = np.eye(len(names))
        for one, other in NEIGHBOURS:
            mixing[names.index(one), names.index(other)] = CROSSTALK
            mixing[names.index(other), names.index(one)] = CROSSTALK
        sos = signal.butter(2, BAND_HZ, "bandpass", fs=rate_hz, output="sos")
        sos[0, :3] /= np.linalg.norm(signal.sosfilt(sos, signal.unit_impulse(2000)))  # unit RMS
        # Drawn for every muscle, so that a person does not change with the electrodes worn.
        mvc_rms_v = rng.uniform(0.3e-3, 0.6e-3, len(names))
        hum_v, phase, offset_v = rng.uniform(
            [5e-6, 0, -2e-5], [3e-5, 6.28, 2e-5], (len(names), 3)
        ).T
        sites = records(
            len(rows), hum=hum_v[rows], phase=phase[rows], offset=offset_v[rows], mains=mains_hz
        )
        state = np.zeros((len(names), len(sos), 2))
        self._arguments = (sos, state, np.ascontiguousarray((mixing * mvc_rms_v)[rows]), sites)
        self._noise_shape = (2, len(names))

    def sample(self, drive: Array, time: float, rng: np.random.Generator, out: Array) -> None:
        _sample(drive, time, rng.standard_normal(self._noise_shape), out, *self._arguments)


@kernel
def _sample(
    drive: Array,
    time: float,
    noise: Array,
    out: Array,
    sos: Array,
    state: Array,
    mixing: Array,
    sites: Records,
) -> None:
    for m in range(len(drive)):
        noise[0, m] = drive[m] ** CURVE * run_sections(sos, state[m], 0, len(sos), noise[0, m])
    for e in range(len(sites)):
        site = sites[e]
        volts = site.offset + NOISE_V * noise[1, e]
        volts += site.hum * math.sin(2 * math.pi * site.mains * time + site.phase)
        for m in range(len(drive)):
            volts += mixing[e, m] * noise[0, m]
        out[e] = min(max(volts, -RANGE_V), RANGE_V)
