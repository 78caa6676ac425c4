import click

from controllerd.cli import LazyGroup


@click.group("study", cls=LazyGroup, names=("new", "visit", "report", "export"), prefix="study_")
def command() -> None:
    """Run a study with several participants, and report on it."""
