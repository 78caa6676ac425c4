import click

from controllerd import client
from controllerd.cli.options import json_option, show, socket_option


@click.command("status")
@socket_option
@json_option
def command(socket: str | None, as_json: bool) -> None:
    """Show the daemon's state, mode and health."""
    show(client.request(socket, "status"), as_json)
