import click

from controllerd.cli.options import json_option, send, socket_option


@click.command("shutdown")
@socket_option
@json_option
def command(socket: str | None, as_json: bool) -> None:
    """Bring the robot to rest and end the daemon."""
    send(socket, as_json, "shutdown")
