from pathlib import Path

import click

from controllerd.cli import options


@click.command("inspect")
@click.argument("file", type=options.PATH)
@options.rate_option
@options.json_option
def command(file: Path, rate: float | None, as_json: bool) -> None:
    """List the channels of a file, or of a trial's folder."""
    from controllerd.cli.tables import print_rows
    from controllerd.files.inspection import channels
    from controllerd.files.trial import Trial

    found = channels(Trial(file, rate))
    if as_json:
        options.show({"channels": found}, as_json)
        return
    keys = ("number", "name", "unit", "rate_hz", "samples", "missing", "rms")
    for part in dict.fromkeys(channel["part"] for channel in found):
        print_rows(part, [{k: c[k] for k in keys} for c in found if c["part"] == part])
