"""Plays the EMG of a recording at its own pace."""

from pathlib import Path

import numpy as np
from pydantic import Field

from controllerd import hal
from controllerd.files.sampled import joint_angles, sampled
from controllerd.files.trial import ANGLE_GROUPS, EMG_GROUPS, Trial
from controllerd.hal import BadInput, Channel, Driver, Rig, Stream, listed, units


class Playback(Driver):
    class Settings(hal.Settings):
        trial: str
        columns: str | None = Field(None, description="One for each muscle; by default, by name")
        files: dict[str, str] = Field({}, description="For a muscle, the file that holds it")
        angles: dict[str, str | None] = Field({}, description="To play too, each with its file")
        degrees: bool = False
        envelope: bool = Field(False, description="The columns are normalised envelopes")
        rate_hz: float | None = Field(None, gt=0)

    def __init__(self, settings: Settings, rig: Rig) -> None:
        trial = Trial(Path(settings.trial), settings.rate_hz, settings.degrees)
        advice = f"give --emg one column for each of: {listed(rig.muscles, most=64)}"
        unit = units.RATIO if settings.envelope else units.VOLT
        if settings.columns:
            columns = trial.select(settings.columns)
            if len(columns) != len(rig.muscles):
                raise BadInput(f"{len(columns)} columns are chosen; {advice}")
        else:
            try:
                columns = [
                    trial.find(name, settings.files.get(name), EMG_GROUPS[unit])
                    for name in rig.muscles
                ]
            except BadInput as error:
                raise BadInput(f"{error}. To play other columns, {advice}") from None
        emg = sampled(columns, unit, settings.rate_hz)
        angles = joint_angles(
            [trial.find(*angle, ANGLE_GROUPS) for angle in settings.angles.items()], trial, emg.time
        )
        self._samples, self._played = np.hstack([emg.values, angles]), 0
        channels = [Channel(f"emg.{muscle}", unit) for muscle in rig.muscles]
        channels += [Channel(f"pose.{name}", units.RADIAN) for name in settings.angles]
        self._stream = Stream("emg", channels, emg.rate_hz)
        self.streams = [self._stream]
        self._start: float | None = None

    def read(self, now: float) -> None:
        if self._start is None:
            self._start = now
        rate = self._stream.rate_hz
        due = int((now - self._start) * rate + 1e-3) + 1  # the margin absorbs rounding in `now`
        self.finished = due > len(self._samples)
        due = min(due, len(self._samples))
        if due > self._played:
            self._stream.push(self._samples[self._played : due], self._start + (due - 1) / rate)
            self._played = due
