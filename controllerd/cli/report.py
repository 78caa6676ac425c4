from pathlib import Path

import click

from controllerd.cli import options
from controllerd.errors import printable


@click.command("report")
@click.argument("file", type=options.PATH)
@click.option(
    "-o", "--output", type=options.PATH, metavar="OUT.html", help="[default: beside FILE]"
)
@click.option(
    "--by",
    metavar="KEYS",
    help="Split phases by these, such as direction,epoch. [default: load,speed,amplitude]",
)
@options.json_option
def command(file: Path, output: Path | None, by: str | None, as_json: bool) -> None:
    """Turn a recording into one HTML page. --json prints its figures too."""
    from controllerd.analysis.digest import digest
    from controllerd.analysis.markup import START
    from controllerd.analysis.page import page
    from controllerd.analysis.summary import GROUPED_BY, summarise
    from controllerd.analysis.trials import factor_keys
    from controllerd.files.output import atomically, check_output
    from controllerd.files.span import WHOLE
    from controllerd.recording.session import Header

    keys = GROUPED_BY if by is None else factor_keys(by.split(","))
    header = Header.read(file)
    part = "" if header.span == WHOLE else "_" + str(header.span).replace(":", "-")
    output = output or header.path.with_name(f"{header.path.stem}{part}.html")
    check_output(output, [header.path], lambda start: start.startswith(START))
    digested = digest(file)
    summary = summarise(digested, keys)
    text = page(digested, summary)
    with atomically(output) as out:
        out.write(text)
    if as_json:
        options.show({"output": str(output)} | summary, as_json)
    else:
        click.echo(printable(f"wrote {output}"))
