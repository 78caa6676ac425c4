import sys
from contextlib import ExitStack
from pathlib import Path

import click

from controllerd import client
from controllerd.cli import options
from controllerd.cli.collecting import seldom_collecting
from controllerd.errors import BadInput, Failure


@click.command("run")
@options.profile_argument
@click.option("--sim", is_flag=True, help="Use the profile's simulated robot and wearer.")
@click.option("--play", type=options.PATH, metavar="TRIAL", help="Take EMG from a recording.")
@click.option("--emg", metavar="COLS", help="With --play: a column for each of the rig's muscles.")
@options.rate_option
@options.degrees_option
@options.model_option
@click.option("--mode", metavar="NAME", help="Enter this mode once the sensors are ready.")
@click.option("--duration", type=options.SECONDS, metavar="S", help="End after this long.")
@click.option("--record", type=options.PATH, metavar="FILE", help="A new XDF file.")
@click.option("--as-service", is_flag=True, hidden=True)
@options.set_option
@options.socket_option
@options.json_option
def command(
    profile: str,
    sim: bool,
    play: Path | None,
    emg: str | None,
    rate: float | None,
    degrees: bool,
    model: Path | None,
    mode: str | None,
    duration: float | None,
    record: Path | None,
    as_service: bool,
    changes: tuple[str, ...],
    socket: str | None,
    as_json: bool,
) -> None:
    """Run the daemon. PROFILE is a shipped name or a path."""
    if sys.platform != "linux":
        raise Failure("the daemon needs Linux; calibrate, predict and simulate run anywhere")
    if as_service and mode not in (None, "idle"):
        raise BadInput("a service restarts by itself, so it must come up idle; drop --mode")
    if play is None and (emg or rate or degrees):
        raise BadInput("--emg, --rate and --degrees describe a recording; add --play TRIAL")
    from controllerd.daemon.socket_file import SocketFile

    # Claimed before the slow imports, so that `status` and `stop` find this daemon from the start.
    with SocketFile(client.own_socket(socket)) as socket_file, ExitStack() as starting:
        starting.enter_context(seldom_collecting())
        from controllerd.config.profile_file import load_profile
        from controllerd.daemon.daemon import Daemon
        from controllerd.files.output import check_new
        from controllerd.myoprocessors.model import load_model
        from controllerd.protocols.start import Play, check_mode, start

        socket_file.say("reading the profile and the model")
        rig = load_profile(profile, options.parse_changes(changes))
        check_mode(rig, mode)
        if record:
            check_new(record)
        person = load_model(model) if model else None
        calibrates = sim and person is None
        socket_file.say("calibrating a simulated wearer" if calibrates else "compiling the loop")
        controller = start(rig, person, sim, Play(play, emg, rate, degrees) if play else None)
        daemon = Daemon(controller, socket_file, sim)
        starting.close()
        summary = daemon.run(mode, duration, record)
    options.show(summary, as_json)
    if daemon.problem:
        raise Failure(daemon.problem)
