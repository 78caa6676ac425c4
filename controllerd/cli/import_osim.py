from pathlib import Path

import click

from controllerd.cli import options
from controllerd.cli.fit_options import person_option
from controllerd.errors import BadInput

HEIGHT, MASS = click.FloatRange(0.8, 2.3), click.FloatRange(10, 250)


@click.command("import-osim")
@click.argument("file", type=options.PATH)
@click.option("--coordinates", required=True, metavar="NAMES", help="The angles that will move.")
@click.option("--muscles", metavar="NAMES", help="Names or globs. [default: all that cross them]")
@click.option("--height-m", type=HEIGHT, metavar="M", help="Scale it to a person of this height.")
@click.option("--mass-kg", type=MASS, metavar="KG", help="And of this mass.")
@click.option("--osim-height-m", type=HEIGHT, metavar="M", help="The file's own. [default: 1.8]")
@click.option("--osim-mass-kg", type=MASS, metavar="KG", help="The file's own. [default: 75]")
@person_option
@click.option("-o", "--output", required=True, type=options.PATH, metavar="MODEL")
@options.json_option
def command(
    file: Path,
    coordinates: str,
    muscles: str | None,
    height_m: float | None,
    mass_kg: float | None,
    osim_height_m: float | None,
    osim_mass_kg: float | None,
    person: str | None,
    output: Path,
    as_json: bool,
) -> None:
    """Turn an OpenSim model into an uncalibrated Hill model that runs without OpenSim."""
    from controllerd.myoprocessors.hill.imported import import_osim
    from controllerd.myoprocessors.hill.scaling import OSIM_HEIGHT_M, OSIM_MASS_KG, UNSCALED, Scale
    from controllerd.myoprocessors.model import check_model_output, check_person

    def names(text: str) -> list[str]:
        if not (found := [name.strip() for name in text.split(",") if name.strip()]):
            raise BadInput("a list of names is empty; give names, with commas between")
        return list(dict.fromkeys(found))

    check_person(person)
    check_model_output(output, [file])
    scale = UNSCALED
    if height_m and mass_kg:
        scale = Scale(
            height_m / (osim_height_m or OSIM_HEIGHT_M), mass_kg / (osim_mass_kg or OSIM_MASS_KG)
        )
    elif height_m or mass_kg or osim_height_m or osim_mass_kg:
        raise BadInput("scaling needs the person's size; give both --height-m and --mass-kg")
    chosen = None if muscles is None else names(muscles)
    model = import_osim(file, names(coordinates), chosen, scale)
    model.model_copy(update={"person": person}).save(output)
    options.show(
        {"model": str(output), "muscles": model.muscle_names, "torques": model.torque_names},
        as_json,
    )
