from pathlib import Path

import click

from controllerd.cli import options

MAX_S = 86_400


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
@options.model_option
@options.set_option
@options.json_option
def command(
    profile: str,
    mode: str,
    seed: int | None,
    duration: float | None,
    practice: float | None,
    model: Path | None,
    changes: tuple[str, ...],
    as_json: bool,
) -> None:
    """Score a mode in closed-loop simulation, faster than real time."""
    from controllerd.config.profile_file import load_profile
    from controllerd.myoprocessors.model import load_model
    from controllerd.protocols import simulated_rig
    from controllerd.protocols.self_calibration import calibrate_simulated
    from controllerd.protocols.start import check_mode

    rig = load_profile(profile, options.parse_changes(changes))
    check_mode(rig, mode)
    if seed is not None:
        rig = simulated_rig.with_simulator(rig, seed=seed)
    person = load_model(model) if model else calibrate_simulated(rig)
    options.show(simulated_rig.simulate(rig, person, mode, duration, practice), as_json)
