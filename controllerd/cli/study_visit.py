import signal
import time
from functools import partial
from pathlib import Path

import click

from controllerd import client
from controllerd.cli import options


@click.command("visit")
@click.argument("folder", type=options.PATH)
@click.argument("participant")
@click.option("--sim", is_flag=True, help="A simulated participant, unpaced and with no daemon.")
@click.option("--height-m", type=options.Number(0.8, 2.3), metavar="M", help="On a first visit.")
@click.option("--mass-kg", type=options.Number(10, 250), metavar="KG", help="On a first visit.")
@click.option("--side", type=click.Choice(["left", "right"]), help="[default: right]")
@click.option("--recalibrate", is_flag=True, help="As after an electrode was renewed.")
@options.socket_option
@options.json_option
def command(
    folder: Path,
    participant: str,
    sim: bool,
    height_m: float | None,
    mass_kg: float | None,
    side: str | None,
    recalibrate: bool,
    socket: str | None,
    as_json: bool,
) -> None:
    """Run or resume the next visit of PARTICIPANT, which is a code such as P01.

    While it runs, type p to pause, r to redo the trial or a to break off, then Enter.
    """
    from controllerd.cli.terminal import Terminal
    from controllerd.protocols.runner import Station
    from controllerd.study.appointments import at_the_daemon, simulate_visit
    from controllerd.study.enrolment import find_participant
    from controllerd.study.folder import Study
    from controllerd.study.visiting import next_number, run_visit, summary_of

    study = Study(folder)
    known = find_participant(study, participant)
    if known and next_number(study, known) is None:
        click.echo(f"{participant} has finished; add [[visits]] to study.toml for more", err=True)
        options.show(summary_of(study, study.visits(known)[-1]), as_json)
        return
    given = {"height_m": height_m, "mass_kg": mass_kg, "side": side}
    body = {key: value for key, value in given.items() if value is not None}
    # As Ctrl-C, these leave the rig in its safe mode.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with Terminal(attended=not sim) as terminal:
        if sim:
            visit = simulate_visit(study, participant, body, terminal, recalibrate)
        else:
            daemon = Station(partial(client.request, socket), time.sleep)
            appointment = at_the_daemon(study, participant, body, daemon)
            visit = run_visit(appointment, terminal, recalibrate)
    options.show(summary_of(study, visit), as_json)
