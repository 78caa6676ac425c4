import warnings
from pathlib import Path

import click

from controllerd.cli import options
from controllerd.errors import BadInput


@click.command("calibrate")
@click.argument("kind")
@click.argument("trials", nargs=-1, required=True, type=options.PATH, metavar="TRIAL...")
@click.option("--emg", required=True, metavar="COLS", help="Names, globs or column numbers.")
@click.option("--torque", required=True, metavar="COLS", help="The reference torques.")
@click.option("--angle", metavar="COLS", help="Joint angles, for kinds that use them.")
@click.option("--envelope", is_flag=True, help="The EMG columns are normalised envelopes.")
@click.option("--rest", type=options.PATH, metavar="TRIAL", help="A recording of rest.")
@click.option("--mvc", type=options.PATH, metavar="TRIAL", help="One of maximal contractions.")
@options.rate_option
@click.option(
    "--set", "changes", multiple=True, metavar="KEY=VALUE", help="Change the chain: mains_hz=60."
)
@click.option("-o", "--output", required=True, type=options.PATH, metavar="MODEL")
@options.json_option
def command(
    kind: str,
    trials: tuple[Path, ...],
    emg: str,
    torque: str,
    angle: str | None,
    envelope: bool,
    rest: Path | None,
    mvc: Path | None,
    rate: float | None,
    changes: tuple[str, ...],
    output: Path,
    as_json: bool,
) -> None:
    """Fit a person's model. KIND is linear, nlmap or a plugin's name."""
    from controllerd import plugins
    from controllerd.calibration.fit import Calibration
    from controllerd.calibration.recording import read_recording, sources
    from controllerd.cli.score_table import print_scores
    from controllerd.dsp.envelope import Chain
    from controllerd.files.output import check_output
    from controllerd.files.trial import Trial
    from controllerd.hal import units
    from controllerd.myoprocessors.model import FORMAT
    from controllerd.settings import validated

    uses_angles = plugins.load("myoprocessor", kind).uses_angles
    if envelope and (rest or mvc or changes):
        raise BadInput("--rest, --mvc and --set are for raw EMG; drop them, or --envelope")
    if uses_angles and not angle:
        raise BadInput(f"a {kind} model needs joint angles; add --angle COLS")
    chain = None if envelope else validated(Chain, options.parse_changes(changes), "--set")
    unit = units.RATIO if envelope else units.VOLT
    if len({path.resolve() for path in trials}) < len(trials):
        raise BadInput("a trial is named twice, and would be scored on itself; name each once")
    check_output(output, trials, lambda start: f'"{FORMAT}"' in start)

    opened = [Trial(path, rate) for path in trials]
    muscles, torques = sources(opened[0], emg), sources(opened[0], torque)
    angles = sources(opened[0], angle) if angle else []
    if angles and not uses_angles:
        warnings.warn(f"a {kind} model does not use angles; --angle is left out", stacklevel=1)
        angles = []
    recordings = [read_recording(trial, unit, muscles, angles, torques) for trial in opened]
    levels = [read_recording(Trial(p, rate), unit, muscles) if p else None for p in (rest, mvc)]
    model = Calibration(kind, chain, muscles, torques, angles, *levels).run(recordings)
    model.save(output)

    if as_json:
        names = {"muscles": model.muscle_names, "torques": model.torque_names}
        options.show({"model": str(output), "kind": kind, **names, "scores": model.scores}, True)
        return
    click.echo(f"wrote {output}: {kind}, {len(muscles)} muscles")
    if model.scores:
        print_scores(f"Cross-validated, {model.scores['method']}:", model.scores["torques"])
