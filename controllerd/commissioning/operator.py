"""Whoever stands by the rig. The devices keep running, outputs off, while they are asked."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from controllerd.commissioning.bench import Bench
from controllerd.compiled import Array
from controllerd.mechanics.chain import Chain
from controllerd.simulation.limb import ANGLE
from controllerd.simulation.twin.plant import STOPS_INSIDE_RAD, Twin

HAND_SPEED = math.radians(40)
WEIGHT_KG = 1.0


class Operator:
    """This one is `--yes`: it agrees to everything, and has no hands."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self.tell = tell

    def clear_rig(self, bench: Bench) -> None:
        """Returns once nobody is in the rig, and its links rest."""

    def hold(self, bench: Bench, pose: Array) -> bool:
        """Returns once the links are held at these true angles, or False if they will not be."""
        return False

    def hang(self, bench: Bench) -> float:
        """Returns the mass, in kg, that now hangs from the force sensor, or zero."""
        return 0.0


class SimulatedOperator(Operator):
    """Lets a twin's links down. With `has_hands`, also poses them and hangs a weight."""

    def __init__(self, tell: Callable[[str], None], has_hands: bool) -> None:
        super().__init__(tell)
        self._has_hands = has_hands

    def clear_rig(self, bench: Bench) -> None:
        if twin := _twin(bench):
            twin.hang(0.0)
            low, high = np.array(bench.rig.ranges_rad).T
            stops = (low + STOPS_INSIDE_RAD, high - STOPS_INSIDE_RAD)
            _carry(bench, twin, _resting(twin.chain, twin.state[ANGLE], *stops))
            twin.hold(None)

    def hold(self, bench: Bench, pose: Array) -> bool:
        if not (self._has_hands and (twin := _twin(bench))):
            return False
        self.tell(f"The simulated operator holds {described(bench, pose)}.")
        _carry(bench, twin, pose)
        return True

    def hang(self, bench: Bench) -> float:
        if not (self._has_hands and (twin := _twin(bench))):
            return 0.0
        self.tell(f"The simulated operator hangs {WEIGHT_KG:g} kg from the force sensor.")
        for so_far in bench.during(0.5):
            twin.hang(WEIGHT_KG * so_far / 0.5)
            bench.cycle()
        return WEIGHT_KG


def described(bench: Bench, pose: Array) -> str:
    angles = zip(bench.rig.joints, np.degrees(pose), strict=True)
    return ", ".join(f"{joint} at {angle:.0f}°" for joint, angle in angles)


def _twin(bench: Bench) -> Twin | None:
    worlds: list[Any] = [getattr(device.driver, "world", None) for device in bench.devices.all]
    plants = [getattr(world, "robot", None) for world in worlds]
    return next((plant for plant in plants if isinstance(plant, Twin)), None)


def _carry(bench: Bench, twin: Twin, pose: Array) -> None:
    start, aim = twin.state[ANGLE].copy(), np.zeros(len(pose))
    seconds = np.abs(pose - start).max() / HAND_SPEED + 0.1
    for so_far in bench.during(seconds + 0.6):
        wanted = start + min(1.0, so_far / seconds) * (pose - start)
        # A person sees the links sag in their hands, and makes up for it.
        aim += 5 * bench.rig.period_s * (wanted - twin.state[ANGLE])
        twin.hold((wanted + aim).tolist())
        bench.cycle()


def _resting(chain: Chain, pose: Array, low: Array, high: Array) -> Array:
    """Where links that are let down from this pose come to hang, or to lie on their stops."""
    for step in np.geomspace(0.05, 1e-4, 400):
        pose = np.clip(pose - step * np.sign(chain.inverse_dynamics(pose).round(6)), low, high)
    return pose
