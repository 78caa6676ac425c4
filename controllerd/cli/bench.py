import sys
from pathlib import Path
from typing import Any

import click

from controllerd.cli import options
from controllerd.errors import BadInput, Failure, printable


@click.command("bench")
@click.argument("profile", default="exoskeleton", shell_complete=options.complete("profile"))
@click.option(
    "--sim/--hardware",
    default=True,
    help="--hardware reads the real devices, in idle. [default: --sim]",
)
@options.model_option
@click.option("--mode", metavar="NAME", help="With --sim. [default: the last of the demo]")
@click.option(
    "--duration",
    type=options.Number(1, 3600),
    default=10.0,
    metavar="S",
    help="For each loop. [default: 10]",
)
@click.option("--one-rate", is_flag=True, help="Time only the profile's rate.")
@options.set_option
@options.socket_option
@options.json_option
def command(
    profile: str,
    sim: bool,
    model: Path | None,
    mode: str | None,
    duration: float,
    one_rate: bool,
    changes: tuple[str, ...],
    socket: str | None,
    as_json: bool,
) -> None:
    """Time the loop on this PC, find its highest rate, and say what to tune. No motor comes on."""
    if sys.platform != "linux":
        raise Failure("the daemon needs Linux, so there is no loop to time here")
    if mode and not sim:
        raise BadInput("a benchmark never enables a real motor; drop --mode, or --hardware")
    from controllerd.config.profile_file import load_profile
    from controllerd.doctor.highest_rate import search
    from controllerd.doctor.pace import measure, problem_at
    from controllerd.protocols.start import check_mode

    rig = load_profile(profile, options.parse_changes(changes))
    check_mode(rig, mode)
    arguments = [profile, *(f"--set={change}" for change in changes)]
    arguments += [f"--model={model}"] * bool(model)
    if sim:
        arguments += ["--sim", f"--mode={mode or rig.demo_modes[-1]}"]
    else:
        options.refuse_beside_a_daemon(socket)
    click.echo(f"Timing the daemon, then an empty loop, for {duration:g} s each", err=True)
    result = measure(rig, arguments, duration)

    def try_rate(rate_hz: float) -> str | None:
        click.echo(f"Timing the daemon at {rate_hz:g} Hz", err=True)
        return problem_at(rate_hz, rig.loop, arguments, duration)

    if not one_rate:
        result |= search(rig.loop.rate_hz, result["holds"], try_rate)
    if as_json:
        options.show({"simulated": sim} | result, as_json)
        return
    click.echo(
        f"{'µs':12}{'missed':>9}{'lateness: median':>19}{'p99':>9}{'max':>9}   work: median     p99"
    )
    for name, run in (("controllerd", result["daemon"]), ("empty loop", result["empty_loop"])):
        late = "{p50:19.1f}{p99:9.1f}{max:9.0f}".format(**run["lateness_us"])
        work = "{p50:15.1f}{p99:8.1f}".format(**run["compute_us"]) if "compute_us" in run else ""
        click.echo(f"{name:12}{run['missed'] / (run['ticks'] + run['missed']):9.2%}{late}{work}")
    verdict = "holds" if result["holds"] else "does not hold"
    devices = "simulated devices" if sim else "its devices"
    click.echo(f"\nThis PC {verdict} {rig.loop.rate_hz:g} Hz with {rig.name} and {devices}.")
    for line in result["advice"]:
        click.echo(printable(f"- {line}"))
    if not one_rate:
        _show_highest(result)


def _show_highest(result: dict[str, Any]) -> None:
    if highest := result["highest_rate_hz"]:
        click.echo(f"\nThe highest rate that it holds is {highest:g} Hz.")
    else:
        click.echo("\nIt holds no lower rate either.")
    for run in result["other_rates"]:
        if run["problem"]:
            click.echo(printable(f"- At {run['rate_hz']:g} Hz: {run['problem']}"))
