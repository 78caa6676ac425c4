from pathlib import Path
from typing import Any

import click

from controllerd.cli import options
from controllerd.errors import BadInput, printable


@click.command("report")
@click.argument("folder", type=options.PATH)
@click.option("--compare", metavar="KEY", help="Such as phase or visit. [default: condition]")
@click.option("--by", metavar="KEYS", help="Compare within these too, such as direction,epoch.")
@options.json_option
def command(folder: Path, compare: str | None, by: str | None, as_json: bool) -> None:
    """Write a study's tables, statistics and page into FOLDER/results."""
    from controllerd.analysis.trials import factor_keys
    from controllerd.settings import validated
    from controllerd.study.folder import Study
    from controllerd.study.results.report import report
    from controllerd.study.results.settings import FACTORS, Results

    study = Study(folder)
    changes: dict[str, Any] = {}
    if by is not None:
        changes["by"] = factor_keys(by.split(","), FACTORS)
    if compare is not None:
        keys = factor_keys(compare.split(","), FACTORS)
        if len(keys) != 1:
            raise BadInput("--compare takes one key; give the others to --by")
        if keys[0] != (study.design.results.compare or "condition"):
            changes = changes | {"reference": None}  # it is a level of the study's own key
        changes["compare"] = keys[0]
    wanted = validated(Results, study.design.results.model_dump() | changes)
    result = report(study, wanted, lambda news: click.echo(printable(news), err=True))
    if as_json:
        options.show(result, as_json)
        return
    for line in [*result["summary"], f"wrote {result['output']}, and the tables beside it"]:
        click.echo(printable(line))
