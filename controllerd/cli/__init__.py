"""The command line, one command a file. Each is imported only when it is used."""

import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from controllerd import __version__
from controllerd.errors import Failure, printable

COMMANDS = (
    *("demo", "run", "simulate", "protocol", "study", "monitor"),
    *("status", "mode", "set", "load", "mark", "record", "stop", "reset", "home", "shutdown"),
    *("init", "commission", "doctor", "readings", "bench", "bridge", "service"),
    *("inspect", "replay", "report", "export"),
    *("calibrate", "import-osim", "predict", "evaluate", "compare"),
)


class LazyGroup(click.Group):
    def __init__(self, *, names: Sequence[str], prefix: str = "", **settings: Any) -> None:
        """Each command is in the module of its name, after `prefix`."""
        super().__init__(**settings)
        self._names, self._prefix = names, prefix

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._names:
            return None
        module = self._prefix + cmd_name.replace("-", "_")
        return importlib.import_module(f"controllerd.cli.{module}").command


def remember_socket(context: click.Context, _: click.Parameter, path: str | None) -> None:
    context.obj = path


@click.group(
    cls=LazyGroup, names=COMMANDS, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.option("--socket", expose_value=False, callback=remember_socket, hidden=True)
@click.version_option(__version__, prog_name="controllerd")
def cli() -> None:
    """EMG in, safe robot assistance out, at 1 kHz. Research software, not a medical device."""


def main() -> None:
    # The matrices are small, and idle BLAS threads would spin on the tick's core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.showwarning = _show_warning
    try:
        cli(prog_name="controllerd")
    except (Failure, OSError) as error:
        click.echo(f"error: {printable(str(error))}", err=True)
        sys.exit(error.exit_code if isinstance(error, Failure) else 1)
    except MemoryError:
        advice = "choose fewer columns, or a part of the trial, as in FILE@FROM:TO"
        click.echo(f"error: this computer has too little memory for that; {advice}", err=True)
        sys.exit(1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"warning: {printable(str(message))}", err=True)
