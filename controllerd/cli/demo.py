import tempfile
from pathlib import Path
from typing import Any

import click

from controllerd.cli import options
from controllerd.errors import Failure

SETTLE_S, SPARE_S, MONITOR_S = 1.0, 150, 4 * 3600
# For each measure that a rig may give: its heading and its form.
COLUMNS = {
    "estimated_work_j": ("work", "{:.1f} J"),
    "change": ("change", "{:+.0%}"),
    "emg_rms": ("EMG RMS", "{:.1%} MVC"),
    "moved_deg": ("moved", "{:.0f}°"),
    "hottest_c": ("hottest", "{:.0f} °C"),
}


@click.command("demo")
@click.argument("rig", default="exoskeleton", shell_complete=options.complete("profile"))
@click.option("--monitor", is_flag=True, help="Show it on the dashboard, until Ctrl-C.")
@options.port_option
@options.json_option
def command(rig: str, monitor: bool, port: int | None, as_json: bool) -> None:
    """Calibrate a simulated wearer and assist them live, in any RIG. Needs no hardware."""
    from rich.console import Console
    from rich.live import Live

    from controllerd.analysis.effort import at_a_glance
    from controllerd.cli.live_view import live_view
    from controllerd.config.profile_file import load_profile
    from controllerd.protocols.demo import live_demo
    from controllerd.protocols.fixed_plant import warn_of_a_fixed_plant
    from controllerd.protocols.simulated_rig import cycle_s
    from controllerd.protocols.start import check_mode
    from controllerd.protocols.wearer_cache import simulated_model

    if monitor:
        from controllerd.cli.monitor import announce
        from controllerd.monitor.server import serve

    profile, progress = load_profile(rig), Console(stderr=True, highlight=False, markup=False)
    modes = profile.demo_modes
    for mode in modes:
        check_mode(profile, mode)
    warn_of_a_fixed_plant(profile)
    with progress.status("Calibrating a simulated wearer"):
        model = simulated_model(profile)
    errors = [f"{joint} {s['nrmse']:.0%}" for joint, s in model.scores.get("torques", {}).items()]
    scored = f" Cross-validated torque error: {', '.join(errors)}" if errors else ""
    progress.print(f"Calibrated {model.kind}.{scored}")

    seconds = cycle_s(profile, model)
    longest_s = len(modes) * (seconds + SETTLE_S) + SPARE_S
    efforts = {}
    with tempfile.TemporaryDirectory(prefix="controllerd-") as folder:
        model.save(Path(folder, "model.json"))
        if monitor:
            with live_demo(rig, Path(folder, "model.json"), MONITOR_S) as demo:
                demo.watch(SETTLE_S, lambda _: None)
                demo.send("mode", name=modes[min(1, len(modes) - 1)])
                demo.look_away()
                serve(demo.socket, port, None, (), announce(as_json, browse=True))
            return
        with (
            live_demo(rig, Path(folder, "model.json"), longest_s) as demo,
            Live(console=progress, auto_refresh=False, transient=True) as screen,
        ):

            def draw(sample: dict[str, float]) -> None:
                screen.update(live_view(f"Simulated {profile.name}: {mode}", sample), refresh=True)

            mode = "idle"
            demo.watch(SETTLE_S / 2, draw)
            for mode in modes:
                progress.print(f"Running {mode} at {profile.loop.rate_hz:g} Hz")
                demo.send("mode", name=mode)
                demo.watch(SETTLE_S, draw)
                efforts[mode] = at_a_glance(demo.watch(seconds, draw))
                if fault := demo.send("status")["fault"]:
                    demo.look_away()
                    raise Failure(f"the demo was cut short ({fault}); is this machine overloaded?")
            summary = demo.finish()

    timing = {key: summary[key] for key in ("ticks", "missed", "lateness_us", "compute_us")}
    if as_json:
        options.show({"simulated": True, "modes": efforts} | timing, as_json)
    else:
        _report(efforts, timing)


def _report(efforts: dict[str, dict[str, float]], timing: dict[str, Any]) -> None:
    click.echo("\nSimulated effort over one cycle, estimated from EMG, with no time to practise")
    first = next(iter(efforts.values()))
    if work := first.get("estimated_work_j"):
        efforts = {m: e | {"change": e["estimated_work_j"] / work - 1} for m, e in efforts.items()}
    keys = [key for key in COLUMNS if key in first or (key == "change" and work)]
    click.echo(f"  {'mode':16}" + "".join(f"{COLUMNS[key][0]:>11}" for key in keys))
    for mode, effort in efforts.items():
        cells = (COLUMNS[key][1].format(effort[key]) for key in keys)
        click.echo(f"  {mode:16}" + "".join(f"{cell:>11}" for cell in cells))
    click.echo(f"\nLoop timing: {timing['ticks']} ticks, {timing['missed']} missed")
    click.echo(f"  {'µs':16}{'median':>8}{'p99':>9}{'max':>9}")
    for name, key in (("lateness", "lateness_us"), ("work per tick", "compute_us")):
        click.echo(f"  {name:16}{{p50:8.1f}}{{p99:9.1f}}{{max:9.1f}}".format(**timing[key]))
