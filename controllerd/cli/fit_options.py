"""What `calibrate` and `compare` both ask: the trials, their columns, and how to fit them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from controllerd.cli import options

if TYPE_CHECKING:
    from controllerd.calibration.request import Request

_OPTIONS = [
    click.argument("trials", nargs=-1, required=True, type=options.PATH, metavar="TRIAL..."),
    click.option("--emg", metavar="COLS", help="Names, globs or column numbers."),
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
    click.option(
        "--max-delay-ms",
        type=click.FloatRange(50, 5000),
        metavar="MS",
        help="For auto: how late it may follow a sudden effort.",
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

person_option = click.option("--person", metavar="CODE", help="Whose model it is, such as P01.")
from_option = click.option(
    "--from",
    "earlier",
    type=options.PATH,
    metavar="MODEL",
    help="Adapt this person's earlier model.",
)


def fit_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def request_of(arguments: dict[str, Any]) -> "Request":
    from controllerd.calibration.request import Request

    settings = ("changes", "choices", "body")
    parsed: dict[str, Any] = {key: options.parse_changes(arguments[key]) for key in settings}
    parsed["names"] = {part: c.split("+") for part, c in options.pairs(arguments["names"]).items()}
    return Request(**arguments | parsed)
