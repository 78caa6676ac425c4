from pathlib import Path

import click

from controllerd.cli import options


@click.command("new")
@click.argument("folder", type=options.PATH)
@click.option("--profile", metavar="PROFILE", shell_complete=options.complete("profile"))
@click.option("--protocol", metavar="NAME", shell_complete=options.complete("protocol"))
@click.option(
    "--template",
    metavar="NAME",
    shell_complete=options.complete("study"),
    help="A published experiment: exoskeleton, exosuit, manipulandum or mr-orthosis.",
)
@click.option("--visits", type=click.IntRange(1, 50), default=1, metavar="N", help="[default: 1]")
@options.json_option
def command(
    folder: Path,
    profile: str | None,
    protocol: str | None,
    template: str | None,
    visits: int,
    as_json: bool,
) -> None:
    """Write FOLDER/study.toml, with a condition for each of the protocol's modes or phases."""
    from controllerd.study.folder import DESIGN
    from controllerd.study.new import new_study

    design = new_study(folder, profile, protocol, template, visits).design
    made = {"study": str(folder / DESIGN), "conditions": list(design.conditions)}
    options.show(made | {"visits": len(design.visits)}, as_json)
