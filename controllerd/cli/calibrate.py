import warnings
from pathlib import Path
from typing import Any

import click

from controllerd.cli import options
from controllerd.cli.fit_options import fit_options, person_option, request_of
from controllerd.errors import BadInput


@click.command("calibrate")
@click.argument("kind")
@fit_options
@person_option
@click.option("-o", "--output", required=True, type=options.PATH, metavar="MODEL")
@options.json_option
def command(kind: str, output: Path, as_json: bool, **arguments: Any) -> None:
    """Fit a person's model.

    KIND is linear, nlmap, synergy, proportional, dynamic, hill, a plugin's name, or auto.
    """
    from controllerd import plugins
    from controllerd.cli.tables import print_scores
    from controllerd.myoprocessors.model import check_model_output

    request = request_of(arguments)
    no_angles = kind != "auto" and plugins.load("myoprocessor", kind).uses_angles == "never"
    if no_angles and request.angle and request.torque:
        warnings.warn(f"a {kind} model does not use angles; --angle is left out", stacklevel=1)
    if request.fit_angle and kind != "hill":
        raise BadInput("--fit-angle is for a hill model; use that kind")
    check_model_output(output, request.trials)

    model = request.fit(kind)
    model.save(output)
    for finding in model.findings:
        warnings.warn(finding.detail, stacklevel=1)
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
        report = model.model_dump(include={"kind", "scores", "findings"})
        whose = {"person": model.person, "simulated": model.simulated}
        options.show({"model": str(output), **whose, **names, **report}, as_json)
        return
    click.echo(f"wrote {output}: {model.kind}, {len(model.muscles)} channels")
    if model.scores:
        print_scores(f"Cross-validated, {model.scores['method']}:", model.scores["torques"])
