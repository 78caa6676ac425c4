"""The wearer and the plant together, with the truth that no sensor gives."""

import itertools
import math
from typing import Any

import numpy as np

from controllerd import plugins
from controllerd.compiled import Array, Records, kernel
from controllerd.hal import Cue, Rig
from controllerd.simulation import tasks
from controllerd.simulation.electrodes import Electrodes
from controllerd.simulation.limb import ANGLE, SPEED
from controllerd.simulation.plants.base import Plant
from controllerd.simulation.scene import Scene

SENSOR_RATE_HZ = 1000
MAX_CATCH_UP_S = 0.2
"""Live, the world stands still through a longer stall."""
STIFF_TONE = 0.35
SPASTIC_NM_S_RAD = 3.0
NOISE_BLOCK = 16
LET_GO_S, GO_HOME_S = 0.6, 1.5
NOISES = 12
PASSIVE = ("limp", "none")

OVERALL, SQUARED_ERROR, PLANNED, SQUARED_PLAN, SQUARED_ACTIVATION = range(5)
"""Rows of the totals. The first has the next two, the last each muscle, the rest each joint."""
STEPS, WORK = range(2)


class World:
    def __init__(self, scene: Scene, rig: Rig) -> None:
        self.scene, person = scene, np.random.default_rng([scene.seed, 0])
        self._noise = np.random.default_rng([scene.seed, 1, scene.take])
        self._targets = np.random.default_rng([scene.seed, 2, scene.take])
        self.robot: Plant = plugins.load("plant", scene.plant)(rig, scene)
        self.wearer = self.robot.make_wearer(rig, person, self._own_task())
        muscles = self.wearer.muscles
        muscles["force"] *= scene.strength
        muscles["tone"] += STIFF_TONE * (scene.wearer == "stiff")
        self.wearer.joints["tremor"] = scene.tremor_nm
        self.wearer.joints["reflex"] = SPASTIC_NM_S_RAD if scene.wearer == "spastic" else 0.0
        self.electrodes = Electrodes(
            rig.muscles, scene.mains_hz, scene.emg_rate_hz, person, self.wearer.sites
        )
        self.steps, self.samples, self._channels = 0, 0, len(rig.muscles)
        self.totals = np.zeros((5, len(muscles)))
        rows = 3 + 2 * math.ceil(scene.emg_rate_hz / SENSOR_RATE_HZ)
        self._draws = np.empty((NOISE_BLOCK, rows, max(NOISES, len(muscles))))

    def advance(self) -> tuple[Array, Array]:
        """One millisecond on: the EMG samples that fall in it, and one row of the sensors."""
        wearer, robot, ms = self.wearer, self.robot, self.steps // 2
        if ms % NOISE_BLOCK == 0:
            self._noise.standard_normal(out=self._draws)
        noise = self._draws[ms % NOISE_BLOCK]
        for step in (2 * ms, 2 * ms + 1):
            torque = wearer.think(step, robot.limb, noise[step % 2])
            robot.advance(wearer.arm, torque)
        self.steps += 2
        due = int((ms + 1) * self.scene.emg_rate_hz / SENSOR_RATE_HZ)
        emg, sensors = np.empty((due - self.samples, self._channels)), np.empty((1, robot.width))
        self.electrodes.sample(wearer.drive(step), self.samples, noise[3:], emg)
        self.samples = due
        robot.sense(noise[2], sensors[0])
        _tally(torque, robot.limb, wearer.error(step), wearer.muscles, self.totals)
        return emg, sensors

    def show(self, cue: Cue, targets: Array) -> None:
        """The wearer does as the cue asks. For an MVC, someone holds their arm still."""
        robot = self.robot
        if self.scene.wearer in PASSIVE:
            task = self._own_task()
        elif cue.kind == "end":
            task = itertools.chain([tasks.Move(robot.home, GO_HOME_S)], self._own_task())
        elif len(targets):
            task = tasks.follow(targets, robot.arm_pose, cue.load_kg)
        elif cue.kind == "mvc" and cue.push:
            ways = np.pad(cue.push, (len(robot.home), 0))[-len(robot.home) :]
            task = tasks.push((tasks.UTMOST_NM * ways).tolist())
        elif cue.kind == "push" and len(cue.push) == 2:
            task = tasks.push(robot.torque_for((cue.push[0], cue.push[1])))
        else:
            task = tasks.relax() if cue.kind in ("rest", "mvc") else tasks.stay(cue.load_kg)
        if cue.kind == "mvc":
            robot.clamp(True)
        elif robot.is_clamped:
            task = self._after_letting_go(task)
        self.wearer.begin(task)

    def outcomes(self) -> dict[str, Any]:
        """Since `totals` was last cleared, over the joints that are free and their muscles."""
        means = self.totals / max(1.0, self.totals[OVERALL, STEPS])
        free = slice(int(self.robot.elbow_only), len(self.robot.home))
        error, plan, squared_plan = means[[SQUARED_ERROR, PLANNED, SQUARED_PLAN], free]
        spread = float(np.sum(squared_plan - plan**2))
        activation = np.sqrt(means[SQUARED_ACTIVATION]).tolist()
        return {
            "human_work_j": float(self.totals[OVERALL, WORK]),
            "muscle_rms": math.sqrt(means[SQUARED_ACTIVATION, self.wearer.acting].mean()),
            "tracking_rmse_deg": math.degrees(math.sqrt(error.mean())),
            "tracking_r2": float(1 - error.sum() / spread) if spread > 1e-9 else None,
            "muscles": dict(zip(self.wearer.sites.muscles, activation, strict=True)),
        }

    def _after_letting_go(self, task: tasks.Task) -> tasks.Task:
        """Nobody lets go of an arm that is still pushing."""
        yield tasks.Move(None, LET_GO_S, relaxed=True)
        self.robot.clamp(False)
        yield from task

    def _own_task(self) -> tasks.Task:
        return tasks.relax() if self.scene.wearer in PASSIVE else self.robot.task(self._targets)


@kernel
def _tally(torque: Any, limb: Array, error: Array, muscles: Records, totals: Array) -> None:
    totals[OVERALL, STEPS] += 1
    for j in range(len(error)):
        totals[OVERALL, WORK] += abs(torque[j] * limb[SPEED, j]) / SENSOR_RATE_HZ
        totals[SQUARED_ERROR, j] += error[j] ** 2
        totals[PLANNED, j] += limb[ANGLE, j] + error[j]
        totals[SQUARED_PLAN, j] += (limb[ANGLE, j] + error[j]) ** 2
    for m in range(len(muscles)):
        totals[SQUARED_ACTIVATION, m] += muscles[m].activation ** 2
