"""What to fit, as a user names it: trials, their columns, and choices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from controllerd.calibration.compare import best_model
from controllerd.calibration.electrodes import Electrodes
from controllerd.calibration.fit import Calibration
from controllerd.calibration.recording import Recording, open_trial, read_recording, sources
from controllerd.dsp.chain import Chain
from controllerd.errors import BadInput
from controllerd.files.trial import ANGLE_GROUPS, EMG_GROUPS, TORQUE_GROUPS, Trial
from controllerd.hal import units
from controllerd.mechanics.reference_torque import Arm
from controllerd.myoprocessors.model import Model, Reference, check_person
from controllerd.settings import validated


@dataclass(frozen=True)
class Request:
    trials: tuple[Path, ...]
    emg: str
    torque: str | None
    angle: str | None
    envelope: bool
    rate: float | None
    degrees: bool
    rest: Path | None = None
    mvc: Path | None = None
    ecg: str | None = None
    drift: bool | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    choices: Mapping[str, Any] = field(default_factory=dict)
    osim: Path | None = None
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    force: str | None = None
    fit_angle: bool = False
    body: Mapping[str, Any] = field(default_factory=dict)
    person: str | None = None

    def __post_init__(self) -> None:
        check_person(self.person)
        if not self.trials:
            raise BadInput("no trial is named; give one at least")
        if self.envelope and (self.rest or self.mvc or self.changes or self.ecg):
            raise BadInput(
                "--rest, --mvc, --ecg and --set are for raw EMG; drop them, or --envelope"
            )
        if bool(self.torque) == bool(self.force or self.fit_angle) or (
            self.force and self.fit_angle
        ):
            raise BadInput("give one reference: --torque COLS, --force COLS or --fit-angle")
        if len({path.resolve() for path in self.trials}) < len(self.trials):
            raise BadInput("a trial is named twice, and would be scored on itself; name each once")

    def fit(self, kind: str) -> Model:
        calibration, recordings = self.load(kind)
        if kind == "auto":
            model = best_model(calibration, recordings)
        else:
            model = calibration.run(recordings)
        # Simulated rest or MVC levels alone would scale a real person's EMG wrongly.
        used = [*recordings, calibration.electrodes.rest, calibration.electrodes.mvc]
        simulated = any(recording.simulated for recording in used if recording)
        return model.model_copy(update={"person": self.person, "simulated": simulated})

    def load(self, kind: str) -> tuple[Calibration, list[Recording]]:
        chain = None if self.envelope else validated(Chain, dict(self.changes), "--set")
        arm = validated(Arm, dict(self.body), "--arm")
        unit = units.RATIO if self.envelope else units.VOLT
        opened = [open_trial(path, self.rate, self.degrees) for path in self.trials]
        muscles, torques, angles, forces, ecg = (
            sources(opened[0], columns, groups)
            for columns, groups in (
                (self.emg, EMG_GROUPS[unit]),
                (self.torque, TORQUE_GROUPS),
                (self.angle, ANGLE_GROUPS),
                (self.force, ()),
                (self.ecg, EMG_GROUPS[unit]),
            )
        )
        if len(ecg) > 1 or (ecg and ecg[0] in muscles):
            raise BadInput("--ecg is one column, which is not among --emg; mend one of them")
        reference = None
        if not torques:
            described = {
                "arm": arm,
                "angles": angles,
                "forces": forces,
                "fit_angle": self.fit_angle,
            }
            reference = validated(Reference, described)
            torques = reference.torques
        recordings = [
            read_recording(t, unit, muscles + ecg, angles, reference or torques) for t in opened
        ]
        rest, mvc = (
            read_recording(Trial(path, self.rate), unit, muscles + ecg) if path else None
            for path in (self.rest, self.mvc)
        )
        electrodes = Electrodes(chain, muscles, rest, mvc, ecg[0] if ecg else None)
        choices: dict[str, Any] = dict(self.choices)
        choices |= {"osim": str(self.osim)} if self.osim else {}
        return Calibration(
            kind, electrodes, torques, angles, choices, self.names, arm, reference, self.drift
        ), recordings
