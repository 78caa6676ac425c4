import signal
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from controllerd import client
from controllerd.cli import options
from controllerd.cli.fit_options import from_option, person_option
from controllerd.errors import BadInput, printable

if TYPE_CHECKING:
    from controllerd.protocols.runner import Station


@click.command("protocol")
@click.argument("name", required=False, shell_complete=options.complete("protocol"))
@click.option("--show", is_flag=True, help="Print the file, to copy and edit.")
@click.option("--check", is_flag=True, help="Check it against the rig, and move nothing.")
@click.option("--sim", metavar="PROFILE", help="Rehearse on that simulated rig, with no daemon.")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="For the random orders.")
@click.option("--record", type=options.PATH, metavar="FILE", help="[default: the daemon's folder]")
@click.option("--no-record", is_flag=True)
@click.option("-o", "--output", type=options.PATH, metavar="MODEL", help="For a fitted model.")
@person_option
@from_option
@click.option("--set", "changes", multiple=True, metavar="KEY=VALUE", help="Change a key.")
@options.socket_option
@options.json_option
def command(
    name: str | None,
    show: bool,
    check: bool,
    sim: str | None,
    seed: int | None,
    record: Path | None,
    no_record: bool,
    output: Path | None,
    person: str | None,
    earlier: Path | None,
    changes: tuple[str, ...],
    socket: str | None,
    as_json: bool,
) -> None:
    """Guide the wearer through a protocol: a shipped name, or a file. With no NAME, list them.

    While it runs, type p to pause, r to redo the trial or a to abort, then Enter.
    """
    from controllerd.cli.terminal import Terminal
    from controllerd.config.profile_file import MAX_MB
    from controllerd.files.text import read_text
    from controllerd.myoprocessors.model import check_model_output, load_model
    from controllerd.protocols.guided import check_owner, conduct, prepare
    from controllerd.protocols.plan import load_protocol
    from controllerd.protocols.runner import Station
    from controllerd.shipped import find, shipped

    if name is None:
        options.show({name: load_protocol(name).about for name in shipped("protocol")}, as_json)
        return
    if show:
        click.echo(read_text(find("protocol", name), MAX_MB), nl=False)
        return
    protocol = load_protocol(name, options.parse_changes(changes))
    if record and no_record:
        raise BadInput("--record and --no-record disagree; give one")
    check_owner(protocol, person)
    known = load_model(earlier) if earlier else None
    if output:
        check_model_output(output, [earlier] if earlier else [])
    station = (
        _simulated(sim, protocol.fit)
        if sim
        else Station(partial(client.request, socket), time.sleep)
    )
    plan = prepare(protocol, station, seed)
    if check:
        options.show({"trials": len(plan.trials), "minutes": round(plan.seconds / 60, 1)}, as_json)
        return
    # As Ctrl-C, these leave the rig in its safe mode.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with Terminal(attended=not sim) as terminal:
        summary = conduct(plan, station, terminal, record or not no_record, output, person, known)
    options.show(summary if as_json else _in_brief(summary), as_json)
    if not as_json and (geometry := summary.get("geometry")):
        click.echo("\nPut this in the profile, and restart the daemon:\n\n[robot.wearer]")
        for key in ("shoulder_m", "length_m"):
            click.echo(printable(f"{key} = {[round(value, 4) for value in geometry[key]]}"))


def _simulated(profile: str, fits_its_own: bool) -> "Station":
    from controllerd.config.profile_file import load_profile
    from controllerd.protocols.runner import Station
    from controllerd.protocols.simulated_rig import SimulatedRig
    from controllerd.protocols.wearer_cache import simulated_model

    rig = load_profile(profile)
    simulated = SimulatedRig(rig, None if fits_its_own else simulated_model(rig))
    return Station(simulated.send, simulated.run)


def _in_brief(summary: dict[str, Any]) -> dict[str, Any]:
    shown_already = ("cross_validation", "findings", "verdict")
    answers = {f"{a['phase']}, {a['mode']}": [*a["answers"].values()] for a in summary["answers"]}
    summary = summary | {"answers": answers}
    return {k: v for k, v in summary.items() if k not in shown_already and v not in ([], {})}
