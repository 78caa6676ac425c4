from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from controllerd.cli import options
from controllerd.cli.fit_options import fit_options, request_of
from controllerd.errors import BadInput

PLOT_STARTS = {".png": "PNG", ".svg": "<?xml", ".pdf": "%PDF"}


@click.command("compare")
@fit_options
@click.option(
    "--what",
    type=click.Choice(["models", "features", "muscles"]),
    default="models",
    show_default=True,
)
@click.option("--kind", default="linear", show_default=True, help="The model to try features with.")
@click.option(
    "-o", "--output", type=options.PATH, metavar="PLOT", help="A .png, .svg or .pdf file."
)
@options.json_option
def command(what: str, kind: str, output: Path | None, as_json: bool, **arguments: Any) -> None:
    """Cross-validate models, EMG features or subsets of muscles."""
    from rich.console import Console
    from rich.progress import track

    from controllerd.calibration import compare
    from controllerd.calibration.fit import folds
    from controllerd.cli.tables import print_rows
    from controllerd.files.output import atomically, check_output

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
        if (start := PLOT_STARTS.get(output.suffix.lower())) is None:
            raise BadInput(f"{output} is no plot; end its name in .png, .svg or .pdf")
        check_output(output, request.trials, lambda text: start in text[:10])
        from controllerd.analysis import plots

    calibration, trials = request.load(kind)
    method: dict[str, Any] = {
        "models": compare.compare_models,
        "features": compare.compare_features,
        "muscles": compare.compare_subsets,
    }
    rows = method[what](calibration, trials, progress)
    result: dict[str, Any] = {"method": folds(trials)[0], "rows": rows}
    if what == "muscles":
        result["gains"] = compare.muscle_gains(
            rows, [m.name for m in calibration.electrodes.muscles]
        )
    if output:
        with atomically(output) as file:
            plots.save(what, result, file.buffer, output.suffix[1:].lower())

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
