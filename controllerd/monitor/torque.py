"""The wearer's torque as the rig measures it, live, to set beside the estimate from EMG."""

from typing import Any

import numpy as np
from scipy import signal

from controllerd.compiled import Array
from controllerd.hal import units
from controllerd.mechanics.mechanism import of_wearer
from controllerd.mechanics.two_link import GRAVITY

SMOOTHING_HZ = 5.0


class MeasuredTorque:
    """`moment` = the arm's weight and inertia + a protocol's load − the robot's torque."""

    def __init__(self, layout: dict[str, Any], rate_hz: float) -> None:
        """Adds its channels to `layout`."""
        labels: list[str] = list(layout["labels"])
        felt = of_wearer("interaction", {label.partition(".")[0] for label in labels})
        joints = [label.partition(".")[2] for label in labels if label.startswith(f"{felt}.")]

        def picking(group: str) -> Array:
            return (
                np.equal.outer(labels, [f"{group}.{joint}" for joint in joints]).astype(float)
                if joints
                else np.empty((len(labels), 0))
            )

        self._unloaded = picking("arm_gravity") + picking("arm_inertial") - picking(felt)
        self._per_kg, self.load_kg = GRAVITY * picking("jacobian.z"), 0.0
        self._sos = signal.butter(2, SMOOTHING_HZ, fs=rate_hz, output="sos")
        self._state = np.zeros((1, 2, len(joints)))
        layout["labels"] += [f"moment.{joint}" for joint in joints]
        layout["units"] += [units.XDF_NAMES[units.NEWTON_METRE]] * len(joints)

    def added_to(self, rows: Array) -> Array:
        if not self._state.size:
            return rows
        torque = np.nan_to_num(rows, posinf=0, neginf=0) @ (
            self._unloaded + self.load_kg * self._per_kg
        )
        torque, self._state = signal.sosfilt(self._sos, torque, 0, self._state)
        return np.hstack([rows, torque])
