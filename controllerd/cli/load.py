from pathlib import Path

import click

from controllerd.cli.options import PATH, json_option, send, socket_option


@click.command("load")
@click.argument("file", type=PATH)
@socket_option
@json_option
def command(file: Path, socket: str | None, as_json: bool) -> None:
    """Switch to another model file, which the daemon must be able to read."""
    send(socket, as_json, "load", path=str(file.absolute()))
