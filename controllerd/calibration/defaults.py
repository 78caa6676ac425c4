"""The settings of a chain that can be told from the recordings, where the user gave none."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import scipy

from controllerd.calibration.recording import Recording
from controllerd.dsp.chain import Chain

HUM_RATIO = 2.0
"""Hum is a line this many times as strong as the spectrum beside it."""
MAX_LISTENING_S = 60


def suited(chain: Chain, recordings: Sequence[Recording], given: Collection[str]) -> Chain:
    """`given` names the keys that must stay as they are."""
    found: dict[str, Any] = {"remove_offset": chain.remove_offset or has_offset(recordings)}
    found["band_pass_hz"] = chain.band_at(min(each.rate_hz for each in recordings))
    if chain.mains_hz:
        found["mains_hz"] = mains_hz(recordings) or chain.mains_hz
    return chain.model_copy(update={key: found[key] for key in found if key not in given})


def has_offset(recordings: Sequence[Recording]) -> bool:
    """Whether any channel sits further from zero than its EMG swings."""
    emgs = [np.nan_to_num(each.emg[: round(MAX_LISTENING_S * each.rate_hz)]) for each in recordings]
    swing = np.max([emg.std(axis=0) for emg in emgs], axis=0)
    return any((np.abs(np.median(emg, axis=0)) > swing).any() for emg in emgs)


def mains_hz(recordings: Sequence[Recording]) -> int | None:
    """50 or 60, whichever stands out more; None if neither does."""
    spectra = [_quiet_spectrum(each) for each in recordings]
    if not (usable := [spectrum for spectrum in spectra if spectrum is not None]):
        return None
    power = np.mean(usable, axis=0)

    def stands_out(hertz: int) -> float:
        beside = np.r_[hertz - 6 : hertz - 2, hertz + 3 : hertz + 7]
        return float((power[hertz] - power[beside].max(axis=0)).max())

    strongest = max((50, 60), key=stands_out)
    return strongest if stands_out(strongest) > np.log(HUM_RATIO) else None


def _quiet_spectrum(recording: Recording) -> np.ndarray | None:
    """The mean logarithm of the power at each hertz, in which rest counts as much as effort."""
    second = round(recording.rate_hz)
    emg = np.nan_to_num(recording.emg[: MAX_LISTENING_S * second])
    if second < 140 or len(emg) < 2 * second:
        return None
    power = scipy.signal.spectrogram(emg.T, second, "hann", second, second // 2)[2]
    return np.log(power[:, :70] + 1e-300).mean(axis=2).T
