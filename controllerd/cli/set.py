import click

from controllerd.cli.options import json_option, parse_value, send, socket_option


@click.command("set", context_settings={"ignore_unknown_options": True})
@click.argument("key")
@click.argument("value")
@socket_option
@json_option
def command(key: str, value: str, socket: str | None, as_json: bool) -> None:
    """Change a mode's setting live, as in `set assist.gain 0.5`. Limits cannot change."""
    send(socket, as_json, "set", key=key, value=parse_value(value))
