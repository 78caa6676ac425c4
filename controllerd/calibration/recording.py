"""A trial as calibration needs it: EMG, with angles and torques on the EMG's clock."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.files.sampled import interpolated, sampled
from controllerd.files.table import Column
from controllerd.files.trial import Trial
from controllerd.hal import units
from controllerd.myoprocessors.model import MAX_MUSCLES, Model, Source
from controllerd.settings import validated

ENVELOPE_RANGE = (-0.2, 10.0)
MAX_TORQUE_NM = 1e6
MAX_MISSING_SHARE = 0.1


@dataclass(frozen=True)
class Recording:
    name: str
    rate_hz: float
    time: Array
    emg: Array
    angles: Array
    torques: Array
    """NaN where it was not measured."""

    def part(self, rows: slice) -> Self:
        return replace(
            self,
            time=self.time[rows],
            emg=self.emg[rows],
            angles=self.angles[rows],
            torques=self.torques[rows],
        )


def sources(trial: Trial, columns: str) -> list[Source]:
    """The chosen columns, by names that will find them in other trials too."""
    chosen = trial.select(columns)
    names = [column.name for column in chosen]
    for name in names:
        if names.count(name) > 1:
            raise BadInput(f"{name!r} is chosen twice in {columns!r}; choose each column once")
    if len(chosen) > MAX_MUSCLES:
        raise BadInput(f"{columns!r} is {len(chosen)} columns; choose {MAX_MUSCLES} at most")
    return [validated(Source, {"name": c.name, "file": c.table.path.stem}) for c in chosen]


def find(trial: Trial, sources: Sequence[Source]) -> list[Column]:
    return [trial.find(source.name, source.file) for source in sources]


def recording_for(model: Model, trial: Trial, with_torque: bool) -> Recording:
    torques = model.torques if with_torque else []
    return read_recording(trial, model.emg_unit, model.muscles, model.angles, torques)


def read_recording(
    trial: Trial,
    emg_unit: str,
    muscles: Sequence[Source],
    angles: Sequence[Source] = (),
    torques: Sequence[Source] = (),
) -> Recording:
    emg = sampled(find(trial, muscles), emg_unit, trial.rate_hz)
    for muscle, values in zip(muscles, emg.values.T, strict=True):
        _check_emg(f"{trial.path}, column {muscle.name!r}", values, emg.time, emg_unit)
    angle = interpolated(find(trial, angles), units.RADIAN, trial.rate_hz, emg.time)
    if not np.isfinite(angle).all():
        raise BadInput(f"{trial.path}: the angles do not cover all of the EMG; fill or trim it")
    torque = interpolated(find(trial, torques), units.NEWTON_METRE, trial.rate_hz, emg.time)
    torque[~(np.abs(torque) < MAX_TORQUE_NM)] = np.nan
    missing = np.isnan(torque).any(axis=1).mean()
    if missing == 1:
        raise BadInput(
            f"{trial.path} has no torque from {emg.time[0]:g} to {emg.time[-1]:g} s, where its "
            "EMG is; put the files on one clock"
        )
    if missing > 0.01:
        message = f"{trial.path} lacks torque for {missing:.0%} of its EMG, which is left out"
        warnings.warn(message, stacklevel=2)
    return Recording(str(trial.path), emg.rate_hz, emg.time, emg.values, angle, torque)


def _check_emg(where: str, values: Array, time: Array, unit: str) -> None:
    missing = ~np.isfinite(values)
    if missing.any():
        problem = f"{where} lacks {missing.sum()} samples, the first at {time[missing][0]:g} s"
        if missing.mean() > MAX_MISSING_SHARE:
            raise BadInput(f"{problem}; trim the trial, or leave that channel out")
        warnings.warn(f"{problem}; each takes the value before it", stacklevel=2)
    low, high = values[~missing].min(), values[~missing].max()
    swings_both_ways = low < -0.5 * high < 0
    if unit == units.RATIO and (
        swings_both_ways or low < ENVELOPE_RANGE[0] or high > ENVELOPE_RANGE[1]
    ):
        raise BadInput(
            f"{where} runs from {low:.3g} to {high:.3g}, but a normalised envelope runs from 0 to "
            "about 1; calibrate raw EMG without --envelope, or name the unit, as in 'biceps (%)'"
        )
