import click

from controllerd import client
from controllerd.cli.options import json_option, send, socket_option
from controllerd.errors import Failure, printable


def running_modes(context: click.Context, _: click.Parameter, begun: str) -> list[str]:
    try:
        modes = client.request(context.params.get("socket"), "status")["modes"]
    except Failure:
        return []
    return [mode for mode in modes if mode.startswith(begun)]


@click.command("mode")
@click.argument("name", shell_complete=running_modes)
@socket_option
@json_option
def command(name: str, socket: str | None, as_json: bool) -> None:
    """Cross-fade to another mode."""
    person = send(socket, as_json, "mode", name=name).get("person")
    if person:
        click.echo(printable(f"the model is that of {person}"), err=True)
