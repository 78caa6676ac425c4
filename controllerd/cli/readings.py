import math
import time
import warnings
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from typing import TYPE_CHECKING

import click

from controllerd import client
from controllerd.cli import options
from controllerd.errors import printable

if TYPE_CHECKING:
    from rich.table import Table

    from controllerd.config.profile import Profile
    from controllerd.loop.readings import Reading

BRIEF_S = 1.0


@click.command("readings")
@options.profile_argument
@click.option("--sim", is_flag=True, help="Read the simulated stand-in.")
@click.option(
    "--duration",
    type=options.SECONDS,
    metavar="S",
    help="End after this long. [default: at Ctrl-C on a terminal, else 1]",
)
@options.set_option
@options.socket_option
@options.json_option
def command(
    profile: str,
    sim: bool,
    duration: float | None,
    changes: tuple[str, ...],
    socket: str | None,
    as_json: bool,
) -> None:
    """Show every sensor's live reading, in real units. No motor is enabled."""
    from rich.console import Console
    from rich.live import Live

    from controllerd.doctor.live_readings import live_readings

    rig = _lenient_profile(profile, changes, sim)
    if daemon := options.running_daemon(socket):
        sim, source = daemon["simulated"], _from_daemon(socket)
        click.echo(f"reading from the daemon that runs {printable(daemon['profile'])}", err=True)
    else:
        source = live_readings(rig, sim)

    console = Console(highlight=False)
    is_live = console.is_terminal and not as_json
    seconds = duration or (math.inf if is_live else BRIEF_S)
    with closing(source), Live(console=console, auto_refresh=False, transient=True) as screen:
        found = next(source)
        end = time.monotonic() + seconds
        with suppress(KeyboardInterrupt):
            while time.monotonic() < end:
                if is_live:
                    screen.update(readings_table(found, sim), refresh=True)
                found = next(source)
    if as_json:
        rows = [reading._asdict() for reading in found]
        options.show({"simulated": sim, "from_daemon": bool(daemon), "readings": rows}, as_json)
    else:
        console.print(readings_table(found, sim))


def readings_table(found: Sequence["Reading"], simulated: bool) -> "Table":
    """For a rich console. `loop.readings.readings` gives the rows."""
    from rich.table import Column, Table
    from rich.text import Text

    def number(value: float | None) -> str:
        return "" if value is None else f"{value:.3f}"

    heading = "simulated channel" if simulated else "channel"
    reads, spread = (Column(name, justify="right", min_width=9) for name in ("reads", "spread"))
    table = Table(Column(heading, overflow="fold"), reads, "unit", spread, "", box=None)
    for one in found:
        unit = "" if one.unit == "1" else one.unit
        cells = (one.channel, number(one.value), unit, number(one.spread), one.note)
        table.add_row(*(Text(printable(cell)) for cell in cells))
    return table


def _lenient_profile(name: str, changes: tuple[str, ...], simulated: bool) -> "Profile":
    """A flaw outside the devices is no reason to hide the readings that may help to mend it."""
    from controllerd.config.profile_file import load_profile
    from controllerd.config.salvage import salvage_profile

    salvaged = salvage_profile(name, options.parse_changes(changes))
    if salvaged.lacks_a_device(simulated):
        return load_profile(name, options.parse_changes(changes))  # which says why
    if salvaged.problems:
        warnings.warn(f"{salvaged.problems[0]} (`doctor` lists every problem)", stacklevel=1)
    return salvaged.profile


def _from_daemon(socket: str | None) -> Generator[list["Reading"], None, None]:
    from controllerd.loop.readings import WINDOW_S, Reading

    while True:
        yield [Reading(**row) for row in client.request(socket, "readings")["readings"]]
        time.sleep(WINDOW_S)
