import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from controllerd.cli import options
from controllerd.cli.collecting import seldom_collecting

if TYPE_CHECKING:
    from controllerd.hal.trace import Trace

OPEN_LOOP = "this is open loop: the wearer and the robot would have moved differently in answer"
LAST_BITS = "only the last digits differ, as they may on another kind of processor or library"


@click.command("replay")
@click.argument("file", type=options.PATH)
@click.option("--model", type=options.PATH, metavar="FILE", help="Try this model in its place.")
@click.option("--set", "changes", multiple=True, metavar="MODE.SETTING=VALUE", help="Try this.")
@click.option("-o", "--output", type=options.PATH, metavar="OUT.csv", help="Both sets of commands.")
@options.json_option
@seldom_collecting()
def command(
    file: Path, model: Path | None, changes: tuple[str, ...], output: Path | None, as_json: bool
) -> None:
    """Run a recording through the tick again. With nothing changed, any mismatch is a failure."""
    import numpy as np

    from controllerd.analysis.differences import Differences
    from controllerd.files.output import atomically, check_output, csv_header
    from controllerd.myoprocessors.model import load_model
    from controllerd.recording.replay import Replay, WhatIf

    replay = Replay(
        file, WhatIf(load_model(model) if model else None, options.parse_changes(changes))
    )
    differences, shown = Differences(), ("command", "estimate")
    names = [name for name in replay.controller.signals.names if name.partition(".")[0] in shown]
    heading = csv_header(
        ["time", *(f"{side}.{n}" for side in ("recorded", "replayed") for n in names)]
    )
    with ExitStack() as stack:
        if output:
            check_output(output, [file], lambda start: start.startswith(heading))
            (table := stack.enter_context(atomically(output))).write(heading)

        def compare(recorded: "Trace", replayed: "Trace") -> None:
            differences.add(recorded, replayed)
            if output:
                columns = (trace[name] for trace in (recorded, replayed) for name in names)
                np.savetxt(table, np.column_stack([recorded.time, *columns]), "%.15g", ",")

        replay.run(compare)
    summary, open_loop = differences.summary(), bool(model or changes)
    if open_loop:
        summary |= {"refused_modes": replay.refused, "note": OPEN_LOOP}
    elif summary["mismatches"] and differences.only_rounding:
        summary["note"] = LAST_BITS
    elif not (as_json or summary["mismatches"]):
        summary = {key: summary[key] for key in ("ticks", "mismatches")}
    options.show(summary | {"open_loop": open_loop} if as_json else summary, as_json)
    sys.exit(int(bool(summary["mismatches"]) and not open_loop))
