import sys
from pathlib import Path

import click

from controllerd.cli import options
from controllerd.errors import BadInput, printable

COLOURS = {"ok": "green", "warn": "yellow", "fail": "red"}


@click.command("doctor")
@options.profile_argument
@click.option("--sim", is_flag=True, help="Check the simulated stand-in.")
@options.model_option
@click.option(
    "--listen",
    type=options.Number(1, 3),
    default=2.0,
    metavar="S",
    help="How much signal to judge. [default: 2]",
)
@click.option("--loopback", is_flag=True, help="Pulse the [loopback] output to time a sensor.")
@options.set_option
@options.socket_option
@options.json_option
def command(
    profile: str,
    sim: bool,
    model: Path | None,
    listen: float,
    loopback: bool,
    changes: tuple[str, ...],
    socket: str | None,
    as_json: bool,
) -> None:
    """Check libraries, devices, rights, real-time limits and signals. No motor is enabled."""
    from controllerd.config.salvage import salvage_profile
    from controllerd.doctor.examination import examine
    from controllerd.myoprocessors.model import load_model

    rig = salvage_profile(profile, options.parse_changes(changes))
    person = load_model(model) if model else None
    if not rig.problems:  # otherwise no device is opened
        options.refuse_beside_a_daemon(socket)

    findings = []
    for finding in examine(rig, person, sim, listen, loopback):
        findings.append(finding)
        if not as_json:
            verdict = click.style(f"{finding.verdict:5}", COLOURS[finding.verdict])
            click.echo(f"{verdict}{printable(finding.check)}: {printable(finding.detail)}")
    healthy = all(finding.verdict != "fail" for finding in findings)
    if as_json:
        options.show({"ok": healthy, "checks": [finding._asdict() for finding in findings]}, True)
    if rig.problems:
        raise BadInput(f"profile {profile} does not load; mend what is listed, then check again")
    sys.exit(0 if healthy else 1)
