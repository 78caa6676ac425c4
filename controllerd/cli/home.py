import click

from controllerd import client
from controllerd.cli.options import json_option, show, socket_option
from controllerd.errors import listed


@click.command("home")
@click.argument("joints", nargs=-1)
@socket_option
@json_option
def command(joints: tuple[str, ...], socket: str | None, as_json: bool) -> None:
    """Zero incremental encoders, with their joints resting at home_deg. Nothing moves.

    With no JOINTS, it homes every encoder that has lost its zero.
    """
    reply = client.request(socket, "home", joints=joints)
    if as_json:
        show(reply, as_json)
        return
    if not reply["homed"]:
        click.echo("every encoder has its zero already; name a joint to home it again")
    for encoder, angle_deg in reply["homed"].items():
        click.echo(f"{listed([encoder])} now reads {angle_deg:g} deg")
    if reply["unhomed"]:
        click.echo(f"still to home: {listed(reply['unhomed'])}")
