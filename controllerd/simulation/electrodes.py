"""Raw surface EMG from neural drive."""

import math
from collections.abc import Sequence
from typing import NamedTuple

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
SITES = {"biceps": "biceps_long", "triceps": "triceps_lateral", "flexor": "biceps_long"}
HEARTBEAT_V = {"ecg": 1e-3, "pectoralis": 1.5e-4}
BEAT_S, QRS_S = 0.83, 0.012


class Sites(NamedTuple):
    muscles: Sequence[str]
    neighbours: Sequence[tuple[str, str]]
    looser: dict[str, str]
    """Where an electrode of a looser name sits."""


ARM_SITES = Sites(list(ANATOMY), NEIGHBOURS, SITES)


class Electrodes:
    def __init__(
        self,
        sites: Sequence[str],
        mains_hz: float,
        rate_hz: float,
        rng: np.random.Generator,
        body: Sites = ARM_SITES,
    ) -> None:
        names = list(body.muscles)
        known = {name: names.index(body.looser.get(name, name)) for name in [*names, *body.looser]}
        known["ecg"] = 0
        sites = [site.partition("#")[0] for site in sites]  # `brachialis#2` is a second electrode
        for site in sites:
            if site not in known:
                advice = suggest(site, known)
                if body is ARM_SITES:
                    advice += '; for any other limb, use plant = "twin"'
                raise BadInput(f"the simulated wearer has no muscle {site!r}; {advice}")
        rows = [known[site] for site in sites]
        mixing = np.eye(len(names))
        for one, other in body.neighbours:
            mixing[names.index(one), names.index(other)] = CROSSTALK
            mixing[names.index(other), names.index(one)] = CROSSTALK
        sos = signal.butter(2, BAND_HZ, "bandpass", fs=rate_hz, output="sos")
        sos[0, :3] /= np.linalg.norm(signal.sosfilt(sos, signal.unit_impulse(2000)))  # unit RMS
        # Drawn for every muscle, so that a person does not change with the electrodes worn.
        mvc_rms_v = rng.uniform(0.3e-3, 0.6e-3, len(names))
        hum_v, phase, offset_v = rng.uniform(
            [5e-6, 0, -2e-5], [3e-5, 6.28, 2e-5], (len(names), 3)
        ).T
        table = records(
            len(rows),
            hum=hum_v[rows],
            phase=phase[rows],
            offset=offset_v[rows],
            mains=mains_hz,
            heartbeat=[HEARTBEAT_V.get(site, 0.0) for site in sites],
        )
        gains = (mixing * mvc_rms_v)[rows] * np.array([site != "ecg" for site in sites])[:, None]
        self._arguments = (rate_hz, sos, np.zeros((len(names), len(sos), 2)), gains, table)

    def sample(self, drive: Array, first: int, noise: Array, out: Array) -> None:
        """Fill `out` from sample number `first` on. Each takes two rows of `noise`."""
        _sample(drive, first, noise, out, *self._arguments)


@kernel
def _sample(
    drive: Array,
    first: int,
    noise: Array,
    out: Array,
    rate_hz: float,
    sos: Array,
    state: Array,
    mixing: Array,
    sites: Records,
) -> None:
    for n in range(len(out)):
        time, fibres, skin = (first + n) / rate_hz, noise[2 * n], noise[2 * n + 1]
        beat = (time % BEAT_S - BEAT_S / 2) / QRS_S
        for m in range(len(drive)):
            fibres[m] = drive[m] ** CURVE * run_sections(sos, state[m], 0, len(sos), fibres[m])
        for e in range(len(sites)):
            site = sites[e]
            volts = site.offset + NOISE_V * skin[e % len(skin)]
            volts += site.hum * math.sin(2 * math.pi * site.mains * time + site.phase)
            if site.heartbeat:
                volts += site.heartbeat * (1 - beat**2) * math.exp(-(beat**2) / 2)
            for m in range(len(drive)):
                volts += mixing[e, m] * fibres[m]
            out[n, e] = min(max(volts, -RANGE_V), RANGE_V)
