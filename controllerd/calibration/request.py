"""What to fit, as a user names it: trials, their columns, and choices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from controllerd.calibration.adapt import check_adaptable
from controllerd.calibration.auto import AUTO, best_model
from controllerd.calibration.defaults import suited
from controllerd.calibration.electrodes import Electrodes
from controllerd.calibration.excerpts import recordings_to_fit
from controllerd.calibration.fit import Calibration
from controllerd.calibration.recording import (
    Recording,
    open_trial,
    read_recording,
    recording_for,
    sources,
)
from controllerd.calibration.response import RIG_DELAY_MS
from controllerd.dsp.chain import Chain
from controllerd.errors import BadInput, listed
from controllerd.files.trial import ANGLE_GROUPS, EMG_GROUPS, TORQUE_GROUPS, Trial
from controllerd.hal import units
from controllerd.mechanics.reference_torque import Arm
from controllerd.myoprocessors.model import Model, Reference, Source, check_person, load_model
from controllerd.settings import validated


@dataclass(frozen=True)
class Request:
    trials: tuple[Path, ...]
    emg: str | None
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
    earlier: Path | None = None
    max_delay_ms: float | None = None

    def __post_init__(self) -> None:
        check_person(self.person)
        if not self.trials:
            raise BadInput("no trial is named; give one at least")
        if self.envelope and (self.rest or self.mvc or self.changes or self.ecg):
            raise BadInput(
                "--rest, --mvc, --ecg and --set are for raw EMG; drop them, or --envelope"
            )
        references = sum(map(bool, (self.torque, self.force, self.fit_angle)))
        if self.earlier:
            if self.changes or self.choices or self.osim or self.names or self.drift is not None:
                raise BadInput(
                    "--from keeps the model's chain and parameters; drop --set, --option, "
                    "--osim, --map and --drift"
                )
        elif not self.emg:
            raise BadInput("name the EMG's columns with --emg COLS")
        if references > 1 or not (references or self.earlier):
            raise BadInput("give one reference: --torque COLS, --force COLS or --fit-angle")
        if len({path.resolve() for path in self.trials}) < len(self.trials):
            raise BadInput("a trial is named twice, and would be scored on itself; name each once")

    def fit(self, kind: str) -> Model:
        calibration, recordings = self._return_visit(kind) if self.earlier else self.load(kind)
        if calibration.kind == AUTO:
            model = best_model(calibration, recordings, self.changes)
        else:
            model = calibration.run(recordings)
        # Simulated rest or MVC levels alone would scale a real person's EMG wrongly.
        used = [*recordings, calibration.electrodes.rest, calibration.electrodes.mvc]
        simulated = any(recording.simulated for recording in used if recording)
        whose = {"person": self.person, "simulated": simulated}
        if earlier := calibration.earlier:
            whose = {"person": self.person or earlier.person}
            whose["simulated"] = simulated or earlier.simulated
        return model.model_copy(update=whose)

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
        recordings = recordings_to_fit(
            opened,
            unit,
            muscles,
            lambda trial: read_recording(trial, unit, muscles + ecg, angles, reference or torques),
        )
        rest, mvc = self._rest_and_mvc(unit, muscles + ecg)
        if chain:
            chain = suited(chain, [*recordings, *filter(None, [rest, mvc])], self.changes)
        electrodes = Electrodes(chain, muscles, rest, mvc, ecg[0] if ecg else None)
        choices: dict[str, Any] = dict(self.choices)
        choices |= {"osim": str(self.osim)} if self.osim else {}
        calibration = Calibration(
            kind, electrodes, torques, angles, choices, self.names, arm, reference, self.drift
        )
        is_of_a_rig = any((muscle.file or "").startswith("controllerd-") for muscle in muscles)
        usual_ms = RIG_DELAY_MS if is_of_a_rig and kind == AUTO else None
        return replace(calibration, max_delay_ms=self.max_delay_ms or usual_ms), recordings

    def _return_visit(self, kind: str) -> tuple[Calibration, list[Recording]]:
        """The earlier model names the columns, so any that are given only have to agree."""
        assert self.earlier
        earlier = load_model(self.earlier)
        check_adaptable(earlier, self.person, kind)
        if not earlier.torques:
            raise BadInput("--from has only EMG levels; use `protocol recalibration` on its rig")
        opened = [open_trial(path, self.rate, self.degrees) for path in self.trials]
        for columns, groups, known in (
            (self.emg, EMG_GROUPS[earlier.emg_unit], earlier.muscle_names),
            (self.torque, TORQUE_GROUPS, earlier.torque_names),
        ):
            given = [source.name for source in sources(opened[0], columns, groups)]
            if given and sorted(given) != sorted(known):
                raise BadInput(
                    f"--from has the columns {listed(known)}, not {listed(given)}; "
                    "give them those names, or calibrate afresh"
                )
        if reference := earlier.reference:  # today's load may be another
            arm = validated(Arm, reference.arm.model_dump() | dict(self.body), "--arm")
            reference = reference.model_copy(update={"arm": arm})
            earlier = earlier.model_copy(update={"reference": reference})
        read = partial(recording_for, earlier, with_torque=True)
        recordings = recordings_to_fit(opened, earlier.emg_unit, earlier.electrodes, read)
        rest, mvc = self._rest_and_mvc(earlier.emg_unit, earlier.electrodes)
        return Calibration.of_a_return(earlier, rest, mvc), recordings

    def _rest_and_mvc(self, unit: str, electrodes: Sequence[Source]) -> list[Recording | None]:
        return [
            read_recording(Trial(path, self.rate), unit, electrodes) if path else None
            for path in (self.rest, self.mvc)
        ]
