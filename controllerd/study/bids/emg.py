"""A recording's raw EMG as BDF+, sample for sample."""

import math
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import IO

import edfio
import numpy as np

from controllerd.analysis.derived import ecg_name
from controllerd.analysis.effort import ECG
from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.hal import Channel, units
from controllerd.hal.trace import Trace
from controllerd.recording.format import EMG
from controllerd.recording.session import Header
from controllerd.study.bids.text import Row, labels

LABEL_LETTERS = 16
LONGEST_RECORD_S = 30
"""A record holds a whole number of samples, so 1925.926 Hz needs one of 27 s."""
MAX_SAMPLES = 250_000_000
"""Over all channels. Each takes 7 bytes of memory while the file is written."""
LARGEST = 1e6
"""In mV. No reading is as large, and BDF's header could not hold much more."""
GAP_S = 0.1


@dataclass(frozen=True)
class Written:
    rate_hz: float
    time: Array
    """Of each sample, on the recording's clock."""
    channels: list[Row]
    """For channels.tsv."""

    def onset(self, time: float) -> float:
        """In the BDF file, which counts samples, and so knows nothing of drift or gaps."""
        return round(int(np.searchsorted(self.time, time - 1e-9)) / self.rate_hz, 6)

    def gaps(self) -> Array:
        """The times at which samples came again after a silence."""
        return self.time[1:][np.diff(self.time) > GAP_S]


def write_emg(header: Header, path: Path) -> Written:
    layout = header.layouts.get(EMG)
    channels = [c for c in layout.channels if c.name.startswith("emg.")] if layout else []
    if not (layout and channels):
        raise BadInput(f"{header.path} has no EMG; move it out of the study")
    rate = Fraction(layout.rate_hz).limit_denominator(LONGEST_RECORD_S)
    names = labels((c.name.removeprefix("emg.") for c in channels), r"0-9a-zA-Z_", LABEL_LETTERS)
    heart = ecg_name(header)
    signals, rows = [], []
    with ExitStack() as stack:
        # One channel at a time is in memory as floats. The others wait on the disk.
        spools = [stack.enter_context(tempfile.TemporaryFile(dir=path.parent)) for _ in channels]
        time = _spool(header, spools)
        for channel, (muscle, label), spool in zip(channels, names.items(), spools, strict=True):
            spool.seek(0)
            signal, unreadable = _signal(np.fromfile(spool), channel, label, rate)
            signals.append(signal)
            rows.append(_row(signal, muscle, muscle == heart or muscle.lower() == ECG, unreadable))
    seconds = len(time) / float(rate)
    padding_s = -len(time) % rate.numerator / float(rate)
    padding = [edfio.EdfAnnotation(seconds, padding_s, "BAD_ACQ_SKIP")] if padding_s else []
    edfio.Bdf(signals, data_record_duration=rate.denominator, annotations=padding).write(path)
    return Written(float(rate), time, rows)


def _spool(header: Header, spools: Sequence[IO[bytes]]) -> Array:
    times = []
    count = 0

    def take(name: str, piece: Trace) -> None:
        nonlocal count
        if name != EMG:
            return
        count += len(piece.time) * len(spools)
        if count > MAX_SAMPLES:
            raise BadInput(
                f"{header.path} has over {MAX_SAMPLES:,} samples of EMG, which is more than "
                "one file of a data set takes; record shorter conditions"
            )
        times.append(piece.time.copy())
        for spool, values in zip(spools, piece["emg"].T, strict=True):
            spool.write(values.astype(float).tobytes())

    header.scan(take, lambda name, event: None)
    if count < 2 * len(spools):
        raise BadInput(f"{header.path} has no EMG samples; move it out of the study")
    return np.concatenate(times)


def _signal(
    values: Array, channel: Channel, label: str, rate: Fraction
) -> tuple[edfio.BdfSignal, int]:
    """And how many of its samples were no number."""
    is_raw = channel.unit == units.VOLT
    values *= 1000 if is_raw else 1
    is_unreadable = ~(np.abs(values) < LARGEST)
    values[is_unreadable] = 0
    peak = (math.floor(1000 * np.abs(values).max()) + 1) / 1000
    signal = edfio.BdfSignal(
        np.pad(values, (0, -len(values) % rate.numerator), "edge"),  # to a whole record
        float(rate),
        label=label,
        physical_dimension="mV" if is_raw else "",
        physical_range=(-peak, peak),
    )
    return signal, int(is_unreadable.sum())


def _row(signal: edfio.BdfSignal, muscle: str, is_heart: bool, unreadable: int) -> Row:
    return {
        "name": signal.label,
        "type": "ECG" if is_heart else "EMG",
        "units": signal.physical_dimension,
        "target_muscle": None if is_heart else muscle,
        "status": "bad" if unreadable else "good",
        "status_description": f"{unreadable} samples were no number, and are 0"
        if unreadable
        else None,
    }
