import os
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import click

from controllerd.cli import options


@click.command("monitor")
@options.port_option
@click.option("--source", metavar="NAME", help="With no control socket: whose lsl.source to show.")
@click.option(
    "--scope",
    type=click.Choice(["machine", "lab"]),
    default="machine",
    help="Where to look for streams.",
)
@click.option(
    "--protocol",
    "protocols",
    multiple=True,
    type=options.PATH,
    metavar="FILE",
    help="Offer this one too.",
)
@click.option("--study", type=options.PATH, metavar="FOLDER", help="Offer its visits.")
@options.socket_option
@options.json_option
def command(
    port: int | None,
    source: str | None,
    scope: Literal["machine", "lab"],
    protocols: tuple[Path, ...],
    study: Path | None,
    socket: str | None,
    as_json: bool,
) -> None:
    """Serve the dashboard on this machine. The address that it prints can move the robot."""
    from controllerd.hal.lsl_scope import configure_lsl
    from controllerd.monitor.server import serve

    configure_lsl(scope)
    serve(socket, port, source, protocols, announce(as_json, browse=False), study)


def announce(as_json: bool, browse: bool) -> Callable[[str, str], None]:
    def ready(url: str, token: str) -> None:
        if as_json:
            options.show({"url": url, "token": token}, as_json)
            return
        click.echo(url)
        click.echo("Open that address. Ctrl-C ends the monitor.", err=True)
        if browse and (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
            click.launch(url)

    return ready
