import tempfile
from pathlib import Path
from typing import Any

import click

from controllerd.cli import options
from controllerd.errors import Failure

PROFILE = "exoskeleton"
MODES = ("transparent", "assist", "assist-gravity")
SETTLE_S = 1.0


@click.command("demo")
@options.json_option
def command(as_json: bool) -> None:
    """Calibrate a simulated wearer and assist them live. Needs no hardware."""
    from rich.console import Console
    from rich.live import Live

    from controllerd.cli.live_view import live_view
    from controllerd.protocols.demo import live_demo
    from controllerd.protocols.self_calibration import calibrate_simulated
    from controllerd.runtime.profile_file import load_profile
    from controllerd.simulation.tasks import CYCLE_S

    progress = Console(stderr=True, highlight=False)
    with progress.status("Calibrating a simulated wearer (the first run also compiles)"):
        model = calibrate_simulated(load_profile(PROFILE))
    errors = (f"{joint} {s['nrmse']:.0%}" for joint, s in model.scores["torques"].items())
    progress.print(f"Calibrated {model.kind}. Cross-validated torque error: {', '.join(errors)}")

    efforts = {}
    with tempfile.TemporaryDirectory(prefix="controllerd-") as folder:
        model.save(Path(folder, "model.json"))
        with (
            live_demo(PROFILE, Path(folder, "model.json")) as demo,
            Live(console=progress, auto_refresh=False, transient=True) as screen,
        ):

            def draw(sample: dict[str, float]) -> None:
                screen.update(live_view(f"Simulated pick and place: {mode}", sample), refresh=True)

            mode = "idle"
            demo.watch(SETTLE_S / 2, draw)
            for mode in MODES:
                progress.print(f"Running {mode} at 1 kHz")
                demo.send("mode", name=mode)
                demo.watch(SETTLE_S, draw)
                efforts[mode] = demo.effort(demo.watch(CYCLE_S, draw))
                if fault := demo.send("status")["fault"]:
                    raise Failure(f"the demo was cut short ({fault}); is this machine overloaded?")
            summary = demo.finish()

    timing = {key: summary[key] for key in ("ticks", "missed", "lateness_us", "compute_us")}
    if as_json:
        options.show({"simulated": True, "modes": efforts} | timing, as_json)
    else:
        _report(efforts, timing)


def _report(efforts: dict[str, dict[str, float]], timing: dict[str, Any]) -> None:
    click.echo("\nSimulated effort over one cycle, estimated from EMG, with no time to practise")
    click.echo(f"  {'mode':16}{'work':>8}{'change':>9}{'EMG RMS':>14}")
    for mode, effort in efforts.items():
        change = effort["estimated_work_j"] / efforts[MODES[0]]["estimated_work_j"] - 1
        click.echo(
            f"  {mode:16}{effort['estimated_work_j']:6.1f} J{100 * change:+7.0f} %"
            f"{100 * effort['emg_rms']:8.1f} % MVC"
        )
    click.echo(f"\nLoop timing: {timing['ticks']} ticks, {timing['missed']} missed")
    click.echo(f"  {'µs':16}{'median':>8}{'p99':>9}{'max':>9}")
    for name, key in (("lateness", "lateness_us"), ("work per tick", "compute_us")):
        click.echo(f"  {name:16}{{p50:8.1f}}{{p99:9.1f}}{{max:9.1f}}".format(**timing[key]))
