import warnings
from pathlib import Path

import click

from controllerd import client
from controllerd.cli.options import PATH, json_option, show, socket_option
from controllerd.errors import BadInput, printable


@click.command("record")
@click.argument("action", type=click.Choice(["start", "stop"]))
@click.argument("file", type=PATH, required=False)
@socket_option
@json_option
def command(action: str, file: Path | None, socket: str | None, as_json: bool) -> None:
    """Start or stop an XDF recording. With no FILE, the daemon names it, in its own folder."""
    if file and action == "stop":
        raise BadInput("`record stop` takes no file; name it at `record start`")
    reply = client.request(socket, "record", action=action, path=file and str(file.absolute()))
    if "warning" in reply:
        warnings.warn(reply["warning"], stacklevel=1)
    if as_json:
        show(reply, as_json)
    else:
        click.echo(printable(f"{'recording to' if action == 'start' else 'wrote'} {reply['path']}"))
