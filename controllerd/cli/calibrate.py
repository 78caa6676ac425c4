import warnings
from pathlib import Path
from typing import Any

import click

from controllerd.cli import options
from controllerd.cli.fit_options import fit_options, from_option, person_option, request_of
from controllerd.errors import BadInput, printable


@click.command("calibrate")
@click.argument("kind")
@fit_options
@person_option
@from_option
@click.option("-o", "--output", required=True, type=options.PATH, metavar="MODEL")
@click.option("--plot", type=options.PATH, metavar="FILE", help="Draw the fit: .png, .svg or .pdf.")
@options.json_option
def command(kind: str, output: Path, plot: Path | None, as_json: bool, **arguments: Any) -> None:
    """Fit a person's model.

    KIND is auto, multiscale, linear, nlmap, synergy, proportional, dynamic, hill, or a plugin's.
    """
    from rich.console import Console

    from controllerd import plugins
    from controllerd.calibration.verdict import cautions, notes, verdict
    from controllerd.cli.fit_review import print_validation, print_verdict
    from controllerd.cli.plot_file import check_plot, write_plot
    from controllerd.myoprocessors.model import check_model_output

    request = request_of(arguments)
    no_angles = kind != "auto" and plugins.load("myoprocessor", kind).uses_angles == "never"
    if no_angles and request.angle and request.torque:
        warnings.warn(f"a {kind} model does not use angles; --angle is left out", stacklevel=1)
    if request.fit_angle and kind != "hill":
        raise BadInput("--fit-angle is for a hill model; use that kind")
    check_model_output(output, [*request.trials, *filter(None, [request.earlier])])
    if plot:
        check_plot(plot, request.trials)

    model = request.fit(kind)
    model.save(output)
    judged = verdict(model).as_json()
    if plot and model.scores:
        write_plot("fit", model.scores["plot"] | judged, plot)
    for finding in cautions(model):
        warnings.warn(finding.detail, stacklevel=1)
    for note in notes(model):
        click.echo(printable(f"note: {note}"), err=True)
    if model.hazards:
        warnings.warn("this model will be refused for assistance", stacklevel=1)
    if model.simulated:
        warnings.warn(
            "a recording is of a simulated rig, so a real rig will refuse this model for "
            "assistance; calibrate the person who will wear it",
            stacklevel=1,
        )
    if as_json:
        names = {"muscles": model.muscle_names, "torques": model.torque_names}
        report = model.model_dump(include={"kind", "scores", "findings"}) | {"verdict": judged}
        whose = {"person": model.person, "simulated": model.simulated}
        options.show({"model": str(output), **whose, **names, **report}, as_json)
        return
    click.echo(f"wrote {output}: {model.kind}, {len(model.muscles)} channels")
    print_validation(model.scores, console := Console(highlight=False))
    print_verdict(judged, console)
