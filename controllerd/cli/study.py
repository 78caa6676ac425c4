import importlib

import click

COMMANDS = ("new", "visit", "report", "export")


class StudyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"controllerd.cli.study_{cmd_name}").command


@click.group("study", cls=StudyGroup)
def command() -> None:
    """Run a study with several participants, and report on it."""
