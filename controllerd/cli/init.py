import json
import textwrap
from pathlib import Path
from typing import Any

import click

from controllerd.cli import options
from controllerd.errors import BadInput, printable, suggest

SCHEMA_FILE = "controllerd.schema.json"


@click.command("init")
@click.argument("rig", required=False, shell_complete=options.complete("profile"))
@click.option("--urdf", type=options.PATH, metavar="FILE", help="Start from your own robot's URDF.")
@click.option(
    "--joints",
    metavar="NAME=BODY_JOINT,...",
    help="The URDF's joints to drive, each as shoulder, elbow, wrist, hip, knee or ankle. "
    "The others are locked at zero.",
)
@click.option(
    "--sensor",
    type=click.Choice(["joint-torque", "force", "none"]),
    help="What measures the wearer's push on that robot. [default: joint-torque]",
)
@click.option(
    "--up",
    type=click.Choice(["x", "y", "z", "-x", "-y", "-z"]),
    help="The axis of the URDF's root that points up. [default: z]",
)
@click.option(
    "-o", "--output", type=options.PATH, metavar="FILE", help="[default: RIG.toml, or as the URDF]"
)
@click.option("--schema", is_flag=True, help="Only print the JSON Schema of profiles.")
@options.json_option
def command(
    rig: str | None,
    urdf: Path | None,
    joints: str | None,
    sensor: str | None,
    up: str | None,
    output: Path | None,
    schema: bool,
    as_json: bool,
) -> None:
    """Write a profile to edit, from a shipped RIG or a URDF, and a schema for your editor."""
    from controllerd.config.profile_schema import profile_schema
    from controllerd.files.output import atomically, check_new, check_output
    from controllerd.shipped import shipped

    if schema:
        click.echo(json.dumps(profile_schema(), indent=1))
        return
    if urdf and rig:
        raise BadInput("give a shipped rig or --urdf, not both")
    if not urdf and (joints or sensor or up):
        raise BadInput("--joints, --sensor and --up describe a URDF; add --urdf FILE")
    if not urdf and rig not in shipped("profile"):
        raise BadInput(
            f"name a shipped rig, or use --urdf; {suggest(rig or '', shipped('profile'))}"
        )
    output = output or Path(f"{urdf.stem if urdf else rig}.toml")
    check_new(output)
    check_output(beside := output.with_name(SCHEMA_FILE), (), lambda start: '"$schema"' in start)

    result: dict[str, Any] = {"profile": str(output), "schema": str(beside)}
    if urdf:
        from controllerd.urdf.profile import draft_profile

        draft = draft_profile(urdf, joints or "", output.stem, sensor or "joint-torque", up or "z")
        text, advice = draft.text, f"try it with `controllerd simulate {output} --mode assist`"
        result |= {"joints": draft.joints, "guessed": draft.notes}
    else:
        text = shipped("profile")[rig or ""].read_text(encoding="utf-8")
        advice = f"edit it, then run `controllerd doctor {output}`"
    with atomically(beside) as file:
        file.write(json.dumps(profile_schema(), indent=1) + "\n")
    with atomically(output) as file:
        file.write(f"#:schema ./{SCHEMA_FILE}\n{text}")

    if as_json:
        options.show(result, as_json)
        return
    if urdf:
        click.echo("Guessed, so check these against the real robot before anyone wears it:")
        for note in result["guessed"]:
            click.echo(textwrap.fill(printable(f"- {note}"), 100, subsequent_indent="  "))
    click.echo(printable(f"wrote {output}; {advice}"))
