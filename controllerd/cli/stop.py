import click

from controllerd.cli.options import json_option, send, socket_option


@click.command("stop")
@socket_option
@json_option
def command(socket: str | None, as_json: bool) -> None:
    """Emergency stop: go to the safe state and latch a fault."""
    send(socket, as_json, "stop")
