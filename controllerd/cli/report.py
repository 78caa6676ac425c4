from pathlib import Path

import click

from controllerd.cli import options
from controllerd.errors import printable


@click.command("report")
@click.argument("file", type=options.PATH)
@click.option(
    "-o", "--output", type=options.PATH, metavar="OUT.html", help="[default: beside FILE]"
)
@options.json_option
def command(file: Path, output: Path | None, as_json: bool) -> None:
    """Turn a recording into one HTML page. --json prints its figures too."""
    from controllerd.analysis.digest import digest
    from controllerd.analysis.page import START, page
    from controllerd.analysis.summary import summarise
    from controllerd.files.output import atomically, check_output
    from controllerd.recording.session import Header

    Header.read(file)
    output = output or file.with_suffix(".html")
    check_output(output, [file], lambda start: start.startswith(START))
    summary = summarise(digested := digest(file))
    text = page(digested, summary)
    with atomically(output) as out:
        out.write(text.encode(errors="replace").decode())
    if as_json:
        options.show({"output": str(output)} | summary, as_json)
    else:
        click.echo(printable(f"wrote {output}"))
