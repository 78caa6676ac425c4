import click

from controllerd.cli.options import json_option, send, socket_option


@click.command("mode")
@click.argument("name")
@socket_option
@json_option
def command(name: str, socket: str | None, as_json: bool) -> None:
    """Cross-fade to another mode."""
    send(socket, as_json, "mode", name=name)
