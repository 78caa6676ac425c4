"""The manual's images: each rig in simulation, and the dashboard's two pages."""

import io
import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.harness import daemon, simulated_model
from browser import chromium, monitor, open_page
from controllerd import client
from controllerd.analysis.figures import COLOURS, PAPER
from rig_trials import rig_in

IMAGES = Path(__file__).parents[1] / "docs" / "images"
DEGREES = float(np.degrees(1))
ELBOW, BICEPS = ("angle.elbow", "Elbow (°)", DEGREES), ("envelope.biceps", "Biceps (% MVC)", 100)
# For each rig: its modes, and for each panel a signal, its label and its factor.
PLOTS: dict[str, tuple[Any, ...]] = {
    "exoskeleton": (
        ("transparent", "assist", "arm-support"),
        ("angle.shoulder", "Shoulder (°)", DEGREES),
        ("envelope.deltoid_anterior", "Anterior deltoid (% MVC)", 100),
        ("interaction.shoulder", "Robot on shoulder (N·m)", 1),
    ),
    "exosuit": (("transparent", "assist"), ELBOW, BICEPS, ("tension.cable", "Tension (N)", 1)),
    "manipulandum": (
        ("transparent", "virtual-muscle"),
        ("arm_angle.elbow", "Elbow (°)", DEGREES),
        ("envelope.triceps_lateral", "Lateral triceps (% MVC)", 100),
        ("arm_interaction.elbow", "Robot on elbow (N·m)", 1),
    ),
    "sma-elbow": (
        ("transparent", "active"),
        ELBOW,
        BICEPS,
        ("temperature.flexion", "Flexion wire (°C)", 1),
    ),
    "mr-orthosis": (
        ("transparent", "assist"),
        ELBOW,
        BICEPS,
        ("command.elbow", "Command (N·m)", 1),
    ),
    "knee": (
        ("transparent", "assist"),
        ("angle.knee", "Knee (°)", DEGREES),
        ("envelope.vastus_lateralis", "Vastus lateralis (% MVC)", 100),
        ("interaction.knee", "Robot on knee (N·m)", 1),
    ),
    "paddle": (
        ("position",),
        ("angle.paddle", "Paddle (°)", DEGREES),
        ("envelope.flexor", "Flexor (% MVC)", 100),
    ),
}
CUES: tuple[tuple[str, str, dict[str, Any]], ...] = (
    (
        "exosuit",
        "transparent",
        {"kind": "track", "prompt": "Follow the path", "path": [[0.4], [1.6], [0.6], [1.8], [0.8]]},
    ),
    (
        "manipulandum",
        "transparent",
        {"kind": "reach", "prompt": "Go", "path": [[0, 0.65], [0.08, 0.59]], "radius": 0.01},
    ),
    ("manipulandum", "hold", {"kind": "push", "prompt": "Match the arrow", "push": [-20, -15]}),
    (
        "exosuit",
        "transparent",
        {"kind": "mvc", "prompt": "Flex your elbow as hard as you can", "push": [1]},
    ),
)


def plot(rig: str) -> None:
    modes, *panels = PLOTS[rig]
    figure = Figure((9.5, 2.4), layout="constrained")
    all_axes = figure.subplots(1, len(panels))
    for colour, mode in zip(COLOURS, modes, strict=False):
        simulated = rig_in(rig, simulated_model(rig), mode)
        simulated.run(2 * (cycle := simulated.world.robot.cycle_s))
        control = simulated.watch(cycle)[0]
        seconds = control.time - control.time[0]
        for axes, (signal, label, factor) in zip(all_axes, panels, strict=True):
            axes.plot(seconds, factor * control[signal], color=colour, label=mode)
            axes.set(xlabel="Time (s), simulated", ylabel=label)
        if "reference" in control and control["reference"].any():
            all_axes[0].plot(
                seconds, DEGREES * control["reference"][:, 0], "k:", label="its reference"
            )
    figure.legend(handles=all_axes[0].lines, loc="outside upper center", ncols=4)
    figure.savefig(IMAGES / f"{rig}.png", dpi=100)


def screens() -> None:
    tolerant, sheet = "safety.max_stall_ms=1000", Image.new("RGB", (1284, 724), "white")
    with chromium() as browser:
        with (
            daemon(60, tolerant, "simulation.devices.sim.load_kg=0", mode="transparent") as running,
            monitor("--socket", running.socket) as served,
        ):
            page = open_page(browser, served["url"])
            time.sleep(8)
            page.click('#modes >> text="assist"')
            time.sleep(6)
            page.screenshot(path=IMAGES / "dashboard.png")
            page.close()
        for n, (rig, mode, cue) in enumerate(CUES):
            with (
                daemon(60, tolerant, rig=rig, mode=mode) as running,
                monitor("--socket", running.socket) as served,
            ):
                page = open_page(browser, served["url"].replace("/#", "/participant#"), 1920, 1080)
                page.wait_for_selector("body:not(.lost)")
                client.request(
                    str(running.socket),
                    "cue",
                    cue=cue | {"duration_s": 6, "trial": 3, "trials": 14},
                )
                time.sleep(2.5)
                shot = Image.open(io.BytesIO(page.screenshot())).resize((640, 360))
                sheet.paste(shot, (644 * (n % 2), 364 * (n // 2)))
                page.close()
    sheet.save(IMAGES / "participant.png")


def main() -> None:
    with rc_context(PAPER):
        for rig in PLOTS:
            plot(rig)
    screens()
