import click

from controllerd.cli.options import json_option, send, socket_option


@click.command("mark")
@click.argument("text")
@socket_option
@json_option
def command(text: str, socket: str | None, as_json: bool) -> None:
    """Put a marker on the events stream."""
    send(socket, as_json, "mark", text=text)
