import click

from controllerd.cli.options import json_option, send, socket_option


@click.command("reset")
@socket_option
@json_option
def command(socket: str | None, as_json: bool) -> None:
    """Clear a fault, reconnecting any lost device. The outputs stay off."""
    send(socket, as_json, "reset")
