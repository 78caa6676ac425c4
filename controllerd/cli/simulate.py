from pathlib import Path
from typing import Any

import click

from controllerd.cli import options
from controllerd.errors import Failure, printable

MAX_S = 86_400
BASELINE = "transparent"
FORMS = {
    "human_work_j": ".1f",
    "tracking_rmse_deg": ".2f",
    "tracking_r2": ".3f",
    "muscle_rms": ".3f",
}

Scores = dict[str, Any]


@click.command("simulate")
@options.profile_argument
@click.option("--mode", required=True, metavar="NAME")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Picks the simulated person.")
@click.option(
    "--duration",
    type=options.Number(0, MAX_S, min_open=True),
    metavar="S",
    help="Time scored. [default: whole cycles, about 29 s]",
)
@click.option(
    "--practice",
    type=options.Number(0, MAX_S),
    metavar="S",
    help="Time in the mode before that. [default: whole cycles, about 72 s]",
)
@click.option(
    "--baseline/--no-baseline",
    default=True,
    help="Also score `transparent`, with the same person. [default: yes]",
)
@options.model_option
@options.set_option
@options.json_option
def command(
    profile: str,
    mode: str,
    seed: int | None,
    duration: float | None,
    practice: float | None,
    baseline: bool,
    model: Path | None,
    changes: tuple[str, ...],
    as_json: bool,
) -> None:
    """Score a mode beside `transparent`, in closed-loop simulation, faster than real time."""
    from controllerd.config.profile_file import load_profile
    from controllerd.myoprocessors.model import load_model
    from controllerd.protocols import simulated_rig
    from controllerd.protocols.fixed_plant import warn_of_a_fixed_plant
    from controllerd.protocols.start import check_mode
    from controllerd.protocols.wearer_cache import simulated_model

    rig = load_profile(profile, options.parse_changes(changes))
    check_mode(rig, mode)
    warn_of_a_fixed_plant(rig)
    if seed is not None:
        rig = simulated_rig.with_simulator(rig, seed=seed)
    person = load_model(model) if model else simulated_model(rig)
    scores = simulated_rig.simulate(rig, person, mode, duration, practice)
    usual = None
    if baseline and mode != BASELINE and BASELINE in rig.modes and not _failed_law(scores):
        usual = simulated_rig.simulate(rig, person, BASELINE, duration, practice)
    saved = _work_saved(scores, usual) if usual else None

    runs = [scores, usual] if usual else [scores]
    if as_json:
        options.show(scores | {"baseline": usual, "work_saved": saved}, as_json)
    else:
        _report(runs, saved)
    for run in runs:
        if fault := _failed_law(run):
            raise Failure(f"{run['mode']!r} could not be scored ({fault}); mend its law")


def _failed_law(scores: Scores) -> str | None:
    return next((fault for fault in scores["faults"] if fault.startswith("law_failed")), None)


def _work_saved(scores: Scores, usual: Scores) -> float | None:
    """As a share. After a fault the mode was no longer running, so there is none to give."""
    if scores["faults"] or usual["faults"] or not usual["human_work_j"] > 0:
        return None
    return 1 - scores["human_work_j"] / usual["human_work_j"]


def _report(runs: list[Scores], saved: float | None) -> None:
    first = runs[0]
    rows = [("", [run["mode"] for run in runs])]
    for key, form in FORMS.items():
        rows.append((key, ["" if run[key] is None else format(run[key], form) for run in runs]))
    for muscle in first["muscles"]:
        rows.append((f"  {muscle}", [f"{run['muscles'][muscle]:.3f}" for run in runs]))
    rows.append(("faults", [str(len(run["faults"])) for run in runs]))

    click.echo(
        f"Simulated: {first['duration_s']:.3g} s scored, "
        f"after {first['practice_s']:.3g} s of practice"
    )
    left = max(len(label) for label, _ in rows)
    width = 3 + max(len(cell) for _, cells in rows for cell in cells)
    for label, cells in rows:
        click.echo(printable(f"{label:{left}}" + "".join(f"{cell:>{width}}" for cell in cells)))
    for run in runs:
        for fault in run["faults"]:
            click.echo(printable(f"fault in {run['mode']}: {fault}"))
    if saved is not None:
        verb = "saves" if saved >= 0 else "adds"
        click.echo(f"{first['mode']} {verb} {100 * abs(saved):.0f} % of the work in {BASELINE}")
