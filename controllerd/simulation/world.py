"""The wearer and the robot together, with the truth that no sensor gives."""

import math
from collections.abc import Sequence

import numpy as np

from controllerd.compiled import Array, Records, kernel
from controllerd.mechanics.two_link import Pair, pair, rotated
from controllerd.simulation import exoskeleton, tasks
from controllerd.simulation.electrodes import Electrodes
from controllerd.simulation.muscles import ANATOMY
from controllerd.simulation.wearer import STEP_S, Wearer

EMG_RATE_HZ = 1 / STEP_S
SENSOR_RATE_HZ = EMG_RATE_HZ / 2
ENCODER_STEP_RAD = 2 * math.pi / 2**16
FORCE_NOISE_N = 0.1

WORK, SQUARED_ERROR, STEPS, SQUARED_ACTIVATION = range(4)


class World:
    """`seed` picks the person. `take` picks their noise and targets, as on another day."""

    def __init__(
        self,
        height_m: float,
        mass_kg: float,
        muscles: Sequence[str],
        worn: bool,
        load_kg: float,
        mains_hz: float,
        seed: int,
        take: int,
    ) -> None:
        person = np.random.default_rng([seed, 0])
        self.noise = np.random.default_rng([seed, 1, take])
        task = tasks.pick_and_place(load_kg, np.random.default_rng([seed, 2, take]))
        self.wearer = Wearer(height_m, mass_kg, task, person)
        self.electrodes = Electrodes(muscles, mains_hz, EMG_RATE_HZ, person)
        self.robot = exoskeleton.Exoskeleton(self.wearer.arm, worn)
        self.steps = 0
        self.totals = np.zeros(4)
        self._channels = len(muscles)

    def advance(self) -> tuple[Array, Array]:
        """One millisecond on: two rows of EMG, and one of both encoders and the force."""
        wearer, state = self.wearer, self.robot.state
        angle, speed = state[exoskeleton.ARM_ANGLE], state[exoskeleton.ARM_SPEED]
        emg = np.empty((2, self._channels))
        noise = self.noise.standard_normal((3, len(ANATOMY)))
        for row in range(2):
            step = self.steps
            torque = wearer.think(step, angle, speed, state[exoskeleton.CUFF_TORQUE], noise[row])
            self.robot.advance(wearer.arm, torque, STEP_S)
            self.electrodes.sample(wearer.drive(step), step * STEP_S, self.noise, emg[row])
            self.steps += 1
        _tally(torque, speed, wearer.error(step), wearer.muscles, self.totals)
        sensors = np.empty((1, 4))
        _sense(state, noise[2], sensors[0])
        return emg, sensors

    def outcomes(self) -> dict[str, float]:
        """Since `totals` was last cleared."""
        steps = max(1.0, self.totals[STEPS])
        return {
            "human_work_j": float(self.totals[WORK]),
            "muscle_rms": math.sqrt(self.totals[SQUARED_ACTIVATION] / steps),
            "tracking_rmse_deg": math.degrees(math.sqrt(self.totals[SQUARED_ERROR] / steps)),
        }


@kernel
def _sense(state: Array, noise: Array, out: Array) -> None:
    forearm = state[exoskeleton.ANGLE, 0] + state[exoskeleton.ANGLE, 1]
    force = rotated(pair(state[exoskeleton.FORCE]), -forearm)
    for j in range(2):
        out[j] = ENCODER_STEP_RAD * np.rint(state[exoskeleton.ANGLE, j] / ENCODER_STEP_RAD)
        out[2 + j] = force[j] + FORCE_NOISE_N * noise[j]


@kernel
def _tally(torque: Pair, speed: Array, error: Array, muscles: Records, totals: Array) -> None:
    totals[STEPS] += 1
    for j in range(2):
        totals[WORK] += abs(torque[j] * speed[j]) / SENSOR_RATE_HZ
        totals[SQUARED_ERROR] += error[j] ** 2 / 2
    for m in range(len(muscles)):
        totals[SQUARED_ACTIVATION] += muscles[m].activation ** 2 / len(muscles)
