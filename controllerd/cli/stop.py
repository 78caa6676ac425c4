import click

from controllerd.cli.options import json_option, send, socket_option
from controllerd.errors import printable


@click.command("stop")
@socket_option
@json_option
def command(socket: str | None, as_json: bool) -> None:
    """Emergency stop: go to the safe state and latch a fault.

    With no socket named, it stops the daemons at all the default places.
    """
    for place in send(socket, as_json, "stop")["stopped"]:
        click.echo(printable(f"stopped the daemon at {place}"), err=True)
