"""A picture of the fit: each joint's torque, and its friction against its speed."""

from pathlib import Path

import numpy as np

from controllerd.analysis.plots import STYLE, Figure, rc_context
from controllerd.commissioning.identify import FRICTION, ROTOR, VISCOUS, ZERO, Fit

MEASURED, FITTED = "0.6", "#3b75af"


def save(fit: Fit, title: str, path: Path) -> None:
    sweep, (links, drives) = fit.sweep, fit.torques()
    commanded, joints = sweep.torque(fit.delay_s), fit.chain.joints
    with rc_context(STYLE):
        figure = Figure((12, 0.6 + 2.6 * len(joints)), layout="constrained")
        rows = figure.subplots(len(joints), 3, squeeze=False, width_ratios=[2, 1, 1])
        for j, (over_time, weight, friction) in enumerate(rows):
            values, used = fit.values[j], sweep.is_sliding[:, j] > 0
            fitted = np.where(used, (links + drives)[:, j], np.nan)
            over_time.plot(sweep.time, commanded[:, j], color=MEASURED, lw=3, label="Commanded")
            over_time.plot(sweep.time, fitted, color=FITTED, lw=1, label="Fitted")
            over_time.set(xlabel="Time (s)", ylabel=f"{joints[j]}: torque (N·m)")

            # Each of the other two shows one part of the torque, with the rest taken away.
            error = (commanded[:, j] - fitted)[used]
            angles = sweep.angle[used] - fit.values[:, ZERO]
            gravity = fit.gravity()[used, j]
            weight.plot(np.degrees(angles[:, j]), gravity + error, ".", color=MEASURED, ms=4)
            weight.plot(np.degrees(angles[:, j]), gravity, ".", color=FITTED, ms=1)
            weight.set(xlabel="Angle (°)", ylabel="Weight (N·m)")

            speed = np.degrees(sweep.speed[used, j])
            drag = (drives[:, j] - values[ROTOR] * sweep.acceleration[:, j])[used]
            friction.plot(speed, drag + error, ".", color=MEASURED, ms=4)
            line = np.array([speed.min(), -1e-9, 1e-9, speed.max()])
            model = values[FRICTION] * np.sign(line) + values[VISCOUS] * np.radians(line)
            friction.plot(line, model, color=FITTED, lw=1)
            friction.set(xlabel="Speed (°/s)", ylabel="Friction (N·m)")
        figure.legend(handles=rows[0, 0].lines, loc="outside upper right", ncols=2, frameon=False)
        figure.suptitle(f"{title}: loop delay {1000 * fit.delay_s:.1f} ms", x=0.01, ha="left")
        with path.open("xb") as file:
            figure.savefig(file, format="png", dpi=110)
