from pathlib import Path
from typing import Any

import click

from controllerd.cli import options
from controllerd.errors import listed, printable


@click.command("inspect")
@click.argument("file", type=options.PATH)
@options.rate_option
@options.json_option
def command(file: Path, rate: float | None, as_json: bool) -> None:
    """List the channels of a file, or of a trial's folder."""
    from controllerd.cli.tables import print_rows
    from controllerd.files.inspection import inspect
    from controllerd.files.trial import Trial

    found = inspect(Trial(file, rate))
    if as_json:
        options.show(found, as_json)
        return
    keys = ("number", "name", "unit", "rate_hz", "samples", "missing", "rms")
    for part in dict.fromkeys(channel["part"] for channel in found["channels"]):
        channels = [channel for channel in found["channels"] if channel["part"] == part]
        print_rows(part, [{key: channel[key] for key in keys} for channel in channels])
        _print_sources("rate", channels)
        _print_sources("unit", channels)
        if times := [
            c[key] for c in channels for key in ("start_s", "end_s") if c[key] is not None
        ]:
            click.echo(f" time from {min(times):.3f} to {max(times):.3f} s")
    for what in found["skipped"]:
        click.echo(printable(f"skipped {what}"))


def _print_sources(what: str, channels: list[dict[str, Any]]) -> None:
    numbers: dict[str | None, list[str]] = {}
    for channel in channels:
        numbers.setdefault(channel[f"{what}_from"], []).append(str(channel["number"]))
    for source, own in numbers.items():
        whose = f" of #{listed(own, 6)}" if len(numbers) > 1 else ""
        click.echo(printable(f" {what}{whose} " + (f"from {source}" if source else "not stated")))
