from contextlib import ExitStack
from pathlib import Path

import click

from controllerd import client
from controllerd.cli import options
from controllerd.errors import Failure, printable


@click.group("service")
def command() -> None:
    """Run the daemon under systemd."""


@command.command()
@options.profile_argument
@click.option("--root", type=options.PATH, metavar="DIR", help="Only stage the files, under DIR.")
@options.model_option
@click.option("--sim", is_flag=True, help="Serve the simulated rig.")
@click.option("--replace", is_flag=True, help="Overwrite a different profile of the same name.")
@options.json_option
def install(
    profile: str, root: Path | None, model: Path | None, sim: bool, replace: bool, as_json: bool
) -> None:
    """Put the unit, its user, udev rules and a copy of PROFILE in place. Nothing is started."""
    from controllerd.service import install
    from controllerd.service.folder import provide

    planned = install.plan(profile, model, sim)
    if folder := install.out_of_reach():
        problem = f"the service's user cannot enter {folder}; install controllerd under /opt"
        if root is None:
            raise Failure(problem)
        click.echo(printable(f"warning: {problem}"), err=True)
    files, unit = planned.write(root or Path("/"), replace), f"controllerd@{planned.name}.service"
    if root is None:
        install.refresh()
        if unusable := provide(planned.recordings):
            click.echo(printable(f"warning: {unusable}"), err=True)
    if as_json:
        options.show({"unit": unit, "files": list(map(str, files))}, as_json)
        return
    for file in files:
        click.echo(printable(f"wrote {file}"))
    click.echo(
        f"\nNext:\n  sudo usermod -aG controllerd $USER\n  sudo systemctl enable --now {unit}"
    )


@command.command(context_settings={"ignore_unknown_options": True, "allow_extra_args": True})
@options.profile_argument
@click.option("--sim", is_flag=True, hidden=True)
@options.set_option
@options.socket_option
def off(profile: str, sim: bool, changes: tuple[str, ...], socket: str | None) -> None:
    """Turn every output of PROFILE off, after a daemon has ended. The unit runs this."""
    from controllerd.config.profile_file import load_profile
    from controllerd.daemon.socket_file import SocketFile, SocketTaken
    from controllerd.service.outputs_off import turn_off

    rig = load_profile(profile, options.parse_changes(changes))
    with ExitStack() as stack:
        try:
            claim = stack.enter_context(SocketFile(client.own_socket(socket)))
            claim.say("turning the outputs off")
        except SocketTaken:
            raise Failure("a daemon is running and holds the devices; use `stop`") from None
        except Failure:  # trouble with the lock is no reason to leave a motor on
            pass
        done, problems = turn_off(rig, sim)
    click.echo(f"turned off: {', '.join(done) or 'nothing'}")
    if problems:
        raise Failure(f"{'. '.join(problems)}. Use the hardware stop")
