import json
from pathlib import Path

import click

from controllerd.cli import options
from controllerd.errors import BadInput, printable, suggest

SCHEMA_FILE = "controllerd.schema.json"


@click.command("init")
@click.argument("rig", required=False, shell_complete=options.complete("profile"))
@click.option("-o", "--output", type=options.PATH, metavar="FILE", help="[default: RIG.toml]")
@click.option("--schema", is_flag=True, help="Only print the JSON Schema of profiles.")
@options.json_option
def command(rig: str | None, output: Path | None, schema: bool, as_json: bool) -> None:
    """Write a shipped RIG's profile to edit, and beside it a schema for your editor."""
    from controllerd.config.profile_schema import profile_schema
    from controllerd.files.output import atomically, check_new, check_output
    from controllerd.shipped import shipped

    if schema:
        click.echo(json.dumps(profile_schema(), indent=1))
        return
    if rig not in (rigs := shipped("profile")):
        raise BadInput(f"name a shipped rig; {suggest(rig or '', rigs)}")
    output = output or Path(f"{rig}.toml")
    check_new(output)
    check_output(beside := output.with_name(SCHEMA_FILE), (), lambda start: '"$schema"' in start)
    with atomically(beside) as file:
        file.write(json.dumps(profile_schema(), indent=1) + "\n")
    with atomically(output) as file:
        file.write(f"#:schema ./{SCHEMA_FILE}\n{rigs[rig].read_text(encoding='utf-8')}")
    if as_json:
        options.show({"profile": str(output), "schema": str(beside)}, as_json)
    else:
        click.echo(printable(f"wrote {output}; edit it, then run `controllerd doctor {output}`"))
