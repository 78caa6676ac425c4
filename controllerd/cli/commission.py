import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from controllerd.cli import options
from controllerd.errors import BadInput, Failure, printable

if TYPE_CHECKING:
    from controllerd.commissioning.findings import Findings
    from controllerd.commissioning.operator import Operator


@click.command("commission")
@options.profile_argument
@click.option("--sim", is_flag=True, help="Commission the simulated stand-in, unpaced.")
@click.option("--yes", is_flag=True, help="Nobody is in the rig; skip what needs a person.")
@click.option("-o", "--output", type=options.PATH, required=True, metavar="OUT.toml")
@options.set_option
@options.socket_option
@options.json_option
def command(
    profile: str,
    sim: bool,
    yes: bool,
    output: Path,
    changes: tuple[str, ...],
    socket: str | None,
    as_json: bool,
) -> None:
    """Find a robot's signs, zeros, weight, friction and gains, with nobody in it. It moves."""
    from controllerd.commissioning import bench, flow
    from controllerd.files.output import atomically, check_new

    text = _text_of(profile, options.parse_changes(changes))
    check_new(output)
    if not yes and not (sys.stdin and sys.stdin.isatty()):
        raise BadInput(
            "there is no terminal to answer the prompts; run it at one, or pass --yes if nobody "
            "is in the rig"
        )
    options.refuse_beside_a_daemon(socket)

    drivers = flow.empty_rig(flow.parsed(text), sim)
    clock = bench.unpaced if sim else bench.real_time
    operator = _operator(sim, yes)
    result = flow.commission(text, drivers, sim, operator, clock)
    result = flow.check_stop(result, sim, operator, clock)
    found = result.found
    if sim and found.fit:
        found.warnings.append("these are the simulated robot's values, and not your device's")

    check_new(output)  # again, as minutes may have passed
    with atomically(output) as file:
        file.write(result.text)
    title = flow.parsed(text).name + " (simulated)" * sim
    plot = _plotted(found, title, output.with_suffix(".fit.png"))

    if as_json:
        summary = {
            "reversed": found.reversed,
            "identified": result.identified,
            "skipped": found.skipped,
            "warnings": found.warnings,
            "delay_ms": found.fit and round(1000 * found.fit.delay_s, 2),
            "margin": result.margin,
            "kill_check": result.kill_check,
            "changes": [change._asdict() for change in result.changes],
            "profile": str(output),
            "plot": plot and str(plot),
        }
        options.show(summary, as_json)
        return
    sections: dict[str, list[Any]] = {
        "Changed": result.changes,
        "Skipped": found.skipped,
        "Note": found.warnings,
    }
    for heading, lines in sections.items():
        if lines:
            click.echo("\n  ".join([f"{heading}:", *(printable(str(line)) for line in lines)]))
    click.echo(printable(f"Wrote {output}" + (f", and the fit's plot {plot}" if plot else "")))


def _text_of(profile: str, changes: dict[str, Any]) -> str:
    """With `--set` written in, so that the new profile describes what was commissioned."""
    from controllerd.commissioning.edits import differences
    from controllerd.commissioning.rewrite import rewritten
    from controllerd.config.profile import VERSION
    from controllerd.config.profile_file import MAX_MB, load_profile, read_toml
    from controllerd.files.text import read_text
    from controllerd.shipped import find

    load_profile(profile, changes)
    path = find("profile", profile)
    text = read_text(path, MAX_MB)
    if b"\r\n" in path.read_bytes():
        text = text.replace("\n", "\r\n")
    before, after = (read_toml("profile", profile, VERSION, each) for each in ({}, changes))
    return rewritten(text, differences(before, after))[0]


def _operator(sim: bool, yes: bool) -> "Operator":
    from controllerd.cli.prompts import Prompts
    from controllerd.commissioning.operator import Operator, SimulatedOperator

    def tell(line: str) -> None:
        click.echo(printable(line), err=True)

    if sim:
        return SimulatedOperator(tell, has_hands=not yes)
    return Operator(tell) if yes else Prompts(tell)


def _plotted(found: "Findings", title: str, path: Path) -> Path | None:
    if found.fit is None:
        return None
    try:
        from controllerd.commissioning import plot

        plot.save(found.fit, title, path)
    except FileExistsError:
        found.skipped.append(f"the plot of the fit: {path} exists, and is never overwritten")
    except (Failure, OSError) as error:
        found.skipped.append(f"the plot of the fit: {error}")
    else:
        return path
    return None
