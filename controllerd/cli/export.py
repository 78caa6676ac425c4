from pathlib import Path

import click

from controllerd.cli import options
from controllerd.errors import BadInput, listed, suggest


@click.command("export")
@click.argument("trial", type=options.PATH)
@click.option(
    "-o", "--output", required=True, type=options.PATH, help="A new .csv, .sto, .mot or .mat file."
)
@click.option(
    "--stream", metavar="NAME", help="Such as emg or events. [default: control; for .mat, all]"
)
@click.option("--columns", metavar="COLS", help="Names, globs or numbers.")
@options.rate_option
@options.json_option
def command(
    trial: Path,
    output: Path,
    stream: str | None,
    columns: str | None,
    rate: float | None,
    as_json: bool,
) -> None:
    """Write a recording, or any other trial, in another format and in SI units."""
    from controllerd.files import export
    from controllerd.files.output import atomically, check_new
    from controllerd.files.span import split_span
    from controllerd.files.trial import Trial
    from controllerd.recording.format import CONTROL
    from controllerd.recording.session import Header

    if (suffix := output.suffix.lower()) not in export.SUFFIXES:
        raise BadInput(
            f"{output} is in no format to export to; end it in {listed(export.SUFFIXES)}"
        )
    check_new(output)
    if stream == "events":
        if suffix != ".csv":
            raise BadInput("events alone go to a .csv file; a .mat file has them with the rest")
        events = Header.read(trial).events()
        with atomically(output) as file:
            export.write_events(file, events)
        options.show({"output": str(output), "events": len(events)}, as_json)
        return

    opened = Trial(trial, rate)
    ours = [table.path for table in opened.tables if table.label == CONTROL]
    events = Header.read(ours[0]).events(split_span(trial)[1]) if ours and suffix == ".mat" else []
    streams = {table.label.removeprefix("controllerd-"): table.label for table in opened.tables}
    stream = stream or ("control" if ours and suffix != ".mat" and not columns else None)
    if stream:
        if (label := streams.get(stream.removeprefix("controllerd-"))) is None:
            raise BadInput(f"{trial} has no stream {stream!r}; {suggest(stream, streams)}")
        opened.tables = [table for table in opened.tables if table.label == label]
    chosen = opened.select(columns) if columns else [c for c in opened.columns if c.table.block]
    if not chosen:
        raise BadInput(f"{trial} has no samples there; choose another --stream")
    with atomically(output) as file:
        if suffix == ".mat":
            export.write_mat(file, chosen, rate, events)
        else:
            export.write_table(file, output, chosen, rate)
    options.show({"output": str(output), "channels": len(chosen)}, as_json)
