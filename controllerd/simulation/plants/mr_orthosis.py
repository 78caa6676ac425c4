"""An elbow orthosis whose two magnetorheological brakes, one each way, slip on a turning shaft."""

import math

import numpy as np

from controllerd.compiled import Array, Records, kernel
from controllerd.hal import Channel, Rig, units
from controllerd.mechanics.two_link import GRAVITY, Pair
from controllerd.simulation import tasks
from controllerd.simulation.limb import ANGLE, FELT, SPEED, STEP_S, end_stop, move_limb
from controllerd.simulation.plants.base import Plant, quantised
from controllerd.simulation.scene import Scene

MASS_KG, COM_M, INERTIA_KG_M2 = 1.2, 0.12, 0.03
RISE_S, FALL_S, BRAKE_NM = 0.012, 0.018, 25.0
DRAG_NM_S_RAD = 0.15
STOPS = (math.radians(54), math.radians(146))
"""Rubber, which gives by a few degrees."""
STOP_HARDNESS = 4
ENCODER_STEP_RAD, TORQUE_NOISE_NM = math.radians(0.01), 0.02


class MrOrthosis(Plant):
    home = (0.0, math.radians(60))
    other_sensors = (
        Channel("torque.elbow", units.NEWTON_METRE),
        Channel("switch.stop", units.RATIO),
    )

    def __init__(self, rig: Rig, scene: Scene) -> None:
        super().__init__(rig, scene)
        self._speed = math.radians(scene.speed_deg_s)
        self.cycle_s = tasks.curls_cycle_s(self._speed)
        build = scene.build
        self._body = (
            build.mass * MASS_KG,
            build.inertia * INERTIA_KG_M2,
            build.friction * DRAG_NM_S_RAD,
        )
        self.brakes = np.zeros(2)

    def task(self, rng: np.random.Generator) -> tasks.Task:
        return tasks.curls(self.home, self._speed, self.scene.load_kg, rng)

    def advance(self, arm: Records, muscle_torque: Pair) -> None:
        _advance(self._body, arm, self.brakes, self.limb, self.command, muscle_torque)

    def sense(self, noise: Array, out: Array) -> None:
        out[0] = quantised(self.limb[ANGLE, 1], ENCODER_STEP_RAD)
        out[1], out[2] = self.limb[FELT, 1] + TORQUE_NOISE_NM * noise[0], 0.0


@kernel
def _advance(
    body: tuple[float, float, float],
    arm: Records,
    brakes: Array,
    limb: Array,
    command: Array,
    muscle: Pair,
) -> None:
    mass, inertia, drag = body
    for n, way in enumerate((1.0, -1.0)):
        wanted = min(max(way * command[0], 0.0), BRAKE_NM)
        brakes[n] += STEP_S / (RISE_S if wanted > brakes[n] else FALL_S) * (wanted - brakes[n])
    q, v = limb[ANGLE, 1], limb[SPEED, 1]
    torque = brakes[0] - brakes[1] - drag * v - mass * GRAVITY * COM_M * math.sin(q)
    torque += STOP_HARDNESS * end_stop(q, v, STOPS[0], STOPS[1])
    move_limb(arm, limb, muscle, (0.0, torque), inertia)
