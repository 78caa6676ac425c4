from pathlib import Path

import click

from controllerd.cli import options
from controllerd.cli.fit_options import person_option
from controllerd.errors import BadInput


@click.command("import-osim")
@click.argument("file", type=options.PATH)
@click.option("--coordinates", required=True, metavar="NAMES", help="The angles that will move.")
@click.option("--muscles", metavar="NAMES", help="Names or globs. [default: all that cross them]")
@person_option
@click.option("-o", "--output", required=True, type=options.PATH, metavar="MODEL")
@options.json_option
def command(
    file: Path,
    coordinates: str,
    muscles: str | None,
    person: str | None,
    output: Path,
    as_json: bool,
) -> None:
    """Turn an OpenSim model into an uncalibrated Hill model that runs without OpenSim."""
    from controllerd.myoprocessors.hill.imported import import_osim
    from controllerd.myoprocessors.model import check_model_output, check_person

    def names(text: str) -> list[str]:
        if not (found := [name.strip() for name in text.split(",") if name.strip()]):
            raise BadInput("a list of names is empty; give names, with commas between")
        return list(dict.fromkeys(found))

    check_person(person)
    check_model_output(output, [file])
    model = import_osim(file, names(coordinates), None if muscles is None else names(muscles))
    model.model_copy(update={"person": person}).save(output)
    options.show(
        {"model": str(output), "muscles": model.muscle_names, "torques": model.torque_names},
        as_json,
    )
