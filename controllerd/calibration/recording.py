"""A trial as calibration needs it: EMG, with angles and torques on the EMG's clock."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from controllerd.calibration.moments import wearer_moments
from controllerd.compiled import Array
from controllerd.dsp.rate import is_far
from controllerd.dsp.verdicts import Judged
from controllerd.errors import BadInput
from controllerd.files import xdf
from controllerd.files.column import Column, distinct_names
from controllerd.files.sampled import (
    MAX_MISSING_SHARE,
    Sampled,
    interpolated,
    joint_angles,
    sampled,
    without_gaps,
)
from controllerd.files.span import longest_part, seconds
from controllerd.files.trial import ANGLE_GROUPS, EMG_GROUPS, TORQUE_GROUPS, Trial
from controllerd.files.xdf_chunks import MAGIC
from controllerd.hal import units
from controllerd.myoprocessors.model import MAX_MUSCLES, Model, Reference, Source
from controllerd.recording.format import CONTROL
from controllerd.settings import validated

ENVELOPE_RANGE = (-0.2, 10.0)
MAX_TORQUE_NM = 1e6


@dataclass(frozen=True)
class Recording:
    name: str
    rate_hz: float
    time: Array
    emg: Array
    angles: Array
    torques: Array
    """NaN where it was not measured."""
    simulated: bool = False
    judged: Judged | None = None
    """The loop's verdicts on the EMG, once `screened` has found them."""

    def part(self, rows: slice) -> Self:
        arrays = {key: getattr(self, key)[rows] for key in ("time", "emg", "angles", "torques")}
        judged = self.judged and Judged(self.judged.verdicts[rows], self.judged.artefacts[rows])
        return replace(self, **arrays, judged=judged)


def sources(trial: Trial, columns: str | None, groups: Sequence[str] = ()) -> list[Source]:
    """The chosen columns, by names that will find them in other trials too.

    From the daemon's own recordings, `emg.biceps` becomes `biceps`, as a rig calls it.
    """
    chosen = trial.select(columns) if columns is not None else []
    names = [
        rest if group in groups and column.table.label.startswith("controllerd-") else name
        for column, name in zip(chosen, distinct_names(chosen), strict=True)
        for group, _, rest in [column.name.partition(".")]
    ]
    if len(chosen) > MAX_MUSCLES:
        raise BadInput(f"{columns!r} is {len(chosen)} columns; choose {MAX_MUSCLES} at most")
    for name in names:
        if names.count(name) > 1:
            raise BadInput(f"{name!r} is chosen twice in {columns!r}; choose each column once")
    labels = [column.table.label for column in chosen]
    return [validated(Source, {"name": n, "file": f}) for n, f in zip(names, labels, strict=True)]


def open_trial(path: Path, rate_hz: float | None = None, degrees: bool = False) -> Trial:
    """A recording of the daemon also gets `moment.<joint>`: the wearer's own torque."""
    trial = Trial(path, rate_hz, degrees)
    controls = [table for table in trial.tables if table.label == CONTROL]
    trial.tables += filter(None, map(wearer_moments, controls))
    return trial


def find(trial: Trial, sources: Sequence[Source], groups: Sequence[str] = ()) -> list[Column]:
    return [trial.find(source.name, source.file, groups) for source in sources]


def recording_for(model: Model, trial: Trial, with_torque: bool) -> Recording:
    torques = (model.reference or model.torques) if with_torque else []
    return read_recording(trial, model.emg_unit, model.electrodes, model.angles, torques)


def read_recording(
    trial: Trial,
    emg_unit: str,
    electrodes: Sequence[Source],
    angles: Sequence[Source] = (),
    torques: Sequence[Source] | Reference = (),
) -> Recording:
    columns = find(trial, electrodes, EMG_GROUPS[emg_unit])
    emg = sampled(columns, emg_unit, trial.rate_hz)
    stated_hz = columns[0].table.nominal_rate_hz
    if stated_hz and is_far(emg.rate_hz, stated_hz):
        warnings.warn(
            f"the EMG in {trial.path} came at {emg.rate_hz:.0f} Hz, not the {stated_hz:g} Hz that "
            "it states, and is taken as it came; check the device's rate and link",
            stacklevel=2,
        )
    _check_missing(trial.path, electrodes, emg)
    if emg_unit == units.RATIO:
        for electrode, values in zip(electrodes, emg.values.T, strict=True):
            _check_envelope(f"{trial.path}, column {electrode.name!r}", values[np.isfinite(values)])
    angle = joint_angles(find(trial, angles, ANGLE_GROUPS), trial, emg.time)
    if isinstance(torques, Reference):
        forces = find(trial, torques.forces)
        force = without_gaps(forces, units.NEWTON, trial.rate_hz, emg.time) if forces else None
        pose = joint_angles(find(trial, torques.angles, ANGLE_GROUPS), trial, emg.time)
        torque = torques.arm.torque(pose, emg.rate_hz, force)
    else:
        torque = interpolated(
            find(trial, torques, TORQUE_GROUPS), units.NEWTON_METRE, trial.rate_hz, emg.time
        )
    torque[~(np.abs(torque) < MAX_TORQUE_NM)] = np.nan
    missing = np.isnan(torque).any(axis=1).mean()
    if missing > 0.5:
        raise BadInput(
            f"{trial.path} lacks torque for {missing:.0%} of its EMG, which runs from "
            f"{seconds(emg.time[0])} to {seconds(emg.time[-1])}; put the files on one clock, or "
            "trim the EMG"
        )
    if missing > 0.01:
        message = f"{trial.path} lacks torque for {missing:.0%} of its EMG, which is left out"
        warnings.warn(message, stacklevel=2)
    simulated = any(_is_of_a_simulated_rig(path) for path in {table.path for table in trial.tables})
    return Recording(str(trial.path), emg.rate_hz, emg.time, emg.values, angle, torque, simulated)


def _is_of_a_simulated_rig(path: Path) -> bool:
    """Any stream may say so: LabRecorder can keep the EMG without the control stream."""
    with path.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            return False
    infos = xdf.headers(path)
    return any(xdf.text(info, "desc", "controllerd", "simulated") == "true" for info in infos)


def _check_missing(path: Path, electrodes: Sequence[Source], emg: Sampled) -> None:
    lacking = ~np.isfinite(emg.values.T)
    names = [f"{path}, column {electrode.name!r}" for electrode in electrodes]
    if len(names) > 1 and (lacking == lacking[0]).all():
        names = [f"the EMG in {path}"]
    for name, missing in zip(names, lacking, strict=False):
        if missing.any():
            first = emg.time[missing][0]
            problem = f"{name} lacks {missing.sum()} samples, the first at {seconds(first)}"
            if missing.mean() > MAX_MISSING_SHARE:
                part = longest_part(emg.time, missing[:-1] | missing[1:])
                raise BadInput(f"{problem}; choose other channels, or {part}")
            warnings.warn(f"{problem}; each takes the value before it", stacklevel=2)


def _check_envelope(where: str, values: Array) -> None:
    low, high = values.min(), values.max()
    swings_both_ways = low < -0.5 * high < 0
    if swings_both_ways or low < ENVELOPE_RANGE[0] or high > ENVELOPE_RANGE[1]:
        raise BadInput(
            f"{where} runs from {low:.3g} to {high:.3g}, but a normalised envelope runs from 0 to "
            "about 1; calibrate raw EMG without --envelope, or name the unit, as in 'biceps (%)'"
        )
