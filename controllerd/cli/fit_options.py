"""What `calibrate` and `compare` both ask: the trials, their columns, and how to fit them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from controllerd.cli import options
from controllerd.errors import BadInput

if TYPE_CHECKING:
    from controllerd.calibration.fit import Calibration
    from controllerd.calibration.recording import Recording

_OPTIONS = [
    click.argument("trials", nargs=-1, required=True, type=options.PATH, metavar="TRIAL..."),
    click.option("--emg", required=True, metavar="COLS", help="Names, globs or column numbers."),
    click.option("--torque", metavar="COLS", help="The reference torques."),
    click.option("--angle", metavar="COLS", help="Joint angles."),
    click.option("--envelope", is_flag=True, help="The EMG columns are normalised envelopes."),
    options.rate_option,
    options.degrees_option,
    click.option("--rest", type=options.PATH, metavar="TRIAL", help="A recording of rest."),
    click.option("--mvc", type=options.PATH, metavar="TRIAL", help="One of maximal contractions."),
    click.option("--ecg", metavar="COL", help="Remove this heartbeat, as fitted on --rest."),
    click.option("--drift/--no-drift", default=None, help="Let rest levels follow the electrodes."),
    click.option(
        "--set",
        "changes",
        multiple=True,
        metavar="KEY=VALUE",
        help="Change the chain: preset=lotti.",
    ),
    click.option(
        "--option",
        "choices",
        multiple=True,
        metavar="KEY=VALUE",
        help="For the kind: tendon=rigid.",
    ),
    click.option("--osim", type=options.PATH, metavar="FILE", help="The anatomy for a Hill model."),
    click.option(
        "--map",
        "names",
        multiple=True,
        metavar="PART=COL[+COL]",
        help="Columns for a muscle or joint.",
    ),
    click.option("--force", metavar="COLS", help="No --torque: work it out from this hand force."),
    click.option("--fit-angle", is_flag=True, help="No --torque: fit to the elbow's angle alone."),
    click.option(
        "--arm",
        "body",
        multiple=True,
        metavar="KEY=VALUE",
        help="height_m, mass_kg, load_kg or plane.",
    ),
]


def fit_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@dataclass(frozen=True)
class Request:
    trials: tuple[Path, ...]
    emg: str
    torque: str | None
    angle: str | None
    envelope: bool
    rate: float | None
    degrees: bool
    rest: Path | None
    mvc: Path | None
    ecg: str | None
    drift: bool | None
    changes: tuple[str, ...]
    choices: tuple[str, ...]
    osim: Path | None
    names: tuple[str, ...]
    force: str | None
    fit_angle: bool
    body: tuple[str, ...]

    def __post_init__(self) -> None:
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

    def load(self, kind: str) -> "tuple[Calibration, list[Recording]]":
        from controllerd.calibration.electrodes import Electrodes
        from controllerd.calibration.fit import Calibration
        from controllerd.calibration.recording import open_trial, read_recording, sources
        from controllerd.dsp.chain import Chain
        from controllerd.files.trial import ANGLE_GROUPS, EMG_GROUPS, TORQUE_GROUPS, Trial
        from controllerd.hal import units
        from controllerd.mechanics.reference_torque import Arm
        from controllerd.myoprocessors.model import Reference
        from controllerd.settings import validated

        chain = (
            None
            if self.envelope
            else validated(Chain, options.parse_changes(self.changes), "--set")
        )
        arm = validated(Arm, options.parse_changes(self.body), "--arm")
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
        choices: dict[str, Any] = options.parse_changes(self.choices)
        choices |= {"osim": str(self.osim)} if self.osim else {}
        names = {part: columns.split("+") for part, columns in options.pairs(self.names).items()}
        return Calibration(
            kind, electrodes, torques, angles, choices, names, arm, reference, self.drift
        ), recordings
