from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from controllerd.cli import options
from controllerd.cli.fit_options import fit_options, request_of


@click.command("compare")
@fit_options
@click.option(
    "--what",
    type=click.Choice(["models", "features", "muscles", "length"]),
    default="models",
    show_default=True,
)
@click.option("--kind", help="The model to try. [default: linear; for length, multiscale]")
@click.option(
    "-o", "--output", type=options.PATH, metavar="PLOT", help="A .png, .svg or .pdf file."
)
@options.json_option
def command(
    what: str, kind: str | None, output: Path | None, as_json: bool, **arguments: Any
) -> None:
    """Cross-validate models, EMG features, subsets of muscles or lengths of calibration."""
    from rich.console import Console
    from rich.progress import track

    from controllerd.calibration import compare
    from controllerd.calibration.validation import folds
    from controllerd.cli.plot_file import check_plot, write_plot
    from controllerd.cli.tables import print_rows

    def progress(items: Sequence[Any]) -> Iterable[Any]:
        console = Console(stderr=True)
        return track(
            items,
            f"Comparing {what}",
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )

    request = request_of(arguments)
    if output:
        check_plot(output, request.trials)

    calibration, trials = request.load(kind or ("multiscale" if what == "length" else "linear"))
    method: dict[str, Any] = {
        "models": compare.compare_models,
        "features": compare.compare_features,
        "muscles": compare.compare_subsets,
        "length": compare.compare_lengths,
    }
    rows = method[what](calibration, trials, progress)
    result: dict[str, Any] = {"method": folds(trials)[0], "rows": rows}
    if what == "muscles":
        result["gains"] = compare.muscle_gains(
            rows, [m.name for m in calibration.electrodes.muscles]
        )
    if output:
        write_plot(what, result, output)

    if as_json:
        options.show(result, as_json)
    elif what == "muscles":
        best = {row["count"]: row for row in reversed(rows)}
        print_rows(
            f"The best of {len(rows)} subsets, by {result['method']}",
            [best[n] for n in sorted(best)],
        )
        gains = [{"muscle": name, "gain": gain} for name, gain in result["gains"].items()]
        print_rows("Mean fall in NRMSE when present", gains)
    else:
        print_rows(f"Cross-validated, {result['method']}", rows)
