"""What the simulated wearer truly gets, whatever the sensors say."""

from dataclasses import dataclass

import numpy as np

from controllerd.simulation import limb
from controllerd.simulation.plants import exosuit, linkage, sma_elbow

FOREARM = 0.146
"""Of a person's height."""


@dataclass(frozen=True)
class Truth:
    """A row for each tick. Angles and speeds are those of the rig's joints, in degrees."""

    time: np.ndarray
    angle: np.ndarray
    speed: np.ndarray
    force: np.ndarray
    """On each axis of the cuff, in the cable, or for an orthosis, its torque over a forearm."""
    temperature: np.ndarray
    enabled: np.ndarray

    def since(self, seconds):
        rows = self.time >= seconds
        return Truth(*(values[rows] for values in vars(self).values()))

    def ringing_s(self, newtons=5.0, slowest_hz=4.0):
        """From the first to the last moment at which the force oscillates by more than this."""
        spectrum = np.fft.rfft(np.vstack([self.force, self.force[::-1]]), axis=0)
        hertz = np.fft.rfftfreq(2 * len(self.time), self.time[1] - self.time[0])
        passes = np.clip(hertz - slowest_hz + 1, 0, 1)[:, None]
        quick = np.fft.irfft(spectrum * passes, axis=0)[: len(self.time)]
        loud = self.time[np.abs(quick).max(axis=1) > newtons]
        return np.ptp(loud) if len(loud) else 0.0


class Witness:
    """Watches a `SimulatedRig` from now on."""

    def __init__(self, rig):
        self.rig, self._rows, self.faulted_at = rig, [], None
        plant, supervisor, step = rig.world.robot, rig.controller.supervisor, rig.step
        parts = [plant.limb.ravel(), getattr(plant, "state", np.zeros(0)).ravel()]
        parts += [plant.wires["temperature"]] if hasattr(plant, "wires") else []
        self._sizes = np.cumsum([2, *map(len, parts)])

        def watched_step():
            step()
            self._rows.append(np.concatenate(((self.now, supervisor.outputs_on), *parts)))
            if rig.faults and self.faulted_at is None:
                self.faulted_at = self.now

        rig.step = watched_step

    @property
    def now(self):
        return self.rig.world.steps * limb.STEP_S

    def truth(self):
        header, arm, state, heat = np.split(np.array(self._rows), self._sizes[:3], axis=1)
        arm, plant = arm.reshape(len(arm), 4, -1), self.rig.world.robot
        angle, speed = arm[:, limb.ANGLE, 1:], arm[:, limb.SPEED, 1:]
        lever = FOREARM * self.rig.rig.height_m
        force = arm[:, limb.FELT, 1:] / lever
        match plant.scene.plant:
            case "twin":
                state = state.reshape(len(state), -1, plant.joints)
                angle, speed = state[:, limb.ANGLE], state[:, limb.SPEED]
                force = arm[:, limb.FELT] / lever
            case "exoskeleton" | "manipulandum":
                state = state.reshape(len(state), -1, 2)
                angle, speed = state[:, linkage.ANGLE], state[:, linkage.SPEED]
                force = state[:, linkage.FORCE]
                if plant.scene.plant == "manipulandum":  # both its angles are from the base
                    angle, speed = angle.cumsum(axis=1) - np.pi / 2, speed.cumsum(axis=1)
                angle, speed = angle[:, -plant.joints :], speed[:, -plant.joints :]
            case "exosuit":
                force = state[:, [exosuit.TENSION]]
            case "paddle":
                angle, speed, force = state[:, :1], state[:, 1:], 0 * force
            case "sma-elbow":
                angle = np.column_stack([angle, state[:, sma_elbow.TURN]])
                speed = np.column_stack([speed, state[:, sma_elbow.TURN_SPEED]])
        return Truth(
            header[:, 0], np.degrees(angle), np.degrees(speed), force, heat, header[:, 1] > 0
        )


def breaches(profile, truth):
    """Where the truth went past the profile's limits."""
    return [
        f"true {what} reached {share:.2f} of its limit"
        for what, share in shares(profile, truth).items()
        if share > 1
    ]


def shares(profile, truth):
    """The worst of each quantity, as a share of its limit.

    A joint may pass its range by `margin_deg`, since the fault can trip only once it has left it.
    """
    joints, limits = list(profile.joints.values()), profile.safety.limits
    low, high, margin, speed = np.array(
        [(j.min_angle_deg, j.max_angle_deg, j.margin_deg, j.max_speed_deg_s) for j in joints]
    ).T
    found = {
        "angle": np.max(np.abs(truth.angle - (low + high) / 2) / ((high - low) / 2 + margin)),
        "speed": np.max(np.abs(truth.speed) / speed),
    }
    for name, limit in limits.items():
        if limit.unit == "degC":
            found["temperature"] = truth.temperature.max() / limit.max
        else:
            lever = FOREARM * profile.wearer.height_m if name.startswith("torque") else 1.0
            found["force"] = np.abs(truth.force).max() * lever / limit.max
    return found


def worst(truth):
    """In N, °/s and °C."""
    return {
        "force": np.abs(truth.force).max(),
        "speed": np.abs(truth.speed).max(),
        "temperature": truth.temperature.max(initial=0),
    }
