from pathlib import Path

import click

from controllerd.cli import options
from controllerd.errors import printable


@click.command("export")
@click.argument("folder", type=options.PATH)
@click.option(
    "--bids", "output", type=options.PATH, required=True, metavar="OUT", help="A new folder."
)
@options.json_option
def command(folder: Path, output: Path, as_json: bool) -> None:
    """Write a study as a BIDS data set, without dates, paths or host names."""
    from controllerd.study.bids.dataset import export_bids
    from controllerd.study.folder import Study

    result = export_bids(Study(folder), output, lambda news: click.echo(printable(news), err=True))
    if as_json:
        options.show(result, as_json)
        return
    click.echo(printable(f"wrote {result['recordings']} recordings to {output}"))
    click.echo("Before you publish it, add its Authors and License to dataset_description.json.")
