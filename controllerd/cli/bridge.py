import math

import click

from controllerd.cli import options
from controllerd.errors import printable


@click.command("bridge")
@options.profile_argument
@click.argument("device", required=False)
@click.option("--duration", type=options.SECONDS, metavar="S", help="End after this long.")
@options.set_option
@options.json_option
def command(
    profile: str,
    device: str | None,
    duration: float | None,
    changes: tuple[str, ...],
    as_json: bool,
) -> None:
    """Publish one of a profile's devices on LSL, with its outputs off. Runs on Windows too."""
    from controllerd.config.profile_file import load_profile
    from controllerd.daemon.bridge import Bridge

    rig = load_profile(profile, options.parse_changes(changes))
    bridge = Bridge(rig, device, lambda news: click.echo(printable(news), err=True))
    options.show({"samples": bridge.run(duration or math.inf)}, as_json)
